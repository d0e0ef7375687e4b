"""Compile every kind's sweep for an A100 with no card present, and judge the result: make gpu-check.

XLA's CUDA compiler needs only a description of the card. Nothing runs, so this gives counts and no times.
"""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

from tests.cards import launches

ROOT = Path(__file__).parents[2]
MEMORY = 40 * 10**9
USABLE = 0.75  # of it, which JAX takes
MOST_LAUNCHES = 150
PASSES_IN_A_STEP = 2  # of a column, over a mesh of up to 719 cells

# NVIDIA's published figures for the A100, in the terms of XLA's GpuDeviceInfoProto.
CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 1555 * 10**9,
    "device_memory_size": MEMORY,
    "cuda_compute_capability": "{ major: 8 }",
}


def install_compiler():
    """Into a folder of its own. Gives that, or exits saying why it cannot be had."""
    jax = version("jaxlib")
    folder = ROOT / "build" / f"cuda-compiler-{jax}"
    if not (folder / "ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        wanted = [f"jax-cuda12-pjrt=={jax}", f"jax-cuda12-plugin=={jax}", "nvidia-cuda-nvcc-cu12"]
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--target", folder]
        done = subprocess.run([*pip, *wanted], capture_output=True, text=True)
        if done.returncode:
            why = (done.stderr.strip().splitlines() or ["pip failed"])[-1]
            print(
                f"gpu-check is skipped: XLA's CUDA compiler, which exists only for Linux, cannot be installed ({why})."
            )
            sys.exit(0)
        (folder / "ready").touch()
    return folder


def pretend(count):
    """That this machine has so many cards."""
    import jax
    from jax.experimental import topologies

    from adsorb_jax.execution import devices

    facts = " ".join(f"{name}: {each}" for name, each in CARD.items())
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" device_description_str: "A100"'
    found = topologies.get_topology_desc(platform="cuda", target_config=target, topology=f"1x1x{count}").devices
    devices.cards, devices.memory_of = lambda: tuple(found), lambda _: int(USABLE * MEMORY)
    devices.Place.identity = "an A100"
    jax.config.update("jax_traceback_in_locations_limit", 0)


def chain(states, points):
    """Reactions in series, each with its own constant, and every state measured at 30 times."""
    names = [f"y{place}" for place in range(states)]
    flows = ["0", *(f"k{place}*f*{name}" for place, name in enumerate(names))]
    model = {
        "kind": "ode",
        "initial": dict.fromkeys(names, 0) | {"y0": "a0"},
        "rates": {name: f"{flows[place]} - {flows[place + 1]}" for place, name in enumerate(names)},
        "parameters": {f"k{place}": {"value": 1 + place / 10, "sd": 0.3} for place in range(states)},
    }
    return {
        "conditions": {"time": [each / 2 for each in range(1, 31)]},
        "noise": {"kind": "known", "sd": dict.fromkeys(names, 0.01)},
        "models": {"chain": model},
        "design": {"space": {name: {"min": 1, "max": 2, "points": points} for name in ("a0", "f")}},
    }


def cases():
    """By name: the study, the candidates if not its own, and the cards. The slowest to compile come first."""
    from adsorb_jax.model import registry
    from tests.execution.test_kernels import study_of

    workloads = {
        each.stem: tomllib.loads(each.read_text()) for each in sorted(ROOT.glob("benchmarks/workloads/*.toml"))
    }
    return (
        {f"workload {name}": (study, None, 1) for name, study in workloads.items()}
        | {"ten states": (chain(10, 10), None, 1), "ten states, long": (chain(10, 1000), None, 1)}
        | {"isotherm, four cards": (workloads["isotherm"], None, 4)}
        | {kind: (study_of(kind), 200, 1) for kind in registry.names("models")}
    )


def step_of(kind, program):
    """The launches and read-backs of one time step, for the two kinds that are held to a limit."""
    if kind == "batch_diffusion":
        march = max((each for each in program.every_loop() if each.trips is None), key=lambda each: each.launches)
        return march.launches, march.read_backs
    if kind == "column":
        from transport.column.march import _PASSES as PASSES

        (block,) = (each for each in program.every_loop() if any(inner.trips == PASSES for inner in each.loops))
        return tuple(PASSES_IN_A_STEP * each / PASSES for each in (block.launches, block.read_backs))
    return None


def examine(name):
    """A line of counts, and the faults."""
    from adsorb_jax import Accuracy
    from adsorb_jax.execution.progress import silent
    from adsorb_jax.planning.scoring import spread_of
    from adsorb_jax.study.design.problem import set_up
    from adsorb_jax.study.loading import contents_of

    study, count, cards = cases()[name]
    pretend(cards)
    setup = set_up(contents_of(study), silent)
    count = count or setup.space.grid().size
    spread = spread_of(setup.plan, list(setup.space.variables), Accuracy.SCREEN, count)
    compiled = spread.compiled(spread.lanes)
    program, scratch = launches.read(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes
    step, padding = step_of(next(iter(study["models"].values()))["kind"], program), -count % spread.size / spread.size
    faults = {
        "a loop runs over the candidates": launches.loops_over_candidates(program, spread.lanes),
        f"a step takes over {MOST_LAUNCHES} launches": step and step[0] > MOST_LAUNCHES,
        "scratch memory passes a quarter of the card": scratch > MEMORY / 4,
        "padding is over half of a chunk": padding > 0.5,
        "it was not compiled for a GPU": not (spread.place.on_cards and program.launches),
    }
    stepping = f"{step[0]:8.0f}{step[1]:12.2g}" if step else ""
    line = f"{name:24}{count:11,}{spread.lanes:11,}{padding:9.0%}{scratch / 1e6:12,.0f}{program.launches:10,}{stepping}"
    return line, [f"{name}: {fault}" for fault, found in faults.items() if found]


def controls():
    """Programs that are wrong for a card, which the counting must find so."""
    import jax

    from adsorb_jax.execution import devices
    from adsorb_jax.numerics import banded

    pretend(1)

    def compiled(function, *shape):
        on_it = jax.ShapeDtypeStruct(shape, float, sharding=devices.place(wide=True).sharding(split=False))
        return launches.read(jax.jit(function).lower(on_it).compile().as_text())

    def halved(x):
        return jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, x)

    def row_by_row(band):
        return banded.solve(banded.factorise(list(band), 1), band[:1])

    found = {
        "a loop over the candidates": launches.loops_over_candidates(
            compiled(lambda x: jax.lax.map(halved, x), 256), 256
        ),
        "a loop over small batches": launches.loops_over_candidates(
            compiled(lambda x: jax.lax.map(halved, x, batch_size=8), 256), 256
        ),
        "the launches of a loop over rows": compiled(row_by_row, 3, 37, 256).launches > MOST_LAUNCHES,
    }
    return "", [f"the check itself no longer sees {what}" for what, seen in found.items() if not seen]


def main():
    compiler = install_compiler()
    os.environ |= {"JAX_PLATFORMS": "cpu", "ADSORB_JAX_NO_CACHE": "1", "TF_CPP_MIN_LOG_LEVEL": "3"}
    os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={compiler / 'nvidia' / 'cuda_nvcc'}"
    names, faults = [each for each in cases() if not sys.argv[1:] or each in sys.argv[1:]], []
    print(
        f"{'':24}{'Candidates':>11}{'Lanes':>11}{'Padding':>9}{'Scratch, MB':>12}{'Launches':>10}  A step  Read-backs"
    )
    sys.path.append(str(compiler))  # for the workers
    workers = int(os.environ.get("ADSORB_JAX_CORES") or min(os.cpu_count(), 4))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for each in [*(pool.submit(examine, name) for name in names), pool.submit(controls)]:
            line, own = each.result()
            print(line, flush=True)
            faults += own
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
