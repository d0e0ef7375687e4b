"""What replicates say about the noise: variances, their intervals, and whether they may be pooled."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from jaxtyping import Int
from scipy import special

from adsorb_jax.data.dataset import Dataset, group_rows
from adsorb_jax.errors import Notice, listing

_LEVEL = 0.05
_MOST_GROUPS_COMPARED_IN_PAIRS = 40
_UNLIKE_INPUTS = 0.1  # replicates whose inputs spread over more than this share are suspect


@dataclass(frozen=True)
class Group:
    """One condition's replicates. The variance and its 95 % interval need two or more."""

    label: str
    count: int
    mean: float
    variance: float | None
    variance_low: float | None
    variance_high: float | None


@dataclass(frozen=True)
class FTest:
    """Two variances agree if their ratio lies between the two-sided 95 % limits."""

    groups: tuple[str, str]
    ratio: float
    low: float
    high: float
    passed: bool


@dataclass(frozen=True)
class Replicates:
    """One response's replicates. `poolable` is the joint verdict of the F tests and Bartlett's."""

    groups: tuple[Group, ...]
    pooled_variance: float
    pooled_low: float
    pooled_high: float
    dof: int
    f_tests: tuple[FTest, ...]
    bartlett_p: float | None
    poolable: bool


def replicate_groups(data: Dataset, axis: str | None) -> Int[np.ndarray, " rows"]:
    if data.replicate_labels is None:
        return group_rows([*data.conditions.values(), *data.group_labels.values()], len(data.row_numbers))
    # A row without a label is a replicate of no other.
    alone = np.where(data.replicate_labels == "", data.row_numbers, 0)
    samples = [data.conditions[axis]] if axis else []
    return group_rows([data.replicate_labels, alone, *samples, *data.group_labels.values()], len(data.row_numbers))


def group_moments(data: Dataset, groups: Int[np.ndarray, " rows"], response: int) -> tuple[np.ndarray, ...]:
    """Each group's count, mean and sum of squared deviations. Simulated data may have leading axes."""
    count, mean = data.count[:, response], data.mean[..., response]
    counts = np.bincount(groups, count)

    def by_group(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((*mean.shape[:-1], len(counts)))
        np.add.at(sums.T, groups, values.T)
        return sums

    # Deviations from a member, so that equal values give a scatter of exactly zero.
    anchor = np.zeros((*mean.shape[:-1], len(counts)))
    anchor[..., groups[count > 0]] = mean[..., count > 0]
    shifted = mean - anchor[..., groups]
    centre = by_group(count * shifted) / np.maximum(counts, 1)
    return counts, anchor + centre, by_group(data.scatter[..., response] + count * (shifted - centre[..., groups]) ** 2)


def _variance_interval(variance: float, dof: float) -> tuple[float, float]:
    low, high = dof * variance / special.chdtri(dof, [_LEVEL / 2, 1 - _LEVEL / 2])
    return float(low), float(high)


def _f_test(first: Group, second: Group) -> FTest:
    low, high = special.fdtri(first.count - 1, second.count - 1, [_LEVEL / 2, 1 - _LEVEL / 2]).tolist()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = float(np.float64(first.variance) / np.float64(second.variance))
    return FTest((first.label, second.label), ratio, low, high, passed=not (ratio < low or ratio > high))


def _bartlett(dofs: np.ndarray, variances: np.ndarray) -> float | None:
    if len(dofs) < 2 or not variances.all():
        return None
    total = dofs.sum()
    statistic = total * np.log(dofs @ variances / total) - dofs @ np.log(variances)
    correction = 1 + ((1 / dofs).sum() - 1 / total) / (3 * (len(dofs) - 1))
    return float(special.chdtrc(len(dofs) - 1, max(statistic, 0.0) / correction))


def _label(data: Dataset, row: int, axis: str | None) -> str:
    if data.replicate_labels is None or not data.replicate_labels[row]:
        return f"row {data.row_numbers[row]}"
    return str(data.replicate_labels[row]) + (f" at {data.conditions[axis][row]:g}" if axis else "")


def summarise(data: Dataset, axis: str | None, response: int) -> Replicates | None:
    """The statistics of one response's replicates, or None if it has none."""
    membership = replicate_groups(data, axis)
    counts, means, scatter = group_moments(data, membership, response)
    repeated = counts > 1
    if not repeated.any():
        return None
    dofs = counts[repeated] - 1
    first_rows = np.unique(membership, return_index=True)[1]
    groups = []
    for row, count, mean, squares in zip(first_rows, counts, means.tolist(), scatter, strict=True):
        if count > 1:
            variance = float(squares / (count - 1))
            interval = _variance_interval(variance, count - 1)
            groups.append(Group(_label(data, row, axis), int(count), mean, variance, *interval))
        elif count == 1:
            groups.append(Group(_label(data, row, axis), 1, mean, None, None, None))

    compared = [group for group in groups if group.count > 1] if len(dofs) <= _MOST_GROUPS_COMPARED_IN_PAIRS else []
    f_tests = tuple(_f_test(*pair) for pair in combinations(compared, 2))
    bartlett_p = _bartlett(dofs, scatter[repeated] / dofs)
    # Among many pairs, one in twenty fails by chance.
    few_fail = sum(not test.passed for test in f_tests) <= _LEVEL * len(f_tests)
    pooled = float(scatter.sum() / dofs.sum())
    return Replicates(
        tuple(groups),
        pooled,
        *_variance_interval(pooled, dofs.sum()),
        dof=int(dofs.sum()),
        f_tests=f_tests,
        bartlett_p=bartlett_p,
        poolable=few_fail and (bartlett_p is None or bartlett_p >= _LEVEL),
    )


def pooling_notices(response: str, replicates: Replicates) -> list[Notice]:
    if replicates.poolable:
        return []
    failed = [f"{'/'.join(test.groups)} = {test.ratio:.4g}" for test in replicates.f_tests if not test.passed]
    evidence = [f"variance ratios that fail the F test: {listing(failed, most=4)}"] if failed else []
    if replicates.bartlett_p is not None:
        evidence.append(f"Bartlett's p = {replicates.bartlett_p:.2g}")
    return [
        Notice(
            "pooling_not_justified",
            f"The replicate variances of {response} differ too much to share one value ({'; '.join(evidence)}). "
            'One noisy condition can make every model look adequate: consider kind = "replicates" under [noise].',
        )
    ]


def unlike_input_notices(data: Dataset, axis: str | None) -> list[Notice]:
    """Labelled replicates may differ by weighing error. More than that inflates the variance."""
    groups = replicate_groups(data, axis)
    for name, values in data.conditions.items():
        highest, lowest = np.full(groups.max() + 1, -np.inf), np.full(groups.max() + 1, np.inf)
        np.maximum.at(highest, groups, values)
        np.minimum.at(lowest, groups, values)
        unlike = highest - lowest > _UNLIKE_INPUTS * np.maximum(np.abs(highest), np.abs(lowest))
        if unlike.any():
            label = _label(data, int(np.argmax(unlike[groups])), axis)
            message = (
                f"The replicates labelled '{label}' differ in {name} by more than {_UNLIKE_INPUTS:.0%}, so their "
                "variance holds more than noise and flatters every model. Check the `replicates` column."
            )
            return [Notice("replicates_differ", message)]
    return []
