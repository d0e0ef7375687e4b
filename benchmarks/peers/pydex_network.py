"""The network workload in pydex: its finite differences around SciPy's LSODA."""

import warnings
from types import SimpleNamespace

import numpy as np
from pydex.core.designer import Designer
from scipy.integrate import odeint

from benchmarks.peers.answering import Information, answer


def build(job: SimpleNamespace, tolerance: float) -> Information:
    def simulate(ti_controls: np.ndarray, sampling_times: np.ndarray, model_parameters: np.ndarray) -> np.ndarray:
        k1, k2 = model_parameters[:2] * np.exp(-1000 * model_parameters[2:] / (8.314 * ti_controls[1]))
        matrix, start = np.array([[-k1, 0, 0], [k1, -k2, 0], [0, k2, 0]]), [ti_controls[0], 0, 0]
        return odeint(lambda x, _: matrix @ x, start, [0, *sampling_times], rtol=tolerance, atol=tolerance)[1:]

    designer = Designer()
    designer.simulate, designer.model_parameters = simulate, np.array(job.values)
    designer.ti_controls_candidates = np.column_stack([job.a0, job.temperature])
    designer.sampling_times_candidates = np.tile(job.times, (len(job.a0), 1))
    designer.error_cov = job.noise**2 * np.eye(3)
    designer.initialize(verbose=0)
    designer._num_steps = 1  # one difference, not its default extrapolation from five

    def information() -> np.ndarray:
        scaled = designer.eval_sensitivities(method="forward", base_step=3e-3).reshape(len(job.a0), -1, 4)
        slopes = scaled / (job.values if designer._norm_sens_by_params else 1) / job.noise
        return slopes.swapaxes(1, 2) @ slopes

    return information


warnings.simplefilter("ignore")
answer(build, (0.03, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8))
