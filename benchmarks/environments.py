"""Peers that need an environment of their own: python -m benchmarks.environments [NAME ...] makes them."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.processes import measured

ROOT = Path(__file__).parents[1]
RELEASE = "88d6fea"  # the first, which runs on the same libraries as today's version
PACKAGES = {
    "cadet": ["cadet-core", "cadet-python", "packaging"],
    "discopt": ["discopt-doe==0.4.1"],
    "pyomo": ["pyomo==6.11.0", "pyomo-pounce==0.13.0", "numpy", "scipy", "pandas", "packaging"],
    "pygaps": ["pygaps", "pandas<3"],
}


def folder_of(name: str) -> Path:
    return ROOT / "build" / "peers" / name


def is_made(name: str) -> bool:
    if not (made := (folder_of(name) / "ready").exists()):
        print(f"  {name} is not installed, so it is skipped. Run: python -m benchmarks.environments {name}")
    return made


def ask(name: str | None, script: str, job: dict[str, Any]) -> Any:
    """What a script of `peers` answers, in the environment `name` or else this one. None if that is not made."""
    programs = folder_of(name) / "bin" if name else Path(sys.executable).parent
    if name and not is_made(name):
        return None
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    line = [str(programs / "python"), "-m", f"benchmarks.peers.{script}"]
    return json.loads(measured(line, input=json.dumps(job), cwd=ROOT, env=environment).result.splitlines()[-1])


def _install_release() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch, "adsorb-jax.tar.gz")
        if subprocess.run(["git", "archive", "--prefix=adsorb-jax/", "-o", archive, RELEASE], cwd=ROOT).returncode:
            print(f"This copy lacks the history that holds {RELEASE}, so it will be skipped.")
            return
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--upgrade"]
        subprocess.run([*pip, "--target", folder_of(RELEASE), archive], check=True)
    (folder_of(RELEASE) / "ready").touch()


def main() -> None:
    python = shutil.which(os.environ.get("PEER_PYTHON", "python3.12"))
    for name in sys.argv[1:] or [RELEASE, *PACKAGES]:
        if (folder_of(name) / "ready").exists():
            continue
        print(f"Installing {name} into {folder_of(name)}")
        if name == RELEASE:
            _install_release()
            continue
        if not python or subprocess.run([python, "-m", "venv", folder_of(name)]).returncode:
            sys.exit("These peers need Python 3.12. Name its interpreter in PEER_PYTHON.")
        subprocess.run([folder_of(name) / "bin" / "pip", "install", "--quiet", *PACKAGES[name]], check=True)
        (folder_of(name) / "ready").touch()


if __name__ == "__main__":
    main()
