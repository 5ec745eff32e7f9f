"""A history -> what looks wrong in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.errors import warn
from tocsin.fitting import inputs_of
from tocsin.incidents import Contribution, Incident
from tocsin.learning.normal_rows import NormalRows
from tocsin.learning.survey import Survey
from tocsin.screening.findings import Finding, Part
from tocsin.support.stretches import Stretch, times_of
from tocsin.support.wording import option

_SAMPLE = 200  # rows of an incident, whose median is its observed value


def survey(history: Any, **options: Any) -> list[Incident]:
    """List what looks wrong in a history, the worst first. It needs no normal data.

    Each signal is compared with its own level before and after, and with what the others suggest.
    A lasting change is one incident, which never closes. Others may lie within it.

    Args:
        history: Rows in time order, in any form that `fit` takes.
        options: Those of `fit` that say what you know of the plant, and how to read the data.

    >>> rows = np.random.default_rng(0).normal(size=(5000, 3))
    >>> rows[1000:1200, 2] += 8
    >>> [(incident.opened, incident.ended, incident.columns[0].name) for incident in survey(rows)]
    [(1000, 1200, '2')]
    """
    surveyed = Surveyed.of(history, options)
    return [*map(surveyed.incident, surveyed.findings)]


@dataclass(frozen=True)
class Surveyed:
    """A survey's findings in the user's terms."""

    survey: Survey
    warnings: list[str]

    @classmethod
    def of(cls, history: Any, options: dict[str, Any]) -> "Surveyed":
        normal = NormalRows.of(inputs_of(history, options))
        doubts = [
            *dict.fromkeys(doubt for own in normal.recordings.tables for doubt in own.warnings)
        ]
        doubts += [
            f"{option('exclude')} has {span}, which holds no row." for span in normal.idle_spans
        ]
        warn(doubts)
        return cls(Survey(normal), doubts)

    @property
    def findings(self) -> list[Finding]:
        return self.survey.findings

    @cached_property
    def clock(self) -> Clock:
        """For all the rows of the history, counted on from one recording to the next."""
        tables = self.survey.normal.recordings.tables
        times = times_of([Stretch(table.values, table.times) for table in tables])
        return Clock(0, None if np.isnat(times).all() else times, tables[0].utc)

    def rows(self, finding: Finding) -> tuple[int, int]:
        """Its first and its last."""
        numbers = self.survey.normal.recordings.numbers
        return numbers.item(finding.start), numbers.item(finding.stop - 1)

    def incident(self, finding: Finding) -> Incident:
        first, last = self.rows(finding)
        end = None if finding.stop == len(self.survey.normal.times) else last + 1
        start_time, end_time = self.clock(first), None if end is None else self.clock(end)
        return Incident(
            onset=first,
            opened=first,
            closed=end,
            columns=[self._contribution(finding, part) for part in finding.columns],
            onset_time=start_time,
            opened_time=start_time,
            closed_time=end_time,
            ended=end,
            ended_time=end_time,
            severity=finding.columns[0].excursion.size,
        )

    def _contribution(self, finding: Finding, part: Part) -> Contribution:
        survey, own, recordings = self.survey, part.excursion, self.survey.normal.recordings
        name, share = recordings.tables[0].columns[part.column], own.size / finding.weight
        peak = survey.furthest(part)
        rows = np.append(
            peak, np.arange(own.start, own.stop, (own.stop - own.start) // _SAMPLE + 1)
        )
        observed, expected = survey.lines(part, rows)
        return Contribution(
            name,
            share,
            float(np.nanmedian(observed)),
            float(np.nanmedian(expected)),
            peak=observed.item(0),
            onset=recordings.numbers.item(own.start),
            severity=own.size,
        )
