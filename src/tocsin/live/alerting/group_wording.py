"""The messages about several alerts of one kind."""

from collections.abc import Iterable, Sequence

from tocsin.formats.json_records import Record
from tocsin.live.alerting import wording
from tocsin.live.alerting.causes import Cause
from tocsin.live.alerting.wording import Text, inert
from tocsin.live.sinks.sink import Notice
from tocsin.support.wording import counted, in_natural_order, severity

_IN_TITLE, _IN_DETAIL, _NAMED = 3, 5, 40  # streams
_ADVICE = {
    "SensorOutage": "Rows are judged on the signals that are left.",
    "StreamSilent": "No row has been judged for a while. Look for a cause that they share.",
    "LearningFailed": "They are not watched, and go on learning. Their pages say why.",
}


def raised(
    name: str, entries: Sequence[tuple[str, Record, Record]], kind: str, before: int
) -> Text:
    """Each entry is a stream, the alert's details and any incident. The worst is first."""
    streams = [*dict.fromkeys(stream for stream, _, _ in entries)]
    if name == "Incident":
        worst = {stream: incident for stream, _, incident in reversed(entries)}
        lines = [f"The last message told of {before:,}."] if before else []
        lines += [_line(stream, worst[stream]) for stream in streams[:_IN_DETAIL]]
        lines += [f"And {_names(streams[_IN_DETAIL:])}."] if streams[_IN_DETAIL:] else []
        lines.append("A different fault in any of them will get a message of its own.")
        kind = ", ".join([*{own.get("name") or "" for own in worst.values()} - {""}][:1]) or kind
    else:
        lines = [*_sensors(entries), f"In {_names(streams)}." * bool(streams[_IN_TITLE:])]
        lines.append(_ADVICE[name])
    return Text(_title(name, [own[:2] for own in entries], kind), "\n".join(filter(None, lines)))


def ended(
    name: str, entries: Sequence[tuple[str, Record, Notice | None, bool]], kind: str, is_all: bool
) -> Text:
    """Each is a stream, the alert's details, any notice of its end, and whether it gave way."""
    further = {stream for stream, _, notice, gave_way in entries if gave_way and not notice}
    lasting = {stream for stream, _, notice, gave_way in entries if not (notice or gave_way)}
    unseen = {
        stream for stream, _, end, _ in entries if end and end.title != wording.resolved(stream)
    }
    over = [entry[:2] for entry in entries if entry[2]]
    done = [*dict.fromkeys(stream for stream, _ in over if stream not in lasting)]
    lines = [*_sensors(over)] if name == "SensorOutage" else []
    if name != "Incident":
        done, unseen = [*dict.fromkeys(stream for stream, _ in over)], set()
    remarks = {
        "It has ended in {}.": done,
        "Too many signals are missing to be sure of that in {}.": unseen,
        "It goes on in {}.": lasting,
        "Still in alarm, with a further change: {}.": further - lasting,
    }
    lines += [text.format(_names(streams)) for text, streams in remarks.items() if streams]
    title = _title(name, [own[:2] for own in entries], kind)
    head = "Resolved" if is_all else "Partly resolved"
    head = head if over else "Gave way to further changes"
    return Text(f"{head}: {title[0].lower()}{title[1:]}", "\n".join(lines))


def _title(name: str, entries: Sequence[tuple[str, Record]], kind: str) -> str:
    streams = {stream for stream, _ in entries}
    where = counted(len(streams), "stream")
    if len(streams) <= _IN_TITLE:
        where = _names(streams) if len(streams) == 1 else f"{where} ({_names(streams)})"
    match name:
        case "Incident":
            return f"Incidents in {where}: {inert(kind[:200])}"
        case "SensorOutage":
            count = len({(stream, detail["column"]) for stream, detail in entries})
            return f"{counted(count, 'sensor outage')} in {where}"
        case "StreamSilent":
            return f"Silence in {where}"
    return f"No model could be learned in {where}"


def _line(stream: str, incident: Record) -> str:
    """With the columns that have moved furthest in it, and not in an earlier one of its chain."""
    by_name = {column["name"]: column for column in incident["columns"]}
    moved = [by_name[name] for name, _ in Cause.of(incident).moves[:2] if name in by_name]
    columns = [*map(wording.column_line, moved or wording.shown(incident, most=2))]
    size = f"severity {severity(incident.get('severity'))}"
    return f"{inert(stream)}: {'; '.join([size, *columns])}"


def _sensors(entries: Iterable[tuple[str, Record] | tuple[str, Record, Record]]) -> list[str]:
    details = [entry[1] for entry in entries if "column" in entry[1]]
    columns = {detail["column"] or "all signals" for detail in details}
    return [f"{details[0]['kind'].capitalize()}: {_names(columns)}."] if details else []


def _names(names: Iterable[str]) -> str:
    ordered = sorted(names, key=in_natural_order)
    parts = [inert(name[:80]) for name in ordered[:_NAMED]]
    parts += [f"{len(ordered) - _NAMED:,} more"] if ordered[_NAMED:] else []
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
