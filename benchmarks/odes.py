"""Public ODE problems, against SciPy's least squares on CasADi's CVODES: whole fits, and single Jacobians."""

import contextlib
import io
import os
import resource
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import adsorb_jax as aj
from adsorb_jax.estimation import multistart
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.kernel import linearise_runs
from benchmarks.peers import casadi_odes
from benchmarks.processes import command, import_of_jax
from benchmarks.timing import in_turns, timed

FITS = ("gasoil", "methanol", "pinene", "marine", "boehm", "crauste")
STIFF = ("robertson", "oregonator", "hires", "pollu")
PEER_TOLERANCE = 1e-8


def _read(folder: Path, name: str) -> dict[str, Any]:
    study = tomllib.loads((folder / f"{name}.toml").read_text())
    return study | ({"data": {"file": str(folder / study["data"]["file"])}} if "data" in study else {})


def _peer(study: dict[str, Any], starts: np.ndarray) -> Any:
    (model,), table = study["models"].values(), np.genfromtxt(study["data"]["file"], delimiter=",", names=True)
    sds = {
        n: table[e["column"]] if isinstance(e, dict) else e + 0 * table["time"] for n, e in study["noise"]["sd"].items()
    }
    observed, sd = (np.column_stack(list(each)).ravel() for each in ((table[n] for n in sds), sds.values()))
    low, high = (
        np.array([e.get(k, d) for e in model["parameters"].values()], float)
        for k, d in (("min", -np.inf), ("max", np.inf))
    )
    solve = casadi_odes.solver(model, list(sds), table["time"], PEER_TOLERANCE)

    def fit() -> float:
        with contextlib.redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
            return min(casadi_odes.descend(solve, observed, sd, each, low, high) for each in starts)

    return fit


def _fit(name: str, study: dict[str, Any]) -> None:
    """The peer gets the starts that our search descends from, and is not charged for choosing them."""
    (model,) = study["models"].values()
    with mock.patch.object(multistart, "descend_each", wraps=multistart.descend_each) as survey:
        (found,) = aj.fit(study).models.values()
    starts = np.array([[each.get("value") for each in model["parameters"].values()]])
    if survey.called:
        problem, _, coordinates, _ = survey.call_args.args
        starts = problem.transform.values(coordinates)[:, [problem.names.index(each) for each in model["parameters"]]]
    peer, reached = _peer(study, starts), []
    rivals = {"ours": partial(aj.fit, study), "peer": lambda: reached.append(peer())}
    times = in_turns(rivals, rounds=1 if survey.called else 5)
    ours, theirs = times["ours"].cpu, times["peer"].cpu
    print(
        f"  {name:16}{len(starts):3} starts  S {found.objective:.7g} (peer {reached[0]:.7g})  {ours:.2f} s, "
        f"peer {theirs:.2f} s: {theirs / ours:.2f}×"
    )


def _jacobian(name: str, study: dict[str, Any]) -> None:
    """The peer gets the loosest tolerance at which its sensitivities are as accurate as ours."""
    (options,), times = study["models"].values(), np.array(study["conditions"]["time"], float)
    model, values = aj.make_model(**options), np.array(list(options["parameters"].values()), float)
    bound = BoundModel(model, tuple(options["parameters"]), tuple(model.responses))
    ours = partial(linearise_runs, bound, values[None], values[None], {"time": times[None]}, aj.Accuracy.FULL)
    peers = {each: casadi_odes.solver(options, bound.measured, times, each) for each in 10.0 ** -np.arange(6, 13)}
    exact, slopes = peers[min(peers)](values)
    sizes = np.tile(np.abs(exact.reshape(len(times), -1)).max(axis=0), len(times))[:, None]

    def error(sensitivity: np.ndarray) -> float:
        return float(np.abs((sensitivity - slopes * values) / (sizes + 1e-7 * sizes.max())).max())

    first, own = timed(ours), error(ours().sensitivity[0])
    tolerance = next(each for each, solve in peers.items() if error(solve(values)[1] * values) <= own)
    found = in_turns({"ours": ours, "peer": partial(peers[tolerance], values)})
    print(
        f"  {name:12} error {own:.0e}  {1e3 * found['ours'].cpu:.0f} ms ({first.cpu:.1f} s the first time), CVODES at "
        f"{tolerance:.0e} {1e3 * found['peer'].cpu:.0f} ms: {found['peer'].cpu / found['ours'].cpu:.1f}×"
    )


def _chain(states: int, folder: Path) -> Path:
    """Saturating steps in a row, with three rate constants, of which three states are measured."""
    flux = [f"k{i % 3}*y{i}/(1 + y{i})" for i in range(states)]
    rates = {f"y{i}": f"{flux[i - 1] if i else 0} - {flux[i]}" for i in range(states)}
    initial, times = dict.fromkeys(rates, 0.1) | {"y0": 1}, np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6])
    model = {"rates": rates, "initial": initial, "parameters": ["k0", "k1", "k2"]}
    exact = casadi_odes.solver(model, ["y0", "y1", "y3"], times, 1e-10)(np.array([0.5, 0.95, 1.4]))[0].reshape(-1, 3)
    rows = np.column_stack([times, exact + 0.005 * np.random.default_rng(0).standard_normal(exact.shape)])
    np.savetxt(folder / "chain.csv", rows, delimiter=",", header="time,y0,y1,y3", comments="")
    tables = (
        f"[models.m.{key}]\n" + "".join(f'{n} = "{e}"\n' for n, e in model[key].items()) for key in ("rates", "initial")
    )
    head = '[data]\nfile = "chain.csv"\n[models.m]\nkind = "ode"\nparameters = { k0 = 1, k1 = 1, k2 = 1 }\n'
    (folder / "chain.toml").write_text(head + "".join(tables))
    return folder / "chain.toml"


def main() -> None:
    unit = import_of_jax()
    print(f"First fit of a chain, with an empty cache (importing JAX takes {unit:.2f} s of CPU)")
    with tempfile.TemporaryDirectory() as scratch:
        for states in (4, 40, 200):
            cost = command("fit", _chain(states, Path(scratch)))
            print(f"  {states:4} states {cost.cpu:6.1f} s  {cost.megabytes:.0f} MB")
    folder = Path(os.environ.get("ADSORB_JAX_TEST_DATA", ""), "ode_suite").resolve()
    if not folder.is_dir():
        return print("The public ODE problems are skipped: ADSORB_JAX_TEST_DATA does not name their folder.")
    print("One Jacobian by all the parameters, warm")
    for name in STIFF:
        _jacobian(name, _read(folder, name))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"  Peak memory of all four, with the peer's: {peak:.0f} MB")
    print("Whole fits, warm")
    for name in FITS:
        _fit(name, _read(folder, name))
    blind = _read(folder, "boehm") | {"fit": {}}
    for entry in blind["models"]["boehm"]["parameters"].values():
        del entry["value"]
    _fit("boehm, no values", blind)
    print("Whole commands, with an empty cache")
    for name in ("boehm", "crauste"):
        print(f"  fit {name:12}{command('fit', folder / f'{name}.toml').cpu / unit:5.1f} imports of JAX")
