"""The one file that touches ArviZ, whose own containers changed at version 1. Both read an xarray tree."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.errors import ComputationError, InputError
from adsorb_jax.execution.files import write_atomically

Variables = Mapping[str, np.ndarray]

_ROUNDING = 1e-12  # of a log-likelihood


class Checked(NamedTuple):
    r_hat: dict[str, float]
    ess_bulk: dict[str, float]
    ess_tail: dict[str, float]
    pointwise_elpd: np.ndarray
    effective_parameters: float
    pareto_k: np.ndarray


@contextmanager
def _arviz() -> Iterator[Any]:
    """Its warnings are replaced by ours, which travel with the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import arviz
        except OSError:  # as it is imported, it writes a date into the user's cache folder
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as scratch,
                mock.patch.dict(os.environ, HOME=scratch, XDG_CACHE_HOME=scratch),
            ):
                import arviz

        yield arviz


def _dataset(variables: Variables, by_draw: bool) -> Any:
    import xarray

    leading = ("chain", "draw") if by_draw else ()
    named = {name.replace("/", "_"): values for name, values in variables.items()}  # netCDF's group separator
    dataset = xarray.Dataset({name: ((*leading, f"{name}_row")[: each.ndim], each) for name, each in named.items()})
    return dataset.assign_coords({name: np.arange(dataset.sizes[name]) for name in leading if variables})


def write(path: Path, groups: Mapping[str, Variables], rows: Variables, attributes: Mapping[str, str]) -> None:
    """`rows` gives each response's row numbers in the data file."""
    import xarray

    datasets = {}
    for group, variables in ((group, variables) for group, variables in groups.items() if variables):
        dataset = _dataset(variables, by_draw=group != "observed_data")
        labels = {f"{name.replace('/', '_')}_row": numbers for name, numbers in rows.items()}
        datasets[group] = dataset.assign_coords({key: each for key, each in labels.items() if key in dataset.dims})
    datasets["posterior"].attrs.update(attributes)
    tree = xarray.DataTree.from_dict(datasets)
    try:
        write_atomically(path, lambda draft: tree.to_netcdf(draft, engine="h5netcdf"))
    except OSError as error:
        raise ComputationError(f"{path} could not be written ({error.strerror or error}).") from error


def read_draws(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    import xarray

    try:
        with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
            return {name: posterior[name.replace("/", "_")].to_numpy().ravel() for name in names}
    except (OSError, KeyError) as error:
        raise InputError(f"{path} does not hold this result's draws. Run `sample` again.") from error


def _leave_one_out(arviz: Any, draws: Any, log_likelihood: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    # A measurement that no parameter affects, such as one at time zero, has no tail for ArviZ to fit.
    pointwise, pareto_k = log_likelihood[0, 0].copy(), np.zeros(log_likelihood.shape[-1])
    if not (varies := np.ptp(log_likelihood, axis=(0, 1)) > _ROUNDING).any():
        return pointwise, 0.0, pareto_k
    groups = {"posterior": draws, "log_likelihood": _dataset({"all": log_likelihood[..., varies]}, by_draw=True)}
    if arviz.__version__.startswith("0."):
        loo = arviz.loo(arviz.InferenceData(**groups), pointwise=True)
        pointwise[varies], pareto_k[varies] = loo.loo_i, loo.pareto_k
        return pointwise, float(loo.p_loo), pareto_k
    import xarray

    try:
        loo = arviz.loo(xarray.DataTree.from_dict(groups), pointwise=True)
    except ValueError:  # a stuck chain has no tail either, so its weights go unsmoothed and are called unreliable
        weights = np.logaddexp.reduce(-log_likelihood, axis=(0, 1))
        pointwise = np.log(log_likelihood[..., 0].size) - weights
        fitted = np.logaddexp.reduce(log_likelihood, axis=(0, 1)) - np.log(log_likelihood[..., 0].size)
        return pointwise, float(np.sum(fitted - pointwise)), np.where(varies, np.inf, 0.0)
    pointwise[varies], pareto_k[varies] = loo.elpd_i, loo.pareto_k
    return pointwise, float(loo.p), pareto_k


def check(posterior: Variables, log_likelihood: np.ndarray) -> Checked:
    """Convergence of each parameter, and leave-one-out over all the measurements together."""
    with _arviz() as arviz:
        draws = _dataset({f"p{index}": each for index, each in enumerate(posterior.values())}, by_draw=True)
        found = (arviz.rhat(draws), arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail"))
        r_hat, bulk, tail = ({name: float(each[f"p{i}"]) for i, name in enumerate(posterior)} for each in found)
        return Checked(r_hat, bulk, tail, *_leave_one_out(arviz, draws, log_likelihood))
