"""The network workload in Pyomo.DoE: Radau collocation, solved for each difference by POUNCE, a port of Ipopt."""

import logging
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from pyomo.contrib.doe import DesignOfExperiments
from pyomo.dae import ContinuousSet, DerivativeVar

from benchmarks.peers.answering import Information, answer


def network(job: SimpleNamespace, points: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.t, m.a0, m.temperature = ContinuousSet(initialize=[0, *job.times]), pyo.Var(), pyo.Var()
    m.p, m.x = pyo.Var(range(4), initialize=dict(enumerate(job.values))), pyo.Var(range(2), m.t, initialize=0.5)
    m.p.fix()
    m.change = DerivativeVar(m.x, wrt=m.t)
    k1, k2 = (m.p[i] * pyo.exp(-1000 * m.p[i + 2] / (8.314 * m.temperature)) for i in (0, 1))
    m.a = pyo.Constraint(m.t, rule=lambda m, t: m.change[0, t] == -k1 * m.x[0, t])
    m.b = pyo.Constraint(m.t, rule=lambda m, t: m.change[1, t] == k1 * m.x[0, t] - k2 * m.x[1, t])
    m.c = pyo.Var(job.times)
    m.balance = pyo.Constraint(job.times, rule=lambda m, t: m.c[t] == m.a0 - m.x[0, t] - m.x[1, t])
    m.start = pyo.Constraint(expr=m.x[0, 0] == m.a0)
    m.x[1, 0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(job.times), ncp=points)
    measured = [each for t in job.times for each in (m.x[0, t], m.x[1, t], m.c[t])]
    for name, entries in {
        "experiment_outputs": [(each, None) for each in measured],
        "measurement_error": [(each, job.noise) for each in measured],
        "experiment_inputs": [(m.a0, None), (m.temperature, None)],
        "unknown_parameters": [(m.p[i], value) for i, value in enumerate(job.values)],
    }.items():
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
        m.component(name).update(entries)
    return m


def build(job: SimpleNamespace, points: int) -> Information:
    """The model is built once, and only its inputs change. Forward differences are off by 0.5 on any mesh."""
    model, solver = network(job, points), pyo.SolverFactory("pounce")
    experiment = SimpleNamespace(get_labeled_model=lambda: model)
    design = DesignOfExperiments(experiment, "central", 1e-4, solver=solver, logger_level=logging.ERROR)

    def one(a0: float, temperature: float) -> np.ndarray:
        model.a0.fix(a0)
        model.temperature.fix(temperature)
        return design.compute_FIM(model)

    return lambda: np.array(list(map(one, job.a0, job.temperature)))


answer(build, (2, 3, 4, 6))
