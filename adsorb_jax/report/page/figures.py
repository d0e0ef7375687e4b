"""Each plot as files for a paper."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from adsorb_jax.errors import InputError
from adsorb_jax.execution.files import write_output
from adsorb_jax.execution.progress import Progress
from adsorb_jax.plots.panels import FORMATS, Panel, is_ours, pictures
from adsorb_jax.report.page.gallery import Plot

_LONGEST = 80


def _slug(*words: str) -> str:
    """Letters and digits alone, so that no label can lead out of the folder or upset a file system."""
    text = unicodedata.normalize("NFKD", " ".join(words)).replace("’", "")
    text = "".join(each for each in text if not unicodedata.combining(each)).casefold()
    return re.sub(r"[\W_]+", "-", text).encode()[:_LONGEST].decode(errors="ignore").strip("-")


def _named(plots: Sequence[Plot]) -> dict[str, Panel]:
    found: dict[str, Panel] = {}
    for plot in plots:
        for panel in plot.panels:
            alike = sum(each.title == panel.title for each in plot.panels) > 1
            axes = [
                each.name
                for side in "yx"
                for each in [getattr(panel, side)]
                if any(getattr(e, side) != each for e in plot.panels)
            ]
            name = stem = _slug(plot.title, panel.title, *axes * alike) or "plot"
            for count in range(2, len(found) + 3):
                name = f"{stem}-{count}" if name in found else name
            found[name] = panel
    return found


def write_figures(folder: Path, plots: Sequence[Plot], force: bool, progress: Progress) -> None:
    panels = _named(plots)
    for path in (folder / f"{name}.{each}" for name in panels for each in FORMATS if not force):
        if path.is_symlink() or (path.exists() and not (path.is_file() and is_ours(path.read_bytes()))):
            raise InputError(
                f"{path} was not written by adsorb-jax, so no figure is replaced. Name another folder, or use --force."
            )
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder ({error.strerror}). Name another.") from error
    for done, (name, panel) in enumerate(panels.items()):
        progress("Saving figures", done, len(panels))
        for suffix, content in pictures(panel).items():
            write_output(folder / f"{name}.{suffix}", content)
    progress("Saving figures", len(panels), len(panels))
