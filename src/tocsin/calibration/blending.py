"""Learning to turn the views of a row into one score that says little about the next."""

from dataclasses import astuple, dataclass
from typing import Annotated

import numpy as np

from tocsin.kernels.scoring.p_values import KNOTS, VIEW, Blender, recent
from tocsin.support.arrays import Floats

_FEWEST_BEYOND = 5  # rows above the last knot; with fewer, the knots would learn single rows
# Autocorrelated views are down-weighted, since their consecutive values repeat the same evidence:
# a view's rarity is lowered by this times the sum of its `carry`.
_HANDICAP = 2.0
_FENCE = 5  # a fault in the normal data must not stretch the usual range; Gaussian data needs 3.4
_WORTHWHILE = 0.01  # share of a view's variance that its past must explain, to be used


@dataclass(frozen=True)
class Blend:
    """How to put several views of a row on one scale. A view is read as asinh(view / unit)."""

    unit: Annotated[Floats, "views"]
    usual: Annotated[Floats, "views 3"]  # low, middle and high end of the normal range
    carry: Annotated[Floats, "views 2"]  # share of the last value, and of the average, that lasts
    knots: Annotated[Floats, f"views {KNOTS}"]
    rarity: Annotated[Floats, f"views {KNOTS}"]  # -log of the share of normal rows above each knot

    def laid_out(self) -> Blender:
        return np.array(list(zip(*astuple(self), strict=True)), VIEW)


def fit_blend(views: Floats) -> Blend:
    """Learn from held-out views (rows, views), in time order."""
    return Blend(*map(np.array, zip(*map(_fit_view, views.T), strict=True)))


def _fit_view(view: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
    view = view[~np.isnan(view)]
    if len(view) < 2 * _FEWEST_BEYOND:  # too rarely seen to be judged, so it gets no say
        return 1.0, np.zeros(3), np.zeros(2), np.arange(float(KNOTS)), np.full(KNOTS, -1e3)
    # Scores rise and fall by factors, so work with logarithms; asinh allows for zero and below.
    unit = 0.1 * (float(np.median(abs(view))) or float(abs(view).max()) or 1.0)
    values = np.arcsinh(view / unit)
    low, middle, quartile, high = np.quantile(values, [0.01, 0.5, 0.75, 0.99])
    usual = np.array([low, middle, min(high, middle + _FENCE * (quartile - middle))])
    past = recent(values, usual)
    carry = _carry(past, np.clip(values, usual[0], usual[2]))
    knots, rarity = _tail(values - past @ carry)
    return unit, usual, carry, knots, rarity - _HANDICAP * carry.sum()


def _carry(past: Floats, values: Floats) -> Floats:
    """Regress a view on its own past, if that explains more than chance would."""
    past, values = past - past.mean(axis=0), values - values.mean()
    choices = [np.zeros(2)]
    for terms in ([1, 1], [1, 0], [0, 1]):  # least squares without negative weights
        choices.append(np.maximum(np.linalg.lstsq(past * terms, values)[0], 0))
    errors = [np.sum((values - past @ carry) ** 2) for carry in choices]
    enough = max(_WORTHWHILE, 10 / len(values))
    best = choices[np.argmin(errors)] if min(errors) < (1 - enough) * errors[0] else choices[0]
    return best / max(1.0, best.sum())


def _tail(values: Floats) -> tuple[Floats, Floats]:
    """Knots from the median up, and -log of the share of values at or above each."""
    ordered = np.sort(values)
    shares = np.geomspace(0.5, min(_FEWEST_BEYOND / len(values), 0.25), KNOTS - 1)
    knots = np.unique(np.quantile(ordered, 1 - shares, method="lower"))
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-9]
    rarity = -np.log(1 - np.searchsorted(ordered, knots) / len(values))
    # Beyond the data, go on at the overall slope, which is steadier than the last one.
    slope = (rarity[-1] - rarity[0]) / (knots[-1] - knots[0]) if len(knots) > 1 else 1.0
    further = np.arange(1.0, KNOTS - len(knots) + 1)
    return np.append(knots, knots[-1] + further), np.append(rarity, rarity[-1] + slope * further)
