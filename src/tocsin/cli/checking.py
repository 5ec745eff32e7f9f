"""Passing a recording by a monitor, chunk by chunk, and keeping only what was found."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tocsin import Backoff, Incident, Model, Outage, Result
from tocsin.cli.extent import Extent
from tocsin.cli.options import ResultOptions
from tocsin.cli.paths import check_paths
from tocsin.cli.terminal import remark
from tocsin.cli.trace import Trace
from tocsin.detection.outages import describe
from tocsin.errors import TocsinError, warn
from tocsin.learning.explanation import of_new_units
from tocsin.like_units import ranked, warnings_of
from tocsin.model import learned_by
from tocsin.monitor import check_expected, judge, remarks
from tocsin.results import band_columns
from tocsin.support.atomic import replacing
from tocsin.tables import Table

if TYPE_CHECKING:
    from tocsin.report import Report


@dataclass
class Findings:
    """What came of the rows from `first_row` on."""

    first_row: int
    has_when: bool = False
    extent: Extent = field(default_factory=Extent)
    rows_in_alarm: int = 0
    rows_unjudged: int = 0
    incidents: list[Incident] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    backoff: Backoff = field(default_factory=Backoff)

    def add(self, table: Table, result: Result) -> None:
        self.extent.add(table)
        self.backoff = result.backoff
        self.rows_in_alarm += int(result.in_alarm.sum())
        self.rows_unjudged += int(np.isnan(result.p_value).sum())
        # What still lasted at the end of the last chunk comes again in this one.
        self.incidents = [i for i in self.incidents if i.closed is not None] + result.incidents
        self.outages = [o for o in self.outages if o.end is not None] + result.outages


def prepare(recordings: Sequence[str], options: ResultOptions, model: str | None = None) -> None:
    """Refuse now what would otherwise fail after the work."""
    check_paths(recordings, {"--trace": options.trace, "--report": options.report}, model)
    if options.expected and not options.trace:
        raise TocsinError("--expected adds columns to a trace. Name its file: --trace FILE.csv.")


def with_remarks(tables: Iterable[Table]) -> Iterator[Table]:
    """The tables, with word of how they were read and of what may have been misread."""
    for table in tables:
        for note in table.notes:
            remark("Note", note)
        warn(table.warnings)
        yield table


def check(
    model: Model,
    tables: Iterable[Table],
    options: ResultOptions,
    first_row: int = 0,
    unit: str | None = None,
) -> Findings:
    """Judge consecutive tables, and write the files that `options` ask for."""
    learned, monitor = learned_by(model), model.monitor(first_row=first_row, unit=unit)
    findings = Findings(first_row, learned.condition is not None)
    if learned.units and unit not in learned.units.places:
        warn([of_new_units(learned, [unit])])
    report, wants_band = None, options.expected or bool(options.report)
    check_expected(learned, options.expected)
    with ExitStack() as stack:
        trace = Trace(stack.enter_context(replacing(options.trace))) if options.trace else None
        for table in tables:
            if options.report and report is None:
                report = _report(model, table.source)
            result = judge(monitor, table.values, table.times, table.utc, wants_band)
            findings.add(table, result)
            if trace:
                trace.add(table, result, band_columns(result) if options.expected else {})
            if report is not None:
                report.add(table, result)
    if options.report and report is not None:
        report.write(options.report)
    findings.outages.sort(key=lambda outage: (outage.start, outage.column))
    warn([*remarks(monitor), *describe(findings.outages)])
    return findings


def check_each(
    model: Model,
    tables: dict[str, Table],
    options: ResultOptions,
    source: str,
    progress: Callable[[float], None],
    first_row: int = 0,
) -> dict[str, Findings]:
    """The same for a whole table of each unit."""
    learned, found, doubts, results = learned_by(model), {}, {}, dict[str, Result]()
    if options.report:
        _report(model, source)  # which refuses now, if its extra is not installed
    check_expected(learned, options.expected)

    def run(name: str, expected: bool) -> Result:
        table, monitor = tables[name], model.monitor(first_row=first_row, unit=name)
        result = judge(monitor, table.values, table.times, table.utc, expected)
        doubts[name] = [*remarks(monitor), *describe(result.outages)]
        return result

    with ExitStack() as stack:
        trace = Trace(stack.enter_context(replacing(options.trace))) if options.trace else None
        for done, (name, table) in enumerate(tables.items(), start=1):
            result, found[name] = run(name, options.expected), Findings(first_row)
            found[name].has_when = learned.condition is not None
            found[name].add(table, result)
            results |= {name: result} if options.report else {}
            if trace:
                trace.add(table, result, band_columns(result), name)
            progress(done / len(tables))
    if options.report:
        from tocsin.report.units import MOST_UNITS, write_units

        worst = [*ranked({name: own.incidents for name, own in found.items()})][:MOST_UNITS]
        results |= {name: run(name, True) for name in worst}
        write_units(learned, tables, results, source, options.report)
    warn(warnings_of(learned, doubts))
    return found


def _report(model: Model, source: str) -> "Report":
    from tocsin.report import Report  # late, since it is slow to load and seldom asked for

    return Report(model, source=source)
