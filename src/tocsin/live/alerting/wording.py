"""The messages that people get: a title, and a few lines."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from tocsin.charts.parts import shortened
from tocsin.formats.json_records import Record
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.live.state.status import Chain, Status
from tocsin.report import sentences
from tocsin.support.wording import chief, counted, is_broad, ordinal, other_change, severity

_THIN = 1 / 3  # of the signals missing, for an end to be in doubt
_OUTAGES = {
    "missing": "has stopped giving values",
    "frozen": "is frozen at one value",
    "rounded": "keeps repeating its values",
}
_TROUBLES = {  # the title as it is raised, and as it is cleared
    "SourceFailing": ("Tocsin cannot read its source", "Tocsin reads its source again"),
    "NoRows": ("Tocsin has judged no row since it started", "Tocsin is getting rows"),
    "TocsinStopped": ("Tocsin has stopped", "Tocsin is running again"),
}
# After these marks a chat would go on to read a mention, a link or a tag.
_ACTIVE = re.compile(r"(?<=[@&])|(?<=\])(?=\()|(?<=:)(?=//)|(?<=www)(?=\.)", re.IGNORECASE)
_ANGLES = str.maketrans("<>", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}\u203a")


class Text(NamedTuple):
    title: str
    body: str


def inert(text: str) -> str:
    r"""Users' text, which then looks the same but does nothing in a chat or a mail.

    >>> print(ascii(inert("@channel <!here> [a](http://b)")))
    '@\u200bchannel \u2039!here\u203a [a]\u200b(http:\u200b//b)'
    """
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return _ACTIVE.sub("\N{ZERO WIDTH SPACE}", printable.translate(_ANGLES))


def opened(stream: str, incident: Record, chain: Chain, repeats: int, has_page: bool) -> Text:
    lines = [
        f"It began at about {_when(incident, 'onset')}, and the alarm was raised at "
        f"{_when(incident, 'opened')}."
    ]
    if broad(incident):
        change = incident["columns"][0].get("change", "level")
        how = "" if change == "level" else f", to {change}"
        lines.append(f"A broad change{how}: the blame is spread over many columns.")
    for column in shown(incident):
        lines.append(
            f"{column_line(column)} ({sentences.percent(column['share'] or 0)} of the blame)"
        )
    if (size := incident.get("severity")) is not None:
        like = f" It is the {ordinal(repeats)} like this." * (repeats > 1)
        lines.append(f"Severity {severity(size)}, where 1 is the edge of a signal's band.{like}")
    if is_further := chain.length > 1:
        lines.append(
            f"This is incident {chain.length:,} of a chain, and takes the place of the one before. "
            f"The stream has been in alarm since {_when(chain._asdict(), 'opened')}."
        )
    mend = "accept it on the status page, or " * has_page
    lines.append(f"If the change is here to stay, {mend}save a new model over the old one.")
    title = "Further change" if is_further else "Incident"
    name = f": {inert(name)}" if (name := incident.get("name")) else ""
    return Text(f"{title} in {inert(stream)}{name}", "\n".join(lines))


def shown(incident: Record, most: int = 5) -> list[Record]:
    """The columns that are worth a line. A broad change has only those that are far off."""
    columns = incident["columns"]
    sizes = [column.get("severity") for column in columns]
    places = chief([column["share"] or 0 for column in columns], sizes, most)
    return [columns[n] for n in places if not broad(incident) or (sizes[n] or 0) > WELL_BEYOND]


def column_line(column: Record) -> str:
    values = inert(remark(column)) or "{}, expected {}".format(*readings(column))
    return f"{_name(column['name'])}: {values}"


def superseded(stream: str) -> Text:
    body = "The stream is still in alarm. The next alert of the chain takes this one's place."
    return Text(f"Incident in {inert(stream)} gave way to a further change", body)


def closed(stream: str, incident: Record | None, chain: Chain | None) -> Text:
    title = resolved(stream)
    if incident is None:
        body = "The stream starts afresh, with a new normal."
    elif incident.get("refitted"):
        body = f"The stream has a new model since {_when(incident, 'closed')}."
    elif incident["accepted"]:
        body = f"The change was accepted as the new normal at {_when(incident, 'closed')}."
    else:
        mark = "closed" if incident.get("ended") is None else "ended"
        whole = length(incident | (chain._asdict() if chain else {}))
        body = f"Back to normal since {_when(incident, mark)}. It was in alarm for {whole}."
        if missing := incident.get("missing"):
            names = ", ".join(map(_name, missing[:5])) + " and more" * bool(missing[5:])
            lack = f"{len(missing):,} of {counted(incident['watched'], 'signal')} had no value"
            blamed = {column["name"] for column in shown(incident)} & {*missing}
            if blamed or len(missing) >= _THIN * incident["watched"]:
                title = f"Closed, but not known to be over: incident in {inert(stream)}"
                body = f"The alarm ended at {_when(incident, 'closed')}, after {whole}. But {lack}"
                body += f" then ({names}), so the fault may still be there."
            else:
                body += f" But {lack}, and could not be judged: {names}."
    if chain and chain.length > 1:
        body += f" That ends a chain of {chain.length:,} incidents."
    return Text(title, body)


def resolved(stream: str) -> str:
    return f"Resolved: incident in {inert(stream)}"


def emptied(stream: str, start: int) -> Text:
    body = f"Rows arrive, but none has had a value since row {start:,}. Nothing is judged."
    return Text(f"Sensor outage in {inert(stream)}: all signals", body)


def filled(stream: str) -> Text:
    return Text(f"Resolved: sensor outage in {inert(stream)}: all signals", "Values are back.")


def outage(stream: str, found: Record) -> Text:
    noticed = found["noticed_time"] and f", and was noticed at {moment(found['noticed_time'])}"
    return Text(
        f"Sensor outage in {inert(stream)}: {_name(found['column'])}",
        f"{_name(found['column'])} {_OUTAGES[found['kind']]}. That began at row "
        f"{found['start']:,}{noticed or ''}.",
    )


def restored(stream: str, found: Record) -> Text:
    title = f"Resolved: sensor outage in {inert(stream)}: {_name(found['column'])}"
    return Text(title, f"It ended at row {found['end']:,}.")


def silent(status: Status, event: Record) -> Text:
    since = sentences.moment(datetime.fromtimestamp(int(status.received), UTC))
    body = f"No row has been judged since {since}."
    if not status.rows:
        body = f"No row was ever judged, and Tocsin has been waiting since {since}."
    if event["reason"]:
        body += f" Rows arrive, but the last was refused: {inert(event['reason'])}"
    return Text(f"{inert(status.name)} is silent", body)


def resumed(stream: str) -> Text:
    return Text(f"Resolved: {inert(stream)} is sending again", "Its rows are judged again.")


def unfitted(stream: str, event: Record) -> Text:
    body = f"{inert(event['reason'])} The stream is not watched, and goes on learning."
    return Text(f"{inert(stream)} could not learn its model", body)


def learned(stream: str) -> Text:
    return Text(f"Resolved: {inert(stream)} has its model", "It is watched from now on.")


def forgotten(stream: str) -> Text:
    return Text(f"{inert(stream)} is no longer watched", "Its alerts end here.")


def trouble(name: str, reason: str) -> Text:
    return Text(_TROUBLES[name][0], inert(reason))


def mended(name: str) -> Text:
    return Text(f"Resolved: {_TROUBLES[name][1]}", "The trouble is over.")


def moment(time: str) -> str:
    return sentences.moment(datetime.fromisoformat(time))


def span(seconds: float) -> str:
    start = datetime(2000, 1, 1)
    return sentences.duration(start, start + timedelta(seconds=min(seconds, 1e10))) or "0 s"


def length(incident: Record) -> str:
    """Of a closed incident: by the rows' own clock if that tells, and else in rows."""
    times = [incident["opened_time"], incident["closed_time"]]
    start, end = (time and datetime.fromisoformat(time).replace(tzinfo=None) for time in times)
    return sentences.duration(start, end) or counted(incident["closed"] - incident["opened"], "row")


def broad(incident: Record) -> bool:
    return is_broad([column["share"] or 0 for column in incident["columns"]])


def remark(column: Record) -> str:
    """What to say in place of its two values, if anything. Older records lack these fields."""
    return other_change(column.get("change", "level"), column.get("word"))


def readings(column: Record) -> list[str]:
    """Its observed and expected values, and its peak if that adds to them."""
    pair = (math.nan if column[name] is None else column[name] for name in ("observed", "expected"))
    return sentences.figures(next(pair), next(pair), column.get("peak"))


def _when(incident: Record, mark: str) -> str:
    time = incident[f"{mark}_time"]
    return moment(time) if time else f"row {incident[mark]:,}"


def _name(column: str) -> str:
    return inert(shortened(column))
