"""What the design tools' scripts share. Each reads the workload as JSON, and answers with a trial of each setting."""

import json
import resource
import sys
import time
from collections.abc import Callable, Iterable
from types import SimpleNamespace

import numpy as np

Information = Callable[[], np.ndarray]  # of each candidate, in the parameters as they are given


def answer(build: Callable[..., Information], settings: Iterable[object]) -> None:
    job, trials = SimpleNamespace(**json.load(sys.stdin)), []
    sds = np.array(job.sds)
    for setting in settings:
        began, information = time.perf_counter(), build(job, setting)
        values = np.linalg.slogdet(np.eye(4) + information() * np.outer(sds, sds))[1] - 2 * np.log(sds).sum()
        first, laps = time.perf_counter() - began, []
        while len(laps) < 5 and sum(laps) < 1:
            before = _cpu()
            information()
            laps.append(_cpu() - before)
        trials.append({"setting": str(setting), "values": values.tolist(), "cpu": np.median(laps), "first": first})
    print(json.dumps({"trials": trials, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))


def _cpu() -> float:
    """With that of the solvers that a tool starts."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
