"""Findings as text, JSON or CSV."""

import shlex
from collections.abc import Mapping, Sequence
from datetime import date, datetime

import typer

from tocsin import Contribution, Incident, Outage
from tocsin.cli.checking import Findings
from tocsin.cli.options import ResultOptions
from tocsin.cli.ranking import say_ranking
from tocsin.cli.spelling import moment, percent, spell_pair
from tocsin.cli.terminal import as_csv, escape_formula, plain, print_json, say, say_table
from tocsin.formats.json_records import Record, backoff_record, incident_record, outage_record
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.like_units import ranked, worst_of
from tocsin.support.wording import chief, counted, is_broad, other_change, quoted, severity

_MOST_OUTAGES = 20
_MOST_IN_FULL = 3  # units; of more, only the ranking is shown
_CSV_COLUMNS = 3
_CSV_FIELDS = ("onset", "opened", "closed", "onset_time", "opened_time", "closed_time", "accepted")
# These come after the blame, for scripts that count columns.
_CSV_LAST = ("superseded", "ended", "ended_time", "severity", "like", "name")
_CSV_LAST_PARTS = ("peak", "onset", "severity")


def print_findings(findings: Findings, options: ResultOptions) -> None:
    """Print the findings, and end the command if they are to fail it."""
    {"text": _as_text, "json": _as_json, "csv": _as_csv}[options.format](findings)
    if options.report and options.format == "text":
        say(f"The charts are in {options.report}.")
    if options.fail_on_incident and findings.incidents:
        raise typer.Exit(1)


def print_streams(streams: Mapping[str, Findings], options: ResultOptions) -> None:
    """The same for like units, the worst first."""
    worst = ranked({name: own.incidents for name, own in streams.items()})
    streams = {name: streams[name] for name in worst}
    if options.format == "json":
        print_json({"streams": [{"stream": name, **_record(own)} for name, own in streams.items()]})
    elif options.format == "csv":
        tables = {name: _csv_rows(own) for name, own in streams.items()}
        rows = [[escape_formula(name), *row] for name, own in tables.items() for row in own[1:]]
        _print_csv([["stream", *next(iter(tables.values()))[0]], *rows])
    else:
        say_ranking(streams, worst)
        if len(streams) <= _MOST_IN_FULL:
            for own in streams.values():
                print()
                _as_text(own)
        elif worst[first := next(iter(worst))]:
            say(f"For all of one unit's incidents, add --unit {shlex.quote(first)}")
        if options.report:
            say(f"The charts are in {options.report}.")
    if options.fail_on_incident and any(own.incidents for own in streams.values()):
        raise typer.Exit(1)


def say_incidents(incidents: Sequence[Incident], known_day: date | None = None) -> None:
    numbers = {incident.opened: count for count, incident in enumerate(incidents, start=1)}
    for count, incident in enumerate(incidents, start=1):
        follows = count > 1 and incidents[count - 2].superseded
        name = f"Incident {count}{f', during {count - 1}' if follows else ''}"
        print(f"\n{name}   {_timeline(incident, known_day)}")
        likes = [f"the fault {quoted(incident.name)}"] if incident.name else []
        likes += [f"incident {numbers[incident.like]}"] if incident.like in numbers else []
        like = f" It is like {' and '.join(likes)}." if likes else ""
        _say_blame(incident.columns)
        print(f"  Severity {severity(incident.severity)}.{like}")


def _as_text(findings: Findings) -> None:
    extent, learned = findings.extent, findings.first_row
    if learned:
        say(f"Learned from the first {learned:,} rows of {extent.source}.")
        say(f"Checked the other {counted(extent.rows, 'row')}{extent.when}.")
    else:
        say(f"Checked {counted(extent.rows, 'row')} of {extent.source}{extent.when}.")
    days = {time.date() for time in (extent.start, extent.end) if time}
    known_day = days.pop() if len(days) == 1 else None
    say_incidents(findings.incidents, known_day)
    _say_outages(findings.outages, known_day)
    say()
    say(_verdict(findings))
    if findings.backoff:
        say(str(findings.backoff))
    if findings.incidents and findings.incidents[-1].closed is None:
        say("If the last change is the new normal, fit on rows from after it, or use --adapt.")


def _verdict(findings: Findings) -> str:
    rows, incidents = findings.extent.rows, findings.incidents
    if findings.rows_unjudged == rows:
        return "Nothing could be judged: no row had values."
    text = "No incident was found."
    if incidents:
        share = percent(findings.rows_in_alarm / rows)
        text = f"{counted(len(incidents), 'incident')}, with {share} of the rows in alarm."
    if incidents[1:] and (worst := worst_of(incidents)):
        text += f" The worst is incident {[own is worst for own in incidents].index(True) + 1}."
    if sensors := {outage.column for outage in findings.outages}:
        text += f" {counted(len(sensors), 'sensor')} went out of order."
    if findings.rows_unjudged:
        why = (
            "did not meet --when, or had no values"
            if findings.has_when
            else "had no values to judge"
        )
        text += f" {counted(findings.rows_unjudged, 'row')} {why}."
    return text


def _timeline(incident: Incident, known_day: date | None) -> str:
    day = incident.opened_time and incident.opened_time.date()

    def at(row: int, time: datetime | None) -> str:
        return moment(time, day) if time else f"row {row:,}"

    opened = f"row {incident.opened:,}"
    if incident.opened_time:
        opened = f"{moment(incident.opened_time, known_day)} ({opened})"
    ending = "still open at the end"
    if incident.closed is not None:
        how = "accepted as the new normal" if incident.accepted else "closed"
        if incident.superseded:
            how = "gave way to a further change"
        elif incident.ended is not None:
            how = f"ended {at(incident.ended, incident.ended_time)}, closed"
        ending = f"{how} {at(incident.closed, incident.closed_time)}"
    return f"opened {opened}, began about {at(incident.onset, incident.onset_time)}, {ending}"


def _say_blame(columns: Sequence[Contribution]) -> None:
    shares = [column.share for column in columns]
    shown = [columns[n] for n in chief(shares, [column.severity for column in columns])]
    if is_broad(shares):
        most = f"{plain(columns[0].name)} has the most, with {percent(columns[0].share)}"
        how = "" if columns[0].change == "level" else f", to {columns[0].change}"
        print(f"  A broad change{how}: the blame is spread over {len(columns):,} columns; {most}.")
        shown = [column for column in shown if (column.severity or 0) > WELL_BEYOND]
    has_order = len({column.onset for column in shown} - {None}) > 1
    rows = [(own.name, percent(own.share), _values(own, has_order)) for own in shown]
    if (rest := 1 - sum(column.share for column in shown)) >= 0.25 and not is_broad(shares):
        rows.append((f"{len(columns) - len(shown):,} others", percent(rest), ""))
    say_table(rows, "<><")


def _values(column: Contribution, with_onset: bool) -> str:
    observed, expected, peak = spell_pair(column.observed, column.expected, column.peak or 0.0)
    peak = f", peak {peak}" if column.peak is not None and peak != observed else ""
    since = f", from row {column.onset:,}" if with_onset and column.onset is not None else ""
    values = other_change(column.change, column.word) or f"{observed}, expected {expected}{peak}"
    return values + since


def _say_outages(outages: Sequence[Outage], known_day: date | None) -> None:
    def rows(outage: Outage) -> str:
        last = "the end" if outage.end is None else f"row {outage.end - 1:,}"
        noticed = (
            f", noticed {moment(outage.noticed_time, known_day)}" if outage.noticed_time else ""
        )
        return f"from row {outage.start:,} to {last}{noticed}"

    if outages:
        print("\nSensors out of order")
        say_table(((o.column, o.kind, rows(o)) for o in outages[:_MOST_OUTAGES]), "<<<")
    if len(outages) > _MOST_OUTAGES:
        print(f"  and {len(outages) - _MOST_OUTAGES:,} more, which --format json lists")


def _as_json(findings: Findings) -> None:
    print_json(_record(findings))


def _record(findings: Findings) -> Record:
    return {
        "rows": findings.first_row + findings.extent.rows,
        "incidents": [incident_record(incident) for incident in findings.incidents],
        "outages": [outage_record(outage) for outage in findings.outages],
        "backoff": backoff_record(findings.backoff),
    }


def _as_csv(findings: Findings) -> None:
    _print_csv(_csv_rows(findings))


def _csv_rows(findings: Findings) -> list[Sequence[object]]:
    parts = ("column", "share", "observed", "expected")

    def heads(names: Sequence[str]) -> list[str]:
        return [f"{name}_{rank + 1}" for rank in range(_CSV_COLUMNS) for name in names]

    header = ["incident", *_CSV_FIELDS, *heads(parts), *_CSV_LAST, *heads(_CSV_LAST_PARTS)]
    rows: list[Sequence[object]] = [header]
    for count, incident in enumerate(findings.incidents, start=1):
        record: Record = incident_record(incident) | {"incident": count}
        record |= {"accepted": int(incident.accepted), "superseded": int(incident.superseded)}
        record |= {"name": incident.name and escape_formula(incident.name)}
        for rank, column in enumerate(record["columns"][:_CSV_COLUMNS], start=1):
            column["column"] = escape_formula(column["name"])
            record |= {f"{part}_{rank}": value for part, value in column.items()}
        rows.append([record.get(name) for name in header])
    return rows


def _print_csv(rows: Sequence[Sequence[object]]) -> None:
    print(as_csv(rows), end="")
