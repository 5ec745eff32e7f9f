"""tocsin backtest"""

from typing import TYPE_CHECKING, Annotated

from tocsin.cli.options import (
    Format,
    History,
    ModelOptions,
    ReadOptions,
    ReportPath,
    panel,
    typed_rows,
)
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.spelling import moment
from tocsin.cli.terminal import as_csv, print_json, say, say_table
from tocsin.support.progress import reporting

if TYPE_CHECKING:
    from tocsin.backtesting import Backtest
    from tocsin.formats.json_records import Record

EXAMPLES = """
tocsin backtest pump.csv
tocsin backtest pump.csv --learn 1000 --periods 1000,10000 --report backtest.html
tocsin backtest pump.csv --log work.csv --periods 7d,30d,1y --lead 5min
"""
_MOST_EVENTS = 20
_backtest = panel("Backtest")


def backtest(
    files: History,
    *,
    log: Annotated[
        str | None, _backtest("FILE", "Known events, each with a start and an end.")
    ] = None,
    learn: Annotated[
        str | None, _backtest("LENGTH", "Rows or a duration to learn from; by default a third.")
    ] = None,
    periods: Annotated[
        list[str] | None, _backtest("LENGTHS", "False-alarm periods to try, such as 7d,30d.")
    ] = None,
    lead: Annotated[
        str | None, _backtest("LENGTH", "An alarm so long before an event has found it too.")
    ] = None,
    report: ReportPath = None,
    format: Format = "text",
    fitting: ModelOptions,
    reading: ReadOptions,
) -> None:
    """Show what a model would have said of a history, at several false-alarm periods."""
    from tocsin.backtesting import Backtest
    from tocsin.cli.paths import check_paths, with_logs

    check_paths(with_logs(files, [log or "", *(fitting.exclude or ())]), {"--report": report})
    lengths = periods and [part for own in periods for part in typed_rows(own).split(",")]
    options = fitting.given() | reading.given()
    with working(LEARNING) as progress, reporting(progress):
        test = Backtest.run(files, log, typed_rows(learn), lengths, typed_rows(lead), options)
        if report:
            from tocsin.report.backtest import write_backtest

            write_backtest(test, report)
    if format == "json":
        print_json(_record(test))
    elif format == "csv":
        frame = test.to_frame().drop("warnings")
        print(as_csv([frame.columns, *frame.rows()]), end="")
    else:
        _as_text(test)
        if report:
            say(f"The charts are in {report}.")


def _as_text(test: "Backtest") -> None:
    history, clock = test.history, test.clock
    judged = len(history.values) - test.first_row
    since = f", from {moment(time)}" if (time := clock(test.first_row)) else ""
    say(f"Learned from the first {test.first_row:,} rows of {history.source}.")
    say(f"Judged the other {judged:,}{since}.")
    say()
    say_table(test.table, "<" + ">" * (len(test.table[0]) - 1))
    say(test.key)
    if test.events:
        say()
        lines = [["logged event", "", *(test.spell(trial.period) for trial in test.trials)]]
        for number, event in enumerate(test.events[:_MOST_EVENTS]):
            began = (
                moment(time) if (time := clock(event.rows.start)) else f"row {event.rows.start:,}"
            )
            warned = (test.warned(trial.warnings[number]) for trial in test.trials)
            lines.append([began, event.span.text[:30], *warned])
        say_table(lines, "<<" + ">" * len(test.trials))
        if more := len(test.events[_MOST_EVENTS:]):
            print(f"  and {more:,} more, which --report and --format json list")
    say()
    say(test.verdict[0].upper() + test.verdict[1:])


def _record(test: "Backtest") -> "Record":
    from tocsin.formats.json_records import incident_record

    periods = [
        line | {"unexplained_incidents": [*map(incident_record, trial.unexplained)]}
        for line, trial in zip(test.to_frame().to_dicts(), test.trials, strict=True)
    ]
    events = [
        {"first_row": own.rows.start, "last_row": own.rows[-1], "text": own.span.text}
        for own in test.events
    ]
    rows = {"rows": len(test.history.values), "first_judged": test.first_row}
    return rows | {"events": events, "periods": periods}
