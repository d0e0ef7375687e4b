import pytest

from adsorb_jax.execution import programs


@pytest.fixture(scope="module")
def compiled_quickly():
    """The same programs without optimisation, since these small jobs spend their time compiling."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(programs._CPU_OPTIONS, programs.Effort.THOROUGH, programs._CPU_OPTIONS[programs.Effort.QUICK])
        yield
