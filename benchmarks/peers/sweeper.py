"""Sweeps by whichever adsorb-jax is first on the path: a line of JSON in, and a line out, for each."""

import json
import sys
import time

import adsorb_jax as aj

for line in sys.stdin:
    job = json.loads(line)
    study = aj.load_study(job["study"])
    cpu, wall = time.process_time(), time.perf_counter()
    count = aj.sweep(study, job["folder"], **job["options"]).candidates
    print(json.dumps([count, time.process_time() - cpu, time.perf_counter() - wall, aj.__file__]), flush=True)
