"""A history against itself: what stands out, once its seasons and relations are taken out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tocsin.bank.relation import Relation
from tocsin.expectation.expectation import Adjusted
from tocsin.expectation.fitting import fit_expectation
from tocsin.expectation.terms import Lagged
from tocsin.kernels.alarms.series import RESIDUAL, SOURCES
from tocsin.learning.normal_rows import NormalRows
from tocsin.scores.imputation import Imputer
from tocsin.scores.scaling import Scaling
from tocsin.scores.scorer import batch_rows
from tocsin.screening.findings import NEAR, Finding, Part, find
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.blas import one_thread
from tocsin.support.heap import return_freed_memory
from tocsin.support.progress import part
from tocsin.support.stretches import is_kept, runs
from tocsin.support.wording import counted, listed, option

_PASSES = 2  # the second learns without the faults that the first has found
_MOST_CELLS, _FEWEST_ROWS = 2**22, 20_000  # that are learned from
_MOST_LISTED = 20
_MARGIN = 0.1  # of a fault's length


class Survey:
    """Rows count as those of `normal.known` do."""

    def __init__(self, normal: NormalRows) -> None:
        self.normal = normal
        self._most = max(_MOST_CELLS // normal.known.values.shape[1], _FEWEST_ROWS)
        self.findings: list[Finding] = []
        for number in range(_PASSES):
            if not number or any(finding.is_fault for finding in self.findings):
                with one_thread(), part(number / _PASSES, (number + 1) / _PASSES):
                    self.findings = self._find(~self._faulty())

    @property
    def faults(self) -> tuple[str, ...]:
        """As `exclude` takes them."""
        return tuple(self.normal.recordings.span(*run) for run in runs(self._faulty()))

    def notes(self) -> Iterator[str]:
        """On leaving out the faults."""
        recordings, faults = self.normal.recordings, [f for f in self.findings if f.is_fault]
        if not faults:
            yield f"{option('clean')} found nothing that looks like a fault, and left nothing out."
            return
        rows = self._faulty()
        more = f" These are the worst {_MOST_LISTED}." if faults[_MOST_LISTED:] else ""
        yield (
            f"{option('clean')} left out what looks like {counted(len(faults), 'fault')}, in "
            f"{rows.mean():.1%} of the rows. The like of each will raise an alarm.{more}"
        )
        for fault in sorted(faults[:_MOST_LISTED], key=lambda fault: fault.start):
            names = [recordings.tables[0].columns[own.column] for own in fault.columns]
            where = recordings.where(fault.start, fault.stop) + recordings.since(fault.start)
            yield f"Left out: rows {where}, in {listed(names, most=3)}."

    def furthest(self, own: Part) -> int:
        """The row at which a part's column has gone furthest its way."""
        start, stop = own.excursion.start, own.excursion.stop
        values = self.normal.known.values[start:stop, own.column]
        return start + int(np.nanargmax(values * np.sign(own.excursion.move)))

    def lines(self, own: Part, rows: Integers) -> tuple[Floats, Floats]:
        """A part's column at these rows, and what it would have read without the excursion."""
        column, adjusted = own.column, self._adjusted(rows)
        relation, expectation = self._relation, self._expectation
        usual = np.full(adjusted.values.shape, relation.scaling.centre)
        if own.source == RESIDUAL:
            usual = relation.expected(adjusted.values)
        usual[:, column] += own.excursion.level * relation.scaling.scale[column]
        if expectation:
            usual = expectation.restored(usual, adjusted)
        return self.normal.known.values[rows, column], usual[:, column]

    def _faulty(self) -> Flags:
        """With a margin, since a fault's edges are known only roughly."""
        flags = np.zeros(len(self.normal.times), bool)
        for finding in self.findings:
            margin = NEAR + round(_MARGIN * (finding.stop - finding.start))
            flags[max(finding.start - margin, 0) : finding.stop + margin] |= finding.is_fault
        return flags

    def _find(self, sound: Flags) -> list[Finding]:
        normal, numbers = self.normal, np.arange(len(sound))
        sound = sound if sound.mean() > 0.5 else np.ones(len(sound), bool)
        sample = np.flatnonzero(sound & is_kept(numbers, min(self._most / sound.sum(), 1)))
        self._averages: dict[int, Floats] = {}  # of all the rows, by the column of the term
        self._sources = np.empty(0, np.float32)  # or the last pass's would add to the fit's memory
        with part(0, 0.3):
            known = normal.known.some(sample)
            factors = normal.knowledge.factors(normal.cycles, normal.fleet.names)
            if (fit := fit_expectation(known, factors)).has_lone_mode:
                fit = fit_expectation(known, replace(factors, seeks_modes=False))
            self._expectation, rows = fit.expectation, fit.rows
            least = fit.expectation.least_move if fit.expectation else None
            self._relation, _ = Relation.fit(rows, Imputer.fit(rows, Scaling.fit(rows, least)))
        return_freed_memory()
        self._sources = np.empty((SOURCES, rows.shape[1], len(sound)), np.float32)
        with part(0.3, 0.4):
            for start in range(0, len(sound), step := batch_rows(rows.shape[1])):
                own = slice(start, start + step)
                sources = self._relation.split(self._adjusted(numbers[own]).values)
                self._sources[..., own] = sources.transpose(1, 2, 0)
        with part(0.4, 1):
            return find(self._sources, self._relation, normal.rules(rows))

    def _adjusted(self, rows: Integers) -> Adjusted:
        known = self.normal.known._replace(averages=self._whole_averages).some(rows)
        if self._expectation:
            return self._expectation.apply(known)
        return Adjusted(known.values, np.empty(0), np.empty(0))

    def _whole_averages(self, term: Lagged) -> Floats:
        if term.column not in self._averages:
            self._averages[term.column] = self.normal.known.averages(term)
        return self._averages[term.column]
