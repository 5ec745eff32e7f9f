"""Directions in degrees, of which 359 lies beside 1."""

import re
from dataclasses import dataclass

import numpy as np

from tocsin.expectation.terms import Known, Lagged
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import column_means, normal_range

_FOLLOWS = 0.5  # the most that another angle may leave of one's spread, for it to be followed
_WIDEST = 270  # degrees of a normal range. In a wider one, every direction is normal.
_RECENT = 16  # rows
_NAMES = re.compile(r"(?<![a-z])(wind.?dir(ection)?|direction|heading|azimuth|yaw)(?![a-z])")


@dataclass(frozen=True)
class Angle(Lagged):
    """The direction of another angle, or the recent one of this. Its table is not used."""

    def features(self, rows: Floats) -> Floats:
        radians = np.radians(rows[:, self.column])
        return np.column_stack([np.sin(radians), np.cos(radians)])

    @property
    def places(self) -> Floats:
        return np.zeros(2)  # a circle has no range

    def at(self, known: Known) -> Floats:
        sines, cosines, _ = known.averages(self)[:, 0].T.copy()
        degrees: Floats = np.degrees(np.arctan2(sines, cosines))[:, None]
        return degrees


def wrapped(degrees: Floats) -> Floats:
    """From -180 up to 180.

    >>> wrapped(np.array([359.0, 1.0, -190.0]))
    array([ -1.,   1., 170.])
    """
    turns: Floats = np.floor(degrees / 360 + 0.5)
    return degrees - 360 * turns


def mean_direction(degrees: Floats) -> Floats:
    """Of each column, from -180 to 180."""
    radians = np.radians(degrees)
    mean: Floats = np.degrees(np.arctan2(*map(column_means, (np.sin(radians), np.cos(radians)))))
    return mean


def about_mean(degrees: Floats) -> Floats:
    """Each column within half a turn of its mean direction."""
    mean = mean_direction(degrees)
    return mean + wrapped(degrees - mean)


def fit_angles(rows: Floats, angles: Flags, context: Flags) -> list[Angle]:
    """A term for each angle that follows an earlier one, or that goes all the way round."""
    terms, leaders = [], np.flatnonzero(angles & context).tolist()
    for column in np.flatnonzero(angles & ~context).tolist():
        own, shaped = rows[:, [column]], (np.array([column]), np.zeros((1, 1)))
        left = _spread(own - rows[:, leaders])
        if leaders and left.min() < _FOLLOWS * _spread(own).item():
            terms.append(Angle(*shaped, leaders[left.argmin()], (1,)))
            continue
        leaders.append(column)
        if np.ptp(normal_range(about_mean(own))) > _WIDEST:
            terms.append(Angle(*shaped, column, (_RECENT,)))
    return terms


def _spread(degrees: Floats) -> Floats:
    return column_means(abs(wrapped(degrees - mean_direction(degrees))), empty=np.inf)


def looks_like_angle(name: str, values: Floats) -> bool:
    """Whether it is in degrees by its name, or leaps from one end of the circle to the other."""
    values = values[~np.isnan(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    if not (0 <= low <= high <= 360 or -180 <= low <= high <= 180) or high - low < 30:
        return False
    if _NAMES.search(name.lower()):
        return True
    if high - low < 350:
        return False
    # A switch leaps so too, but its values do not lie all along the way to each end.
    steps, levels = abs(np.diff(values)), np.unique(np.round(values))
    is_dense = np.sum(levels < low + 30) > 15 and np.sum(levels > high - 30) > 15
    return bool(is_dense and np.sum(steps > 300) > max(int(np.sum(abs(steps - 180) < 30)), 1))
