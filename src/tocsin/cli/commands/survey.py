"""tocsin survey"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from tocsin.cli.options import Format, History, KnownOptions, ReadOptions, ReportPath, results
from tocsin.cli.progress import working
from tocsin.cli.spelling import moment, percent, span, spell_pair
from tocsin.cli.terminal import as_csv, escape_formula, print_json, say, say_table
from tocsin.support.progress import reporting

if TYPE_CHECKING:
    from tocsin.formats.json_records import Record
    from tocsin.screening.findings import Finding
    from tocsin.surveying import Surveyed

EXAMPLES = """
tocsin survey pump.csv
tocsin survey pump.csv --report survey.html -o faults.csv
"""
_MOST_COLUMNS = 3


def survey(
    files: History,
    *,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            help="Write them all, to edit and to give to fit --exclude.",
            rich_help_panel="Results",
        ),
    ] = None,
    report: ReportPath = None,
    top: Annotated[int, results("N", "How many to show as text.")] = 10,
    format: Format = "text",
    known: KnownOptions,
    reading: ReadOptions,
) -> None:
    """List what looks wrong in a history, the worst first. Needs no normal data."""
    from tocsin.cli.paths import check_paths, with_logs
    from tocsin.support.atomic import replacing
    from tocsin.surveying import Surveyed

    check_paths(with_logs(files, known.exclude), {"--output": output, "--report": report})
    with working("Surveying") as progress, reporting(progress):
        surveyed = Surveyed.of(files, known.given() | reading.given())
        tables = surveyed.survey.normal.recordings.tables
        source = tables[0].source if len(tables) == 1 else f"{len(tables):,} recordings"
        if output:
            with replacing(output) as file:  # the mark tells a spreadsheet the encoding
                file.write(as_csv(_lines(surveyed)).encode("utf-8-sig"))
        if report:
            from tocsin.report.survey import write_survey

            write_survey(surveyed, source, report)
    if format == "json":
        records = [_record(surveyed, finding) for finding in surveyed.findings]
        print_json({"rows": surveyed.survey.normal.recordings.length, "incidents": records})
    elif format == "csv":
        print(as_csv(_lines(surveyed)), end="")
    else:
        _as_text(surveyed, source, max(top, 0))
        if report:
            say(f"The charts are in {report}.")
        if output:
            say(f'{output} lists them all. Set its column "exclude", and give it to fit --exclude.')


def _as_text(surveyed: "Surveyed", source: str, top: int) -> None:
    from tocsin.support.wording import counted

    findings, count = surveyed.findings, surveyed.survey.normal.recordings.length
    start, end = surveyed.clock(0), surveyed.clock(count - 1)
    when = f", {span(start, end)}" if start and end else ""
    say(f"Surveyed {counted(count, 'row')} of {source}{when}.")
    for rank, finding in enumerate(findings[:top], start=1):
        incident, (first, last) = surveyed.incident(finding), surveyed.rows(finding)
        where = f"rows {first:,} to {'the end' if incident.ended is None else f'{last:,}'}"
        if (start := incident.onset_time) and (end := surveyed.clock(last)):
            where = f"{moment(start)} to {moment(end, start.date())} ({where})"
        print(f"\n{rank}. {where}: {finding.verdict}")
        lines = []
        for column in incident.columns[:_MOST_COLUMNS]:
            values = "{}, expected {}, peak {}".format(
                *spell_pair(column.observed, column.expected, column.peak or 0.0)
            )
            lines.append((column.name, percent(column.share), values))
        if others := incident.columns[_MOST_COLUMNS:]:
            lines.append((counted(len(others), "other"), percent(sum(c.share for c in others)), ""))
        say_table(lines, "<><")
    say()
    if not findings:
        say("Nothing stands out.")
        return
    shown = f" These are the worst {top:,}." if 0 < top < len(findings) else ""
    faults = sum(finding.is_fault for finding in findings)
    say(f"{counted(len(findings), 'finding')}.{shown} fit --clean would leave out {faults:,}.")
    if any(finding.is_lasting for finding in findings[:top]):
        say("After a lasting change, learn from the rows on the side of it that is normal now.")


def _record(surveyed: "Surveyed", finding: "Finding") -> "Record":
    from tocsin.formats.json_records import incident_record

    return incident_record(surveyed.incident(finding)) | {"verdict": finding.verdict}


def _lines(surveyed: "Surveyed") -> Iterator[Sequence[object]]:
    yield (
        "exclude",
        "start",
        "end",
        "verdict",
        "weight",
        "signal",
        "observed",
        "expected",
        "peak",
        "others",
    )
    for finding in surveyed.findings:
        top, *others = surveyed.incident(finding).columns
        ends = (
            row if (time := surveyed.clock(row)) is None else time for row in surveyed.rows(finding)
        )
        yield (
            "yes" if finding.is_fault else "no",
            *ends,
            finding.verdict,
            round(finding.weight, 1),
            escape_formula(top.name),
            *(f"{value:.7g}" for value in (top.observed, top.expected, top.peak)),
            escape_formula(", ".join(column.name for column in others[:10])),
        )
