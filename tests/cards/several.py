"""Every kind swept on one CPU and on three stand-ins for cards. It needs JAX_NUM_CPU_DEVICES=4, and prints JSON."""

import json
import sys
import tempfile

import jax
import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from adsorb_jax.execution import devices, programs
from adsorb_jax.execution.spreading import map_wide
from adsorb_jax.model import registry
from benchmarks.sweeping import resized, workload
from tests.execution.test_kernels import study_of

# These have a second form, and so get real work.
WORKLOADS = {"batch_diffusion": resized(workload("diffusion"), 1 / 21), "column": resized(workload("column"), 1 / 4)}


def owner(batch):
    return batch + 1j * jax.lax.axis_index("batch")


def on_both(study, **options):
    folders = (aj.sweep(study, tempfile.mkdtemp(dir=sys.argv[1]), device=d, **options).folder for d in ("cpu", "gpu"))
    return [pq.read_table(each)["value"].to_pylist() for each in folders]


def few_of(kind):
    study = study_of(kind)
    return study | {"design": {"space": dict.fromkeys(study["design"]["space"], [0.35, 0.4, 0.45, 0.5])}}  # noqa: RUF024


def main():
    sooner = programs._CPU_OPTIONS[programs.Effort.MODERATE] | {"xla_backend_optimization_level": 0}
    programs._CPU_OPTIONS.update(dict.fromkeys(programs.Effort, sooner))
    sys.modules[aj.sweep.__module__].coarse_meshes = lambda *_, **__: []
    devices.processors, devices.cards = lambda: tuple(jax.devices()[:1]), lambda: tuple(jax.devices()[1:])
    dealt = map_wide(owner, batch=np.arange(7.0), chunk=64)
    found = {"dealt": [dealt.real.tolist(), dealt.imag.tolist()]}
    found["top"] = on_both(resized(workload("isotherm"), 0.01), top=20)
    print(json.dumps(found | {kind: on_both(WORKLOADS.get(kind) or few_of(kind)) for kind in registry.names("models")}))


if __name__ == "__main__":
    main()
