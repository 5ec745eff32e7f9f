"""The columns to blame, with what was seen and what was expected."""

import math

import numpy as np

from tocsin.detection.scoring import Batch
from tocsin.detection.shifts import Finding
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Change, Contribution
from tocsin.kernels.figures import EVIDENCE
from tocsin.kernels.tally import ALL, HIGH, LOW, MEAN, WEIGHT, share_out
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Floats, Integers
from tocsin.tables.states import word_of

_SUSPECT = 0.1  # a column with less of the top share is never what is wrong
_FAR_OFF = 4.0  # standard deviations; such a column says nothing of what the others should be
# Rows after an opening that still count towards the blame. Later ones show where a fault spread
# to, rather than where it began.
SETTLING = 2
_NO_SPREADS = np.zeros(0)


class Tally:
    """Each column's share of the evidence since an onset."""

    def __init__(self, learned: Learned) -> None:
        self._columns, expectation = learned.columns, learned.expectation
        # Under an expectation, also of the values as they came, and of their spreads.
        self._tallies = np.zeros((3 if expectation else 1, 2, 3, len(self._columns)))
        self._states = [state.column for state in expectation.states] if expectation else []
        self._words: dict[str, str] = {}  # the last new state of such a column
        self._spreads = _NO_SPREADS  # (columns,) for a change of spread: above 0 where it grew
        # Every result of a lasting incident asks for the blame, but its tally soon stands still.
        self._known: tuple[Baseline, list[Contribution]] | None = None

    def state(self) -> Fields:
        fields: Fields = {"tally": self._tallies}
        fields |= {"tally/words": self._words} if self._words else {}
        return fields | ({"tally/spreads": self._spreads} if len(self._spreads) else {})

    def restore(self, saved: Saved) -> None:
        saved.fill("tally", self._tallies)
        if not 0 <= self._tallies[:, WEIGHT].min() <= self._tallies[:, WEIGHT].max() < 1e300:
            raise ValueError("the tally is out of range")
        self._words = {
            name: str(word) for name, word in saved.fields.get("tally/words", {}).items()
        }
        if "tally/spreads" in saved.fields:
            self._spreads = np.empty(len(self._columns))
            saved.fill("tally/spreads", self._spreads)

    def clear(self) -> None:
        self._tallies.fill(0.0)
        self._words, self._spreads = {}, _NO_SPREADS

    def add(self, batch: Batch, part: slice, baseline: Baseline) -> None:
        evidence, residuals = batch.figures[EVIDENCE, part], batch.residuals[part]
        self.share(evidence, _layers(batch, part), residuals, baseline)

    def replace(self, batch: Batch, place: int, moves: Floats, baseline: Baseline) -> None:
        """Go by what a chart saw of each column, in standard deviations, and by one row."""
        self.clear()
        layers = _layers(batch, slice(place, place + 1))
        self.share(np.ones(1), layers, moves[None, None], baseline)

    def take_shift(self, batch: Batch, place: int, finding: Finding, baseline: Baseline) -> None:
        """One row is mostly noise, so go by what it should have been, plus the shift."""
        imputer, row, errors = baseline.imputer, batch.values[place], finding.errors
        shifted = abs(errors) > abs(errors).max() / 2
        usual = np.where(np.isnan(row), np.nan, imputer.expect(np.where(shifted, np.nan, row)))
        if not finding.of_spread:
            usual += shifted * finding.sizes * imputer.scaling.scale * np.sqrt(imputer.variance)
        layers = [usual[None]]
        if batch.shown is not None:
            raw, spread = batch.shown[:, place]
            layers += [(raw + spread * (usual - row))[None], spread[None]]
        self.clear()
        self.share(np.ones(1), layers, errors[None, None], baseline)
        self._spreads = errors if finding.of_spread else self._spreads

    def share(
        self, evidence: Floats, layers: list[Floats], residuals: Floats, baseline: Baseline
    ) -> None:
        """`layers` are the rows that were scored, and under an expectation a batch's `shown`."""
        caps, by_size = baseline.most_deviation, baseline.blames_by_size
        for number, rows in enumerate(layers):
            share_out(evidence, rows, residuals, caps, by_size, self._tallies[number])
        for column in self._states:
            is_new, codes = layers[0][:, column] == 1, layers[1][:, column]
            if len(blamed := codes[is_new & (evidence > 0)]):
                self._words[self._columns[column]] = word_of(blamed.item(-1))
        self._known = None

    def contributions(self, baseline: Baseline) -> list[Contribution]:
        if self._known is None or self._known[0] is not baseline:
            self._known = baseline, self._contributions(baseline)
        return list(self._known[1])

    def _contributions(self, baseline: Baseline) -> list[Contribution]:
        """Every column that has a share, largest first."""
        weight, means = self._tallies[0, WEIGHT], self._tallies[:, MEAN]
        blame = weight[LOW] + weight[HIGH]
        # A column that swings both ways would average out, so it is shown on its worse side.
        observed, *shown = np.where(weight[HIGH] > weight[LOW], means[:, HIGH], means[:, LOW])
        order = np.argsort(-blame, kind="stable")
        row, imputer = np.where(weight[ALL] > 0, means[0, ALL], np.nan), baseline.imputer
        if baseline.blames_by_size:
            blame = _without_noise(blame)
            row[abs(imputer.scaling.apply(row[None])[0]) > _FAR_OFF] = np.nan
        expected = _expected(row, order[blame[order] >= _SUSPECT * blame.max()], imputer)
        if shown:
            observed, expected = shown[0], shown[0] - shown[1] * (observed - expected)
            observed[self._states] = expected[self._states] = np.nan
        shares, values, usual = (a.tolist() for a in (blame / blame.sum(), observed, expected))
        names, words = self._columns, self._words
        return [
            Contribution(
                names[i], shares[i], values[i], usual[i], self._change(i), words.get(names[i])
            )
            for i in order.tolist()
            if blame[i] > 0
        ]

    def _change(self, column: int) -> Change:
        if not len(self._spreads):
            return "level"
        return "noisier" if self._spreads[column] > 0 else "quieter"


def _layers(batch: Batch, part: slice) -> list[Floats]:
    return [batch.values[part], *(() if batch.shown is None else batch.shown[:, part])]


def _without_noise(blame: Floats) -> Floats:
    """Where some columns stand out, shrink the blame that the others' noise has gathered.

    Standing out is passing what the largest of so many equal columns would reach by chance, in
    three rows: a fit to the quantiles of chi-squared, over its median.
    """
    if len(moving := blame[blame > 0]) < 3:
        return blame
    by_chance = np.median(moving) * (3.3 + 0.9 * math.log(len(moving)))
    return blame * np.minimum(blame / by_chance, 1) ** 2 if blame.max() > by_chance else blame


def _expected(row: Floats, suspects: Integers, imputer: Imputer) -> Floats:
    """Set suspects aside until the rest of the row looks normal, and go by that rest."""
    count = 1
    row[suspects[0]] = np.nan
    while count < len(suspects) and not imputer.is_ordinary(row):
        count += 1 + count // 4
        row[suspects[:count]] = np.nan
    return imputer.expect(row)
