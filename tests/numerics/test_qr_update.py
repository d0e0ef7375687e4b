import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from adsorb_jax.core import Information
from adsorb_jax.numerics.qr_update import qr_update, unrolled_qr_update

FORMS = {
    "unrolled": unrolled_qr_update,
    "looped": lambda factor, rows: Information(qr_update(jnp.asarray(factor), rows)),
}
pytestmark = pytest.mark.parametrize("updated", FORMS.values(), ids=FORMS)


@given(seed=st.integers(0, 10**6), rows=st.sampled_from([1, 5]))
def test_against_lapack(updated, seed, rows):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-30, 30, 3)
    factor = np.linalg.cholesky(np.cov(random.normal(size=(3, 9)))).T
    added = random.normal(size=(rows, 3))
    information = factor.T @ factor + added.T @ added
    update = updated(factor * units, added * units)
    assert update.floored_logdet == approx(np.linalg.slogdet(information)[1] + 2 * np.log(units).sum(), abs=1e-10)
    whitened = np.asarray(update.whiten(added * units))
    assert whitened @ whitened.T == approx(added @ np.linalg.solve(information, added.T), abs=1e-12)
    assert update.full_rank


def test_too_few_rows_are_singular_but_stay_finite(updated):
    rows = np.array([[1.0, 2.0, 3.0], [0.3, 0.1, 0.7]])
    update = updated(np.zeros((3, 3)), rows)
    whitened = np.asarray(update.whiten(rows))
    assert not update.full_rank
    assert whitened @ whitened.T == approx(np.eye(2), abs=1e-8)
