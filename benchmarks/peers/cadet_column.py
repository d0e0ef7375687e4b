"""Band profiles and their sensitivities from CADET. It runs in CADET's own environment, from JSON to JSON."""

import json
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import cadet_core
import numpy as np
from cadet import Cadet


def describe(
    model: Cadet, given: dict[str, Any], run: dict[str, float], parameters: list[float], settings: dict[str, Any]
) -> None:
    """The lumped rate model without pores, at equilibrium, in the study's own units."""
    root, area = model.root.input, math.pi / 4 * given["diameter"] ** 2
    velocity = given["flow"] / (area * given["total_porosity"])
    root.model.nunits = 3
    root.model.unit_000.update(unit_type="INLET", ncomp=1, inlet_type="PIECEWISE_CUBIC_POLY")
    for section, feed in ((root.model.unit_000.sec_000, run["feed"]), (root.model.unit_000.sec_001, 0.0)):
        section.update(const_coeff=[feed], lin_coeff=[0.0], quad_coeff=[0.0], cube_coeff=[0.0])
    column = root.model.unit_001
    column.update(unit_type="LUMPED_RATE_MODEL_WITHOUT_PORES", ncomp=1, nbound=[1], init_c=[0.0], init_q=[0.0])
    column.update(col_length=float(given["length"]), cross_section_area=area, total_porosity=given["total_porosity"])
    column.update(
        col_dispersion=velocity * given["length"] / given["peclet"], adsorption_model="MULTI_COMPONENT_LANGMUIR"
    )
    column.adsorption.update(is_kinetic=0, mcl_qmax=[parameters[0]], mcl_ka=[parameters[1]], mcl_kd=[1.0])
    column.discretization.update(use_analytic_jacobian=1, nbound=[1])
    if settings["degree"]:
        column.discretization.update(spatial_method="DG", polydeg=settings["degree"], nelem=settings["elements"])
        column.discretization.exact_integration = 0
    else:
        column.discretization.update(spatial_method="FV", ncol=settings["elements"], reconstruction="WENO")
        column.discretization.weno.update(boundary_model=0, weno_eps=1e-10, weno_order=3)
    root.model.unit_002.update(unit_type="OUTLET", ncomp=1)
    root.model.connections.nswitches = 1
    links = [0, 1, -1, -1, given["flow"], 1, 2, -1, -1, given["flow"]]
    root.model.connections.switch_000.update(section=0, connections=links)
    root.model.solver.update(gs_type=1, max_krylov=0, max_restarts=10, schur_safety=1e-8)

    times, tolerance = [float(each) for each in given["time"]], settings["tolerance"]
    root.solver.update(nthreads=1, user_solution_times=times)
    ends = [0.0, run["injection_volume"] / given["flow"], times[-1]]
    root.solver.sections.update(nsec=2, section_times=ends, section_continuity=[0])
    root.solver.time_integrator.update(abstol=tolerance, reltol=tolerance, algtol=1e-10, init_step_size=1e-8)
    root.solver.time_integrator.update(max_steps=1_000_000, reltol_sens=tolerance, errortest_sens=0)
    root["return"].update(split_components_data=0, split_ports_data=0)
    root["return"].unit_001.update(write_solution_outlet=1, write_sens_outlet=1)
    root.sensitivity.update(nsens=2, sens_method="ad1")
    for index, (name, value) in enumerate(zip(("MCL_QMAX", "MCL_KA"), parameters, strict=True)):
        own = root.sensitivity[f"param_{index:03}"]
        own.update(sens_name=[name], sens_unit=[1], sens_comp=[0], sens_boundphase=[0], sens_factor=[1.0])
        own.update(sens_partype=[-1], sens_reaction=[-1], sens_section=[-1], sens_abstol=tolerance / value)


def solve(folder: str, job: dict[str, Any], run: dict[str, float]) -> tuple[list[list[float]], float]:
    """By time, c and its derivatives by q_max and k; and the seconds, without CADET's start-up and its files."""
    model = Cadet(install_path=Path(cadet_core.__file__).parent, use_dll=False)  # in memory, sensitivities come back 0
    model.filename = str(Path(folder) / "column.h5")
    describe(model, job["given"], run, job["parameters"], job["settings"])
    model.save()
    before = sum(os.times()[2:4])
    if model.run_simulation().return_code:
        return [[math.nan] * len(job["given"]["time"])] * 3, math.inf
    found, cpu = model.root.output, sum(os.times()[2:4]) - before
    slopes = (found.sensitivity[f"param_{index:03}"].unit_001.sens_outlet for index in range(2))
    profiles = [np.ravel(each).tolist() for each in (found.solution.unit_001.solution_outlet, *slopes)]
    return profiles, min(float(model.root.meta.time_sim), cpu)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        job = json.load(sys.stdin)
        profiles, seconds = zip(*(solve(folder, job, run) for run in job["runs"]), strict=True)
    json.dump({"seconds": seconds, "profiles": profiles}, sys.stdout)


if __name__ == "__main__":
    main()
