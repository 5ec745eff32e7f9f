"""The levels of the unit that one stream is of."""

import numpy as np

from tocsin.expectation.expectation import Adjusted
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.preparing.units import SPREAD, learn_levels
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Flags, Floats

_KEPT, _TRIED = range(2)
_SHORTEST_TRIAL, _TRIAL_SHARE = 8, 0.25  # rows, and their share of those that were kept
_BEHIND = 0.9  # of the most rows that any column has had
_NEVER = 2**61


class Unit:
    """Those that `fit` learned, or else running means of the stream's own rows.

    A fault must not become part of a level. So rows are taken in on trial, a few at a time, and
    are kept only in the columns in which nothing was found. A column in an incident learns nothing.

    Tied columns swing together, and means over the same rows keep their relation. A column that has
    had fewer rows would break it, so it learns from its residual, and its level follows the others.
    """

    def __init__(self, learned: Learned, name: str | None, row: int) -> None:
        self._learned, units = learned, learned.units
        assert units is not None
        self._units, self.name = units, name
        levels, counts = units.start(name)
        self._levels, self._counts = np.array([levels, levels]), np.array([counts, counts])
        self._flags = np.zeros(self._counts.shape, bool)
        self._plan(row)
        self._is_final = not self.is_learning  # from the start

    @property
    def is_learning(self) -> bool:
        return self.due < _NEVER

    @property
    def is_blank(self) -> bool:
        """Whether nothing is known of it yet."""
        return not self._counts[:, self._units.shaped].any()

    @property
    def share_known(self) -> float:
        """Of the rows that it takes to know its levels."""
        counts = self._counts[_TRIED, self._units.shaped]
        return float(np.median(np.minimum(counts / self._units.enough, 1))) if len(counts) else 1.0

    def state(self) -> Fields:
        fields: Fields = {"unit": self.name}
        if self.is_learning:
            return fields | self._arrays() | {"unit/due": self.due}
        return fields if self._is_final else fields | {"unit/levels": self._levels[_KEPT]}

    def restore(self, saved: Saved) -> None:
        """It has been made with the saved name."""
        if "unit/due" in saved.fields:
            for name, array in self._arrays().items():
                saved.fill(name, array)
            self._plan(0)
            self.due = saved.count("unit/due")
        elif "unit/levels" in saved.fields:
            saved.fill("unit/levels", self._levels[_TRIED])
            self.finish(True)

    def _arrays(self) -> Fields:
        return {"unit/levels": self._levels, "unit/counts": self._counts, "unit/flags": self._flags}

    def refined(self, rows: Floats, adjusted: Adjusted) -> Adjusted:
        """Take in rows that were adjusted by `levels`, and move them by what they add to those."""
        units, is_behind = self._units, self._is_behind
        spreads, moves = (
            np.nan_to_num(adjusted.spreads, nan=1.0),
            rows - adjusted.levels - units.centre,
        )
        own = self._moves(np.where(is_behind, np.nan, moves))
        if not np.isnan(moves[:, is_behind]).all():
            swings = self._suggested(np.where(is_behind, np.nan, adjusted.values - own / spreads))
            own = np.where(
                is_behind, self._moves(np.where(is_behind, moves - swings * spreads, np.nan)), own
            )
        return adjusted._replace(
            values=adjusted.values - own / spreads, levels=adjusted.levels + own
        )

    def _moves(self, departures: Floats) -> Floats:
        """How far the levels have moved in this trial, as of each row."""
        rows, units = departures + self.levels, self._units
        means = self._levels[_TRIED], self._counts[_TRIED]
        learn_levels(rows, units.traits, units.enough, self._flags[_KEPT], *means)
        return rows - self.levels

    def _suggested(self, rows: Floats) -> Floats:
        """For the gaps of rows as the scorer gets them, the likeliest distance from the centre."""
        imputer = self._learned.baseline.imputer
        return np.nan_to_num(imputer.fill(rows) - imputer.scaling.centre)

    def doubt(self, columns: Flags) -> None:
        """Something was found in these, among the rows that are on trial."""
        self._flags[_TRIED] |= columns

    def end_trial(self, lasting: Flags, row: int) -> None:
        """`lasting` has the columns of the open incident."""
        is_doubted, moves = (
            self._flags[_TRIED] | lasting,
            self._levels[_TRIED] - self._levels[_KEPT],
        )
        leads = ~(is_doubted | self._is_behind | np.isinf(self._counts[_KEPT]))
        for own in (self._levels, self._counts):
            own[:] = np.where(is_doubted, own[_KEPT], own[_TRIED])
        if (follows := ~leads & (self._units.traits[SPREAD] > 0)).any() and leads.any():
            centre = self._learned.baseline.imputer.scaling.centre
            self._levels += follows * self._suggested(np.where(leads, centre + moves, np.nan)[None])
        # One of which nothing is known has no level to go back to, but the range of its sisters.
        self._flags[:] = lasting & (self._counts[_KEPT] > 0), np.zeros_like(lasting)
        self._plan(row)

    def finish(self, columns: Flags | bool) -> None:
        """Keep these levels as they are, since the stream's normal is now set by other means."""
        np.copyto(self._levels[_KEPT], self._levels[_TRIED], where=columns)
        np.copyto(self._counts, np.inf, where=columns)
        due = self.due
        self._plan(0)
        self.due = due if self.is_learning else _NEVER

    def _plan(self, row: int) -> None:
        counts, units = self._counts[_KEPT], self._units
        self.levels = units.rounded(self._levels[_KEPT])
        self.due = _NEVER  # the row before which the trial ends
        if counts.min() < units.enough:
            most = counts.max(initial=0, where=counts < np.inf)
            self._is_behind = counts < _BEHIND * most
            self.due = row + max(_SHORTEST_TRIAL, int(_TRIAL_SHARE * min(most, units.enough)))
