import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import adsorb_jax
from adsorb_jax.execution import programs
from adsorb_jax.model import registry
from tests.compiling import XLA_FLAGS
from tests.plugin import ENTRY_POINTS

os.environ.setdefault("XLA_FLAGS", XLA_FLAGS)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory, worker_id):
    """Empty at the start of a run, and shared by its processes."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str((base if worker_id == "master" else base.parent) / "cache"))
        patch.delenv("ADSORB_JAX_NO_CACHE", raising=False)
        yield


@pytest.fixture(scope="module")
def compiled_quickly():
    """The same programs without optimisation, since these small jobs spend their time compiling."""
    with pytest.MonkeyPatch.context() as patch:
        for effort in programs.Effort:
            patch.setitem(programs._CPU_OPTIONS, effort, programs._CPU_OPTIONS[programs.Effort.QUICK])
        yield


@pytest.fixture
def public_data():
    folder = os.environ.get("ADSORB_JAX_TEST_DATA")
    if not folder or not Path(folder, "field").is_dir():
        pytest.skip("ADSORB_JAX_TEST_DATA does not name the folder of public data sets")
    return Path(folder)


@pytest.fixture
def tartrazine(tmp_path):
    return adsorb_jax.example("tartrazine", tmp_path / "tartrazine")


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Install `tests.plugin` as pip would, so that it is found through its entry points."""
    metadata = tmp_path / "site" / "plugin-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(metadata.parent)
    registry._entries.cache_clear()
    yield
    registry._entries.cache_clear()
