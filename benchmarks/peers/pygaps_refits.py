"""Refits of a Langmuir isotherm in pyGAPS, each from the estimate. Its model is called directly."""

import json
import sys
import time

import numpy as np
from pygaps.modelling import get_isotherm_model

job = json.load(sys.stdin)
c, began, found = np.array(job["c"]), time.process_time(), []
for q in np.array(job["data_sets"]):
    model = get_isotherm_model("Langmuir", pressure_range=(c.min(), c.max()), loading_range=(q.min(), q.max()))
    model.fit(c, q, {"n_m": job["q_max"], "K": job["k"]})
    found.append([model.params["n_m"], model.params["K"]])
print(json.dumps({"estimates": found, "cpu": time.process_time() - began}))
