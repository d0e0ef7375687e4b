"""The reactor's temperature profile by Pyomo.DoE: Radau collocation and one simultaneous program, solved by POUNCE."""

import json
import logging
import resource
import sys
import time
from types import SimpleNamespace

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from pyomo.contrib.doe import DesignOfExperiments
from pyomo.dae import ContinuousSet, DerivativeVar


def reactor(job: SimpleNamespace) -> pyo.ConcreteModel:
    m, times = pyo.ConcreteModel(), [place / 8 for place in range(1, 9)]
    m.t, m.start = ContinuousSet(initialize=[0, *times]), pyo.Var(bounds=(1, 5), initialize=job.start[0])
    m.heat = pyo.Var(range(8), bounds=(300, 700), initialize=dict(enumerate(job.start[1:])))
    m.p, m.x = pyo.Var(range(4), initialize=dict(enumerate(job.values))), pyo.Var(range(2), m.t, initialize=0.5)
    m.change = DerivativeVar(m.x, wrt=m.t)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=8, ncp=job.points)
    for each in (m.p, m.heat, m.start):
        each.fix()

    def balance(m: pyo.ConcreteModel, state: int, t: float) -> object:
        heat = m.heat[sum(end < t - 1e-9 for end in times)]
        first, second = (m.p[i] * pyo.exp(-m.p[i + 2] / (8.314e-3 * heat)) * m.x[i, t] for i in (0, 1))
        return m.change[state, t] == (first - second if state else -first)

    m.balances, m.c = pyo.Constraint(range(2), m.t, rule=balance), pyo.Var(times, initialize=0.5)
    m.rest = pyo.Constraint(times, rule=lambda m, t: m.c[t] == m.start - m.x[0, t] - m.x[1, t])
    m.charge = pyo.Constraint(expr=m.x[0, 0] == m.start)
    m.x[1, 0].fix(0)
    measured = [each for t in times for each in (m.x[0, t], m.x[1, t], m.c[t])]
    for name, entries in {
        "experiment_outputs": [(each, None) for each in measured],
        "measurement_error": [(each, 0.01) for each in measured],
        "experiment_inputs": [(each, None) for each in (m.start, *m.heat.values())],
        "unknown_parameters": [(m.p[i], value) for i, value in enumerate(job.values)],
    }.items():
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
        m.component(name).update(entries)
    return m


def cpu() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


given, began = SimpleNamespace(**json.load(sys.stdin)), cpu()
model = reactor(given)
design = DesignOfExperiments(
    SimpleNamespace(get_labeled_model=lambda: model),
    "central",
    1e-3,
    objective_option="determinant",
    scale_nominal_param_value=True,
    solver=pyo.SolverFactory("pounce"),
    logger_level=logging.ERROR,
)
design.run_doe()
print(json.dumps({"design": design.results["Experiment Design"], "cpu": cpu() - began}))
