"""The sentences and numbers on the page."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate, pairwise

from tocsin.charts.parts import shortened
from tocsin.incidents import Incident
from tocsin.learning.learned import Learned
from tocsin.report.digest import Digest
from tocsin.support.wording import counted, is_broad

_UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def verdict(digest: Digest) -> tuple[str, str]:
    """What happened, in one sentence: its head, and the rest."""
    rows, incidents = len(digest.rows), digest.selection.listed()
    if not rows:
        return "Nothing to judge", "there are no rows."
    if not incidents:
        return _no_incident(digest)
    last = incidents[max(incidents)]
    if digest.selection.count == 1:
        ending = f"stayed in alarm for {length(last, digest)}"
        if last.closed is None:
            ending = "is still open at the last row"
        elif last.accepted:
            ending = f"became the new normal after {length(last, digest)}"
        return "One incident", f"it {beginning(last)}, and {ending}."
    worst = incidents[digest.worst()]
    ending = ""
    if last.closed is None:
        ending = f", and {'is' if last is worst else 'the last is'} still open"
    return counted(digest.selection.count, "incident"), f"the worst {beginning(worst)}{ending}."


def _no_incident(digest: Digest) -> tuple[str, str]:
    judged = len(digest.rows) - digest.unjudged
    if not judged:
        return "Nothing to judge", "no row has values to go on."
    rest = f"in {counted(judged, 'row')}, nothing passed its limits"
    if digest.unjudged:
        rest += f" ({digest.unjudged:,} more gave nothing to go on)"
    if sensors := {total.first.column for total in digest.outage_totals()}:
        rest += f", but {counted(len(sensors), 'sensor')} had an outage"
    return "No incidents", f"{rest}."


def beginning(incident: Incident) -> str:
    when = moment(incident.onset_time) if incident.onset_time else f"row {incident.onset:,}"
    if is_broad([column.share for column in incident.columns]):
        return f"began at about {when}, broadly, over many columns"
    names = [f"“{shortened(column.name)}”" for column in incident.columns[:2]]
    for count, share in enumerate(accumulate(c.share for c in incident.columns[:2]), start=1):
        if share > 0.5:
            return f"began at about {when}, mostly in {' and '.join(names[:count])}"
    return f"began at about {when}" + (f", in several columns led by {names[0]}" if names else "")


def sensitivities(learned: Learned) -> list[tuple[str, ...]]:
    """Each judged column's name, the ends of its normal range, and its sensitivity."""
    least = learned.sensitivity if learned.baseline.bank else {}
    return [
        (name, *readings(*ends), rough(least[name]))
        for name, ends in zip(learned.columns, learned.normal_range.T.tolist(), strict=True)
        if name in least
    ]


def rough(value: float) -> str:
    """To two digits, and without zeros that would claim more.

    >>> rough(0.03712), rough(3.04), rough(12345), rough(math.inf)
    ('0.037', '3', '12,000', 'none')
    """
    return f"{float(f'{value:.2g}'):,.12g}" if math.isfinite(value) else "none"


def broad(incident: Incident) -> bool:
    return is_broad([column.share for column in incident.columns])


def length(incident: Incident, digest: Digest) -> str:
    """How long it was in alarm: by the clock if that tells, and else in rows."""
    end = digest.last_time if incident.closed is None else incident.closed_time
    return duration(incident.opened_time, end) or counted(digest.rows_in_alarm(incident), "row")


def duration(start: datetime | None, end: datetime | None) -> str:
    """In the two largest units, and empty unless time has passed.

    >>> [duration(datetime(2024, 1, 1), datetime(2024, 1, *end)) for end in [(1, 0, 7, 20), (3, 0)]]
    ['7 min 20 s', '2 d']
    """
    if start is None or end is None or end <= start:
        return ""
    seconds = (end - start).total_seconds()
    for (unit, size), (small_unit, small_size) in pairwise(_UNITS.items()):
        whole, rest = divmod(round(seconds / small_size), size // small_size)
        if seconds >= size:
            return f"{whole:,} {unit}" + (f" {rest} {small_unit}" if rest else "")
    return f"{seconds:.3g} s"


def moment(time: datetime) -> str:
    """A time, with a fraction of a second only if it has one.

    >>> moment(datetime(2024, 1, 31, 10, 0, 5, 250_000))
    '2024-01-31 10:00:05.250'
    """
    text = time.replace(tzinfo=None).isoformat(" ", "milliseconds" if time.microsecond else "auto")
    return f"{text} UTC" if time.tzinfo else text


def roughly(count: float) -> str:
    """An expected count.

    >>> roughly(0.04), roughly(0.68), roughly(1234.5)
    ('under 0.1', 'about 0.7', 'about 1,234')
    """
    if count < 0.1:
        return "under 0.1"
    return f"about {count:.1f}" if count < 0.95 else f"about {count:,.0f}"


def percent(share: float) -> str:
    """A share that is never rounded to nothing or to everything.

    >>> percent(0), percent(0.0004), percent(0.034), percent(0.614), percent(0.999), percent(1)
    ('0%', '<0.1%', '3.4%', '61%', '>99%', '100%')
    """
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def band(low: float, high: float) -> str:
    """A side without a limit is left out.

    >>> band(1.0, 2.5), band(-math.inf, 2.5), band(math.nan, math.nan)
    ('band 1.00 to 2.50', 'band up to 2.50', '')
    """
    ends = readings(low, high)
    if math.isfinite(low):
        return f"band {ends[0]} to {ends[1]}" if math.isfinite(high) else f"band from {ends[0]}"
    return f"band up to {ends[1]}" if math.isfinite(high) else ""


def figures(observed: float, expected: float, peak: float | None) -> list[str]:
    """The peak is empty if it adds nothing.

    >>> figures(29.03, 32.08, 27.51), figures(29.03, 32.08, 29.02)
    (['29.0', '32.1', '27.5'], ['29.0', '32.1', ''])
    """
    *pair, furthest = readings(observed, expected, others=[math.nan if peak is None else peak])
    return [*pair, "" if furthest in (pair[0], "none") else furthest]


def readings(*values: float, others: Sequence[float] = ()) -> list[str]:
    """Values of one column, with the decimals that it takes to tell them apart.

    >>> readings(2705.31, 2704.48), readings(0.71234, 0.08, math.nan), readings(3e17, 0)
    (['2,705.31', '2,704.48'], ['0.712', '0.080', 'none'], ['3e+17', '0'])
    """
    known = sorted({value for value in values if math.isfinite(value)})
    size = max(map(abs, known), default=0) or 1.0
    step = min((high - low for low, high in pairwise(known)), default=size)
    digit = min(max(min(step, 0.1 * size), 1e-9 * size, 1e-300), 1e300)
    decimals = max(1 - math.floor(math.log10(digit)), 0)

    def spelled(value: float) -> str:
        if not math.isfinite(value):
            return "none"
        return f"{value:z,.{decimals}f}" if abs(value) < 1e12 and decimals < 9 else f"{value:.7g}"

    return [spelled(value) for value in (*values, *others)]
