"""Simulated normal data for promise.py."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Draw = Callable[[np.random.Generator, int], np.ndarray]


def gaussian(rng: np.random.Generator, rows: int, columns: int = 20) -> np.ndarray:
    return rng.normal(size=(rows, columns))


def wandering(rng: np.random.Generator, rows: int, columns: int = 20) -> np.ndarray:
    """Unit variance, and a correlation of 0.95 with the row before."""
    return lfilter([0.0975**0.5], [1, -0.95], gaussian(rng, rows + 200, columns), axis=0)[200:]


def factors(rng: np.random.Generator, rows: int) -> np.ndarray:
    loadings = gaussian(np.random.default_rng(0), 5)
    return 3 * wandering(rng, rows, 5) @ loadings + gaussian(rng, rows)


def modes(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Three operating points, each kept for 30 rows on average."""
    mode = rng.integers(3, size=rows + 1)[np.cumsum(rng.random(rows) < 0.05)]
    return 4 * gaussian(np.random.default_rng(0), 3)[mode] + gaussian(rng, rows)


def restless(rng: np.random.Generator, rows: int) -> np.ndarray:
    return gaussian(rng, rows) * np.exp(0.3 * wandering(rng, rows, 1))


def holed(rng: np.random.Generator, rows: int) -> np.ndarray:
    return np.where(rng.random((rows, 20)) < 0.05, np.nan, factors(rng, rows))


def bursts(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Four rows of fourfold noise, once in 400 rows."""
    loud = np.convolve(rng.random(rows) < 1 / 400, np.ones(4), "same") > 0
    return gaussian(rng, rows) * np.where(loud, 4, 1)[:, None]


STEADY: dict[str, Draw] = {
    "Gaussian": gaussian,
    "heavy tails": lambda rng, rows: rng.standard_t(2, (rows, 20)),
    "counts": lambda rng, rows: rng.poisson(0.2, (rows, 6)).astype(float),
    "wandering columns": wandering,
    "slow factors": factors,
    "slow factors, 5% missing": holed,
    "operating modes": modes,
    "restless noise": restless,
}

# Each with the number of normal rows, and the period.
HARD: dict[str, tuple[Draw, int, int]] = {
    "slow factors": (factors, 500, 10_000),
    "restless noise": (restless, 500, 10_000),
    "rare bursts": (bursts, 3000, 1000),
    "200 Gaussian columns": (lambda rng, rows: gaussian(rng, rows, 200), 150, 500),
}
