"""False-alarm periods from thresholds and back, for independent rows. See docs/theory.md."""

from tocsin.calibration.run_length import (
    approximate_period,
    exact_period,
    g,
    lower_bound,
    theta,
    threshold,
    wald_period,
)

__all__ = [
    "approximate_period",
    "exact_period",
    "g",
    "lower_bound",
    "theta",
    "threshold",
    "wald_period",
]
