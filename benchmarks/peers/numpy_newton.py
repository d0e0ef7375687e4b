"""The isotherm workload in vectorised NumPy: guarded Newton in ln c, derivatives by hand, cache-sized chunks."""

import numpy as np

CHUNK = 8192


def _chunk(c0: np.ndarray, dose: np.ndarray, values: list[float], sds: list[float], tolerance: float) -> np.ndarray:
    q_max, k, n = values
    log_k, capacity = np.log(k), dose * q_max
    u = np.log(c0)
    low, high = np.full_like(u, -690.0), u
    for _ in range(100):
        c, x = np.exp(u), np.exp(n * (u + log_k))
        held = capacity * x / (1 + x)
        excess = np.log((c + held) / c0)
        step = excess * (c + held) / (c + n * held / (1 + x))
        small = np.abs(step) < tolerance
        if small.all():
            u = u - step
            break
        low, high = np.where(excess < 0, u, low), np.where(excess < 0, high, u)
        u = u - step
        u = np.where(small | ((low < u) & (u < high)), u, (low + high) / 2)
    c, x = np.exp(u), np.exp(n * (u + log_k))
    filled = x / (1 + x)
    knee = q_max * filled / (1 + x)
    gain = dose / (1 + dose * n * knee / c)
    spread = (filled * sds[0]) ** 2 + (n / k * sds[1] * knee) ** 2 + (knee * (u + log_k) * sds[2]) ** 2
    return np.log1p(gain**2 * spread) - 2 * np.log(sds).sum()


def sweep(c0: np.ndarray, dose: np.ndarray, values: list[float], sds: list[float], tolerance: float) -> np.ndarray:
    starts = range(0, len(c0), CHUNK)
    return np.concatenate([_chunk(c0[i : i + CHUNK], dose[i : i + CHUNK], values, sds, tolerance) for i in starts])
