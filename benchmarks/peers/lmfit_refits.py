"""Refits of a Langmuir isotherm in lmfit, each from the estimate, as a bootstrap would make them."""

import lmfit
import numpy as np


def refit(c: np.ndarray, data_sets: np.ndarray, q_max: float, k: float) -> np.ndarray:
    start = lmfit.create_params(q_max=q_max, k=k)

    def residuals(parameters: lmfit.Parameters, q: np.ndarray) -> np.ndarray:
        x = parameters["k"].value * c
        return parameters["q_max"].value * x / (1 + x) - q

    fits = (lmfit.minimize(residuals, start, args=(q,)).params for q in data_sets)
    return np.array([[each["q_max"].value, each["k"].value] for each in fits])
