"""The options of a column, and their checks."""

import math
from collections.abc import Mapping
from typing import Any

import adsorb_jax as aj
from transport.column.mesh import ACCURACY
from transport.column.transfer import AbstractTransfer, DrivingForce, Equilibrium, Pores
from transport.particle import RATE_PARAMETERS

FEWEST_CELLS = 10
PULSE, STEP = (1.0, 0.0), (1.0,)

_ACCURACIES = (1e-6, 0.05)
_PARTICLE_CELLS, _DEFAULT_PARTICLE_CELLS = range(4, 201), 12

OPTIONS: Mapping[str, aj.Option] = {
    "transfer": aj.Option(
        "between liquid and packing; by default equilibrium", lambda: ["equilibrium", "ldf", "pore"], required=False
    ),
    "mechanisms": aj.Option(
        'a list of those that act where transfer = "pore"; by default the pores alone',
        lambda: list(RATE_PARAMETERS),
        required=False,
        several=True,
    ),
    "inlet": aj.Option("the feed's course; by default a pulse", lambda: ["pulse", "step", "staircase"], required=False),
    "stairs": aj.Option("the levels of a staircase, as shares of the feed, such as [0.2, 0.5, 1]", required=False),
    "accuracy": aj.Option(f"the mesh's error, as a share of a peak's height; by default {ACCURACY}", required=False),
    "cells": aj.Option("along the column, in place of those chosen for each run", required=False),
    "stepping": aj.Option(
        "through time; by default, whichever is cheaper for each run",
        lambda: ["auto", "explicit", "implicit"],
        required=False,
    ),
    "particle_cells": aj.Option(f"across a particle; by default {_DEFAULT_PARTICLE_CELLS}", required=False),
}


def most_cells(transfer: AbstractTransfer) -> int:
    return 2048 if isinstance(transfer, Pores) else 8192


def _whole(key: str, given: Any, allowed: range) -> int:
    if type(given) is not int or given not in allowed:
        raise aj.InputError(f"`{key}` must be a whole number from {allowed[0]} to {allowed[-1]}, not {given!r}.")
    return given


def _transfer(options: Mapping[str, Any]) -> AbstractTransfer:
    name = options.get("transfer", "equilibrium")
    if name != "pore":
        for key in (key for key in ("mechanisms", "particle_cells") if key in options):
            raise aj.InputError(f'`{key}` goes with transfer = "pore". Add that, or remove the key.')
        return DrivingForce() if name == "ldf" else Equilibrium()
    mechanisms = tuple(each for each in RATE_PARAMETERS if each in options.get("mechanisms", ["pore"]))
    cells = _whole("particle_cells", options.get("particle_cells", _DEFAULT_PARTICLE_CELLS), _PARTICLE_CELLS)
    return Pores(mechanisms, 1 if mechanisms == ("film",) else cells)


def _shares(options: Mapping[str, Any]) -> tuple[float, ...]:
    inlet, stairs = options.get("inlet", "pulse"), options.get("stairs")
    if inlet != "staircase":
        if stairs is not None:
            raise aj.InputError('`stairs` goes with inlet = "staircase". Add that, or remove the key.')
        return PULSE if inlet == "pulse" else STEP
    numbers = isinstance(stairs, list | tuple) and all(type(e) in (int, float) and 0 <= e < math.inf for e in stairs)
    if not stairs or not numbers or len(stairs) < 2:
        raise aj.InputError(
            f"A staircase needs `stairs`: two or more shares of the feed, from zero up, such as [0.2, 0.5, 1]"
            f"{'' if stairs is None else f', not {stairs!r}'}."
        )
    return tuple(map(float, stairs))


def fields(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a column's own replaced by the fields of the model."""
    transfer, accuracy = _transfer(options), options.get("accuracy", ACCURACY)
    if type(accuracy) is not float or not _ACCURACIES[0] <= accuracy <= _ACCURACIES[1]:
        raise aj.InputError(
            f"`accuracy` is a share of the peak, from {_ACCURACIES[0]:g} to {_ACCURACIES[1]}, not {accuracy!r}."
        )
    cells = (
        _whole("cells", options["cells"], range(FEWEST_CELLS, most_cells(transfer) + 1)) if "cells" in options else 0
    )
    others = {key: each for key, each in options.items() if key not in OPTIONS}
    return others | {
        "transfer": transfer,
        "shares": _shares(options),
        "accuracy": accuracy,
        "cells": cells,
        "chooses_mesh": float(not {"cells", "accuracy", "particle_cells"} & set(options)),
        "stepping": options.get("stepping", "auto"),
    }


def remedy(transfer: AbstractTransfer, cells: int) -> str:
    along = "Raise `cells` or remove it" if cells else "Lower `accuracy`"
    across = f", or set particle_cells = {2 * transfer.cells}" if isinstance(transfer, Pores) else ""
    return f"{along}{across}; `analyze column_mesh` shows each run's cells, which stop at {most_cells(transfer)}."
