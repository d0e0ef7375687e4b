"""Most of the tests' time is compiling, which XLA's older emitters do sooner. The benchmarks check the default ones."""

import jax

from adsorb_jax.execution.programs import _CPU_OPTIONS, Effort

OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
QUICKLY = {"xla_backend_optimization_level": 0, **OLDER_EMITTERS}
SOONER = {"xla_backend_optimization_level": 1, **OLDER_EMITTERS}  # for small solves
AS_IN_A_STUDY = _CPU_OPTIONS[Effort.THOROUGH]
XLA_FLAGS = " ".join(["--xla_cpu_parallel_codegen_split_count=1", *(f"--{each}=false" for each in OLDER_EMITTERS)])
