"""Like units as a ranked list, the worst first."""

from collections.abc import Mapping

from tocsin import Incident
from tocsin.cli.checking import Findings
from tocsin.cli.spelling import moment, spell_pair
from tocsin.cli.terminal import say, say_table
from tocsin.like_units import goes_on
from tocsin.support.wording import SEVERITY, counted, listed, other_change, severity

_MOST_LISTED = 50


def say_ranking(units: Mapping[str, Findings], worst: Mapping[str, Incident | None]) -> None:
    """`worst` has each unit's worst incident, in the order of the list."""
    rows = sum(own.extent.rows for own in units.values())
    troubled = [(name, incident) for name, incident in worst.items() if incident]
    say(f"Checked {counted(rows, 'row')} of {counted(len(units), 'unit')}.")
    if troubled:
        print()
        head = "", "unit", "severity", "incidents", "the worst", "began", "signal", ""
        lines = [
            (f"{rank}.", name, *_cells(units[name], incident))
            for rank, (name, incident) in enumerate(troubled[:_MOST_LISTED], start=1)
        ]
        say_table([head, *lines], "><>><<<<")
    if more := troubled[_MOST_LISTED:]:
        print(f"  and {len(more):,} more, which --format csv lists")
    print()
    unjudged = [name for name, own in units.items() if own.rows_unjudged == own.extent.rows]
    if quiet := len(units) - len(troubled) - len(unjudged):
        say(f"No incident was found in {counted(quiet, 'other unit' if troubled else 'unit')}.")
    remarks = {
        "No row could be judged in {}.": unjudged,
        "Sensors went out of order in {}.": [name for name, own in units.items() if own.outages],
        "Frequent alarms have widened the limits of {}.": [n for n in units if units[n].backoff],
    }
    for sentence, names in remarks.items():
        if names:
            say(sentence.format(listed(names)))
    if troubled:
        say(SEVERITY)


def _cells(findings: Findings, incident: Incident) -> tuple[str, ...]:
    column = max(incident.columns, key=lambda column: column.severity or 0)
    values = "{}, expected {}".format(*spell_pair(column.observed, column.expected))
    state = "goes on" if goes_on(incident, findings.incidents) else "over"
    return (
        severity(incident.severity),
        f"{len(findings.incidents):,}",
        ", ".join(filter(None, [incident.name, state])),
        moment(incident.onset_time) if incident.onset_time else f"row {incident.onset:,}",
        column.name,
        other_change(column.change, column.word) or values,
    )
