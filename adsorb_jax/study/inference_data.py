"""The one file that touches ArviZ, whose own containers changed at version 1. Both read an xarray tree."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.errors import ComputationError, InputError
from adsorb_jax.execution.files import write_atomically

Variables = Mapping[str, np.ndarray]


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


def check(posterior: Variables, log_likelihood: np.ndarray) -> Checked:
    """Convergence of each parameter, and leave-one-out over all the measurements together."""
    with _arviz() as arviz:
        draws = _dataset({f"p{index}": each for index, each in enumerate(posterior.values())}, by_draw=True)
        found = (arviz.rhat(draws), arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail"))
        r_hat, bulk, tail = ({name: float(each[f"p{i}"]) for i, name in enumerate(posterior)} for each in found)
        groups = {"posterior": draws, "log_likelihood": _dataset({"all": log_likelihood}, by_draw=True)}
        if arviz.__version__.startswith("0."):
            loo = arviz.loo(arviz.InferenceData(**groups), pointwise=True)
            pointwise, effective = loo.loo_i, loo.p_loo
        else:
            import xarray

            loo = arviz.loo(xarray.DataTree.from_dict(groups), pointwise=True)
            pointwise, effective = loo.elpd_i, loo.p
    return Checked(r_hat, bulk, tail, np.asarray(pointwise), float(effective), np.asarray(loo.pareto_k))
