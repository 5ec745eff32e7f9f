"""What `fit` says, in plain words, of what it chose and of how far to trust it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.bank.relation import Relation
from tocsin.bank.sample import FEWEST_STEADY
from tocsin.bank.small_shifts import SHORTEST_PERIOD
from tocsin.calibration import run_length
from tocsin.calibration.dependence import correlation_length
from tocsin.expectation import fitting as expectation
from tocsin.expectation.angles import looks_like_angle
from tocsin.learning.baseline import Baseline
from tocsin.learning.diagnosis import has_ended, lasting_change, trending
from tocsin.learning.knowledge import Knowledge
from tocsin.learning.learner import SCORERS, Fit, Learner
from tocsin.learning.normal_rows import NormalRows
from tocsin.learning.recordings import Recordings
from tocsin.learning.settings import AUTO, Settings
from tocsin.screening.findings import Finding, find
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import quantiles
from tocsin.support.progress import part
from tocsin.support.stretches import values_of
from tocsin.support.wording import counted, listed, option

_DEPENDENT = 1.5  # rows that are worth one independent one
_MANY = 0.3  # share of the columns; a trend in fewer seldom ends in false alarms
_LONG, _LONG_SHARE = 30, 0.01  # rows, and share of them; a shorter fault teaches the model little
_BLUNT = 2.0  # times the range of a column's ordinary values, once seasons are taken out
_USUAL = (0.025, 0.975)  # the quantiles around a column's usual range, as the user sees it
_END = 15  # rows
_VOUCHED = 10  # times the normal rows
_FEW_ROWS = 100  # vouch for no period at all
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 20_000, 200  # enough to tell how alike consecutive rows are


@dataclass(frozen=True)
class Advice:
    learner: Learner
    normal: NormalRows
    fit: Fit
    explained: expectation.Fit

    @property
    def rows(self) -> Floats:
        """As the scorer saw them."""
        return self.explained.rows

    @property
    def recordings(self) -> Recordings:
        return self.normal.recordings

    @property
    def knowledge(self) -> Knowledge:
        return self.normal.knowledge

    @property
    def unjudged(self) -> Flags:
        return self.knowledge.context | self.knowledge.states

    @property
    def settings(self) -> Settings:
        return self.learner.settings

    @property
    def baseline(self) -> Baseline:
        return self.fit.baseline

    def notes(self) -> tuple[str, ...]:
        said = [self._data(), self._method(), self._dependence(), self._threshold()]
        read = [note for table in self.recordings.tables for note in table.notes]
        minor = (text for text, is_grave in self._flaws if not is_grave)
        return (*said, *self._remarks(), *minor, *dict.fromkeys(read))

    def warnings(self) -> tuple[str, ...]:
        misread = [doubt for table in self.recordings.tables for doubt in table.warnings]
        return (*dict.fromkeys(misread), *self._doubts_of_data(), *self._doubts_of_promise())

    def _data(self) -> str:
        tables, pace = self.recordings.tables, self.recordings.pace
        rows, columns = self.rows.shape
        text = f"Learned from {counted(rows, 'row')} of {counted(columns, 'column')}"
        if units := self.normal.fleet.names:
            text += f" in {len(units):,} units"
        elif tables[1:]:
            text += f" in {len(tables):,} recordings"
        return text + (f", a row every {pace.spell(1)}." if pace else ".")

    def _method(self) -> str:
        settings = self.settings
        text = self.baseline.scorer.method.describe(self.learner.options)
        if settings.approximate:
            text += " The search is approximate, in the calibration too."
        if settings.paper:
            return f"{text} As published: raw values, and a random split of the rows."
        return f"{text} Scores are ranked among those of blocks of rows that were held out."

    def _dependence(self) -> str:
        if self._row_length < _DEPENDENT and self._score_length < _DEPENDENT:
            return "Consecutive rows look independent."
        return (
            f"Consecutive rows depend on each other: in a typical column {self._row_length:.1f} "
            f"rows are worth one independent row, and in the p-values {self._score_length:.1f}."
        )

    def _threshold(self) -> str:
        settings, calibration = self.settings, self.baseline.calibration
        text = f"The threshold is {calibration.threshold:.2f}"
        if settings.threshold is not None:
            period = settings.false_alarm_period
            return f"{text}, as given: one false alarm in {period:.3g} rows, if independent."
        text += f", for one false alarm in {self._spelled(settings.false_alarm_period)}"
        exact = run_length.threshold(settings.false_alarm_period, settings.alpha)
        if calibration.threshold < exact + 0.01:
            return f"{text}."
        return (
            f"{text}. Independent rows would need {exact:.2f}; the rest allows for the charts, "
            "and for how high the statistic climbed on the held-out rows."
        )

    def _remarks(self) -> Iterator[str]:
        if math.isfinite(self._least_rows) and not self.baseline.bank:
            yield f"The plainest change takes {counted(int(self._least_rows), 'row')} to report."
        if (bank := self.baseline.bank) and not self._refuses_small_shifts:
            yield self._small_shifts(bank)
        preparation = self.recordings.preparation
        if (slow := (preparation.holds > 0) & ~self.unjudged).any():
            yield f"Read less often, so each value stands until the next: {self._names(slow)}."
        timed, step = preparation.steps > 0, self.recordings.pace and self.recordings.pace.spell(1)
        for counters, span in ((preparation.counters & ~timed, "a row"), (timed, f"in {step}")):
            if counters.any():
                yield f"Counters, so judged by their rise {span}: {self._names(counters)}."
        sees_constants = not self.settings.paper and self.settings.chosen.sees_constants
        low, high = self.baseline.imputer.scaling.bounds.copy()
        if switches := self.knowledge.condition:  # a move of one is a stop
            low[switches.columns] = -np.inf
        if (constant := (low == high) & ~self._empty & ~self.unjudged).any() and sees_constants:
            yield f"Constant in the normal data, so any move is evidence: {self._names(constant)}."
        yield from self.baseline.scorer.method.remarks(self._names)
        if self.settings.adapt:
            yield (
                "The model follows slow drift. A change that lasts "
                f"{self._spelled(self.settings.adapt)} is accepted as the new normal."
            )

    def _small_shifts(self, bank: Bank) -> str:
        settings, watched = self.settings, bank.small_shifts
        others, leeway = ~watched & ~self.unjudged & ~self._empty, self.learner.leeway
        tolerated = others & (leeway.amounts + leeway.shares > 0 if leeway else False)
        lack = "have no noise" if settings.small_shifts == "yes" else "are not steady noise"
        reasons = {f"have a {option('least_change')}": tolerated, lack: others & ~tolerated}
        causes = [
            f"these, which {why}: {self._names(own)}." for why, own in reasons.items() if own.any()
        ]
        if watched.any():
            text = f"Small shifts are watched for in {counted(int(watched.sum()), 'column')}."
            return " Not in ".join([text, *causes])
        if settings.small_shifts == "yes":
            text = f"{option('small_shifts')} cannot be followed in any column."
            return " Not in ".join([text, *causes])
        if settings.small_shifts == "no":
            by_method = (
                f"the method {settings.method} needs {option('small_shifts', 'yes')} for them"
            )
            reason = f"{option('small_shifts')} is no" if settings.method == AUTO else by_method
        elif settings.adapt or settings.threshold:
            reason = "adapt follows them" if settings.adapt else "a threshold was given"
        elif len(self.rows) < FEWEST_STEADY:
            reason = f"it takes {FEWEST_STEADY:,} normal rows to show that a column is steady"
        elif settings.false_alarm_period < SHORTEST_PERIOD:
            reason = "the period is too short for long averages"
        else:
            reason = "no column is steady noise"
            reason += f" without a {option('least_change')}" if tolerated.any() else ""
        return f"Small shifts are not watched for, since {reason}."

    def _doubts_of_data(self) -> Iterator[str]:
        if self._empty.any():
            yield f"The normal data has no values for {self._names(self._empty)}: not watched."
        yield from (text for text, is_grave in self._flaws if is_grave)
        if not self.normal.fleet.names and (ended := has_ended(values_of(self.normal.raw))).any():
            yield (
                f"These have no values in the last part of the normal data: {self._names(ended)}. "
                f"A sensor that is gone is an outage for good, so give it to {option('ignore')}."
            )
        if (angles := self._undeclared_angles()).any():
            yield (
                f"These look like directions in degrees: {self._names(angles)}. If so, name them "
                f"in {option('angles')}, or passing north will raise alarms."
            )
        if (blunt := self._blunt).any():
            yield (
                f"Faults may go unseen in {self._names(blunt)}: only a shift larger than the whole "
                "usual range is sure to be found there. If the normal data holds faults, glitches "
                f"or stops, leave them out with {option('clean')}, {option('exclude')} or "
                f"{option('when')}."
            )

    def _undeclared_angles(self) -> Flags:
        names, rows = self.recordings.tables[0].columns, values_of(self.recordings.stretches)
        known = self.knowledge.angles | self.knowledge.states | self.recordings.preparation.counters
        found = np.array([*map(looks_like_angle, names, rows[:_SAMPLE_ROWS].T)])
        return np.asarray(found & ~known & (not self.settings.paper))

    @cached_property
    def _flaws(self) -> list[tuple[str, bool]]:
        """What is amiss in the normal data, and whether it is grave enough for a warning."""
        count, findings = len(self.rows), self._findings()
        suspects = sorted((own.start, own.stop) for own in findings if own.is_fault)
        changed = None if self.settings.paper else lasting_change(self.fit.views, self.settings)
        if suspects and suspects[-1][1] > count - _END:
            changed = suspects.pop()[0]
        flaws = [] if changed is None else [(self._lasting_change(changed), True)]
        if suspects and not self.settings.clean:
            length = sum(stop - start for start, stop in suspects)
            flaws.append((self._faults(suspects), length >= max(_LONG, _LONG_SHARE * count)))
        if changed is None and (steps := [f for f in findings if f.is_clear and f.is_lasting]):
            flaws.append((self._step(steps[0]), False))
        scaling = self.baseline.imputer.scaling
        drifts = trending(scaling.winsorize(scaling.apply(self.rows[:: count // 5000 + 1])))
        if drifts.any() and not self.settings.adapt:
            text = (
                f"The normal data drifts in {self._names(drifts)}. If that goes on, expect false "
                f"alarms. Set {option('adapt')} to follow it, or give normal data that covers the "
                f"whole range. For a running total, give {option('counters')}."
            )
            flaws.append((text, drifts.mean() > _MANY))
        return flaws

    def _findings(self) -> list[Finding]:
        """As `survey` has them, but by the model's own terms and relation, which cost nothing."""
        bank, explained = self.baseline.bank, self.explained
        relation = bank.relation if bank else Relation.of(self.baseline.imputer)
        rows = self.rows + explained.modal if explained.has_lone_mode else self.rows
        rules = self.normal.rules(rows[:_SAMPLE_ROWS])
        with part(SCORERS, 1):
            return find(relation.split(rows).transpose(1, 2, 0), relation, rules)

    def _step(self, step: Finding) -> str:
        recordings, columns = self.recordings, [own.column for own in step.columns]
        names = self._names(np.isin(np.arange(self.rows.shape[1]), columns))
        row = recordings.numbers.item(step.start)
        return (
            f"The normal data changes for good at row {row:,}, in {names}, so both levels pass for "
            f"normal. To learn the later one alone, give {option('exclude', f'..{row}')}."
        )

    def _lasting_change(self, start: int) -> str:
        remedy = "" if self.settings.adapt else f", or set {option('adapt')}"
        rows = self.recordings.where(start, len(self.rows))
        return (
            f"The normal data ends in a change: rows {rows} "
            "are unlike those before. If it lasts, the stream may begin in alarm and stay there. "
            f"Fit on more rows from after the change{remedy}."
        )

    def _faults(self, suspects: list[tuple[int, int]]) -> str:
        places = "; ".join(self.recordings.where(*stretch) for stretch in suspects[:5])
        more = f" (and {len(suspects) - 5:,} more stretches)" if len(suspects) > 5 else ""
        spans = ",".join(self.recordings.span(*stretch) for stretch in suspects[:5])
        return (
            f"Rows {places}{more} are unlike the rest of the normal data. If they hold a fault, "
            f"the like of it may pass for normal. Fit again with {option('clean')}, or with "
            f"{option('exclude', spans)}. For a planned stop, see {option('when')}."
        )

    def _doubts_of_promise(self) -> Iterator[str]:
        settings, count = self.settings, len(self.baseline.calibration.normal)
        if not math.isfinite(self._least_rows):
            opener = "No incident can ever open"
            if self.baseline.bank:
                opener = "Only the control charts can open an incident, and never the statistic"
            yield (
                f"{opener}: {counted(count, 'calibration row')} cannot give a "
                f"p-value below alpha = {settings.alpha:g}. Give more rows, or raise alpha."
            )
        vouched = _VOUCHED * len(self.rows) if len(self.rows) >= _FEW_ROWS else 0
        if settings.threshold is None and settings.false_alarm_period > vouched:
            yield (
                f"A false-alarm period of {self._spelled(settings.false_alarm_period)} is far "
                f"beyond what {self._spelled(len(self.rows))} of normal data can vouch for. "
                "Normal behaviour that they do not show will raise alarms. Give more normal data."
            )
        if (bank := self.baseline.bank) and self._refuses_small_shifts:
            yield self._small_shifts(bank)
        yield from self.baseline.scorer.method.doubts(self.baseline.scorer, self.fit.views)
        if settings.paper and self._score_length >= _DEPENDENT:
            yield (
                "The published procedure assumes independent rows, and these are not. Expect far "
                f"more false alarms than asked for, or drop {option('paper')}."
            )

    @property
    def _refuses_small_shifts(self) -> bool:
        bank = self.baseline.bank
        return self.settings.small_shifts == "yes" and not (bank and bank.small_shifts.any())

    @cached_property
    def _blunt(self) -> Flags:
        """The columns that vary, and in which the charts can see nothing useful."""
        bank, scaling = self.baseline.bank, self.baseline.imputer.scaling
        if bank is None or self.learner.leeway:
            return np.zeros_like(self._empty)
        ordinary = np.ptp(scaling.bounds, axis=0)
        blunt: Flags = (bank.sensitivity > _BLUNT * ordinary) & (ordinary > 0)
        blunt &= ~self.unjudged & ~self._empty
        if blunt.any():  # a shift that is smaller than the column's daily swing is still of use
            rows = values_of(self.recordings.stretches)[:, blunt]
            low, high = quantiles(rows, _USUAL)
            is_switch = ((rows == low) | (rows == high) | np.isnan(rows)).all(axis=0)
            blunt[blunt] = (bank.least_shifts[blunt] > high - low) & ~is_switch
        return blunt

    @cached_property
    def _empty(self) -> Flags:
        return np.asarray(np.isnan(self.rows).all(axis=0))

    @cached_property
    def _least_rows(self) -> float:
        calibration = self.baseline.calibration
        most = calibration.most_evidence
        return math.ceil(calibration.threshold / most) if most > 0 else math.inf

    @cached_property
    def _row_length(self) -> float:
        scaling = self.baseline.imputer.scaling
        sample = np.nan_to_num(scaling.winsorize(scaling.apply(self.rows[:_SAMPLE_ROWS])))
        columns = sample.T[np.ptp(sample, axis=0) > 0]
        columns = columns[:: len(columns) // _SAMPLE_COLUMNS + 1]
        return float(np.median([*map(correlation_length, columns)] or [1]))

    @cached_property
    def _score_length(self) -> float:
        calibration = self.baseline.calibration
        p_values = calibration.p_values(self.fit.views)
        return correlation_length(np.log(p_values[~np.isnan(p_values)]))

    def _names(self, chosen: Flags) -> str:
        return listed([self.recordings.tables[0].columns[i] for i in np.flatnonzero(chosen)])

    def _spelled(self, rows: float) -> str:
        pace = self.recordings.pace
        return f"{rows:,.0f} rows" + (f" ({pace.spell(rows)})" if pace else "")
