"""The columns to blame, with what was seen and what was expected."""

import math

import numpy as np

from tocsin.detection.rebase import Rebase
from tocsin.detection.scoring import Batch
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Change, Contribution
from tocsin.kernels.alarms import signals
from tocsin.kernels.alarms.series import VALUE
from tocsin.kernels.alarms.tally import ALL, HIGH, LOW, MEAN, WEIGHT, blame_row, blame_rows
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats, Integers
from tocsin.tables.cells.states import word_of

_SUSPECT = 0.1  # a column with less of the top share is never what is wrong
_FAR_OFF = 4.0  # standard deviations; such a column says nothing of what the others should be


class Tally:
    """Each column's share of the blame, from an onset until just after the opening.

    Later rows would show where a fault spread to, rather than where it began.
    """

    def __init__(self, learned: Learned, rebase: Rebase) -> None:
        self._learned, self._rebase, expectation = learned, rebase, learned.expectation
        self._columns = learned.columns
        self._tallies = np.zeros((3 if expectation else 1, 2, 3, len(self._columns)))
        self._states = [state.column for state in expectation.states] if expectation else []
        self._angles = learned.angles.nonzero()[0].tolist()
        self._words: dict[str, str] = {}  # the last new state of such a column
        self._is_of_noise = False
        self._is_final = False  # whether later rows would not show the change, and add nothing
        self._is_further = False  # whether what was out of control before is left out
        # Every result of a lasting incident asks for the blame, but its tally soon stands still.
        self._known: tuple[Baseline, Floats | None, list[Contribution]] | None = None

    def state(self) -> Fields:
        kinds = [self._is_of_noise, self._is_final, self._is_further]
        return {"tally": self._tallies, "tally/words": self._words, "tally/kinds": kinds}

    def restore(self, saved: Saved) -> None:
        saved.fill("tally", self._tallies)
        if not 0 <= self._tallies[:, WEIGHT].min() <= self._tallies[:, WEIGHT].max() < 1e300:
            raise ValueError("the tally is out of range")
        self._words = {name: str(word) for name, word in saved.value("tally/words", dict).items()}
        kinds = map(bool, saved.value("tally/kinds", list))
        self._is_of_noise, self._is_final, self._is_further = kinds

    def clear(self) -> None:
        self._tallies.fill(0.0)
        self._words, self._known = {}, None
        self._is_of_noise = self._is_final = self._is_further = False

    def add(self, batch: Batch, start: int, stop: int, baseline: Baseline) -> None:
        if start >= stop or self._is_final:
            return
        residuals, figures, _, sizes = batch.scored
        rows, self._known = (residuals, figures, sizes, batch.layers), None
        most = baseline.most_blame[int(self._is_further)]
        blame_rows(rows, most, self._tallies, start, stop, self._is_further)
        for column in self._angles:  # the mean of 359 and 1 is no direction, so the last is shown
            readings = batch.layers[1, start:stop, column]
            if len(readings := readings[~np.isnan(readings)]):
                self._tallies[1, MEAN, :, column] = readings[-1]
        for column in self._states:
            is_new, codes = batch.layers[:2, start:stop, column]
            if len(blamed := codes[is_new == 1]):
                self._words[self._columns[column]] = word_of(blamed.item(-1))

    def begin_at_signal(
        self, batch: Batch, place: int, signal: np.void, baseline: Baseline, further: bool
    ) -> None:
        """The rows before a chart's signal showed nothing, or another change."""
        self.clear()
        self._is_further = further
        if further and signal["kind"] == signals.LEVEL:  # it crept there, so no row shows a change
            sizes = batch.scored.sizes[place, signals.NEW].astype(float)
            sizes[signal["origin"]] = batch.scored.sizes[place, signals.ALL, signal["origin"]]
            blame_row(sizes, batch.layers[:, place].copy(), self._tallies)
            self._is_final = True
            return
        if signal["kind"] != signals.SHIFT or baseline.bank is None:
            self.add(batch, place, place + 1, baseline)
            return
        # One row of a small shift is mostly noise, so go by what it should be, plus the shift.
        chart, limits = (
            baseline.bank.charts[signal["origin"]],
            baseline.bank.limits[signal["origin"]],
        )
        sizes, layers = batch.scored.sizes[place, signals.ALL].astype(float), batch.layers[:, place]
        shifted, row = abs(sizes) > abs(sizes).max() / 2, self._rebase.apply(layers[0])
        change = baseline.imputer.expect(np.where(shifted, np.nan, row)) - row
        if not chart.is_of_noise:
            # An average has come only part of the way by now.
            reached = max(1 - math.exp(-signal["age"] / chart.span), 0.5)
            shift = sizes * np.where(shifted, np.choose(sizes > 0, limits), 0) / reached
            change += shift * baseline.imputer.scaling.scale
        moves = [change, layers[2] * change, 0 * change] if len(layers) > 1 else [change]
        blame_row(sizes, layers + moves, self._tallies)
        self._is_of_noise, self._is_final = chart.is_of_noise, True

    def contributions(self, baseline: Baseline) -> list[Contribution]:
        known, offset = self._known, self._rebase.offset
        if known is None or known[0] is not baseline or known[1] is not offset:
            known = self._known = baseline, offset, self._contributions(baseline)
        return list(known[2])

    def _contributions(self, baseline: Baseline) -> list[Contribution]:
        """Every column that has a share, largest first."""
        weight, means = self._tallies[0, WEIGHT], self._tallies[:, MEAN]
        blame = weight[LOW] + weight[HIGH]
        # A column that swings both ways would average out, so it is shown on its worse side.
        is_high = weight[HIGH] > weight[LOW]
        observed, *shown = np.where(is_high, means[:, HIGH], means[:, LOW])
        order = np.argsort(-blame, kind="stable")
        row = self._rebase.apply(np.where(weight[ALL] > 0, means[0, ALL], np.nan))
        if baseline.bank:
            blame = _without_noise(blame)
        suspects = order[blame[order] >= _SUSPECT * blame.max()]
        expected = self._rebase.undo(_expected(baseline, row, suspects))
        if shown:
            observed, expected = shown[0], shown[0] - shown[1] * (observed - expected)
            observed[self._states] = expected[self._states] = np.nan
        if baseline.bank:
            expected = self._learned.possible(expected, self._rebase.offset)
        shares, values, usual = (a.tolist() for a in (blame / blame.sum(), observed, expected))
        names, words = self._columns, self._words
        changes: list[Change] = [
            ("noisier" if high else "quieter") if self._is_of_noise else "level" for high in is_high
        ]
        return [
            Contribution(names[i], shares[i], values[i], usual[i], changes[i], words.get(names[i]))
            for i in order.tolist()
            if blame[i] > 0
        ]


def _expected(baseline: Baseline, row: Floats, suspects: Integers) -> Floats:
    """What the rest of the row suggests, within the values that the normal data had."""
    imputer, scaling = baseline.imputer, baseline.imputer.scaling
    if baseline.bank is None:
        return imputer.expect_without(row, suspects)
    trusted = np.where(abs(scaling.apply(row[None])[0]) > _FAR_OFF, np.nan, row)
    extremes = scaling.centre + scaling.scale * baseline.bank.extremes[VALUE]
    return np.clip(imputer.expect_without(trusted, suspects), extremes[0], extremes[1])


def _without_noise(blame: Floats) -> Floats:
    """Where some columns stand out, shrink the blame that the others' noise has gathered.

    Standing out is passing what the largest of so many equal columns would reach by chance, in
    three rows: a fit to the quantiles of chi-squared, over its median.
    """
    if len(moving := blame[blame > 0]) < 3:
        return blame
    by_chance = np.median(moving) * (3.3 + 0.9 * math.log(len(moving)))
    return blame * np.minimum(blame / by_chance, 1) ** 2 if blame.max() > by_chance else blame
