"""Judging a table of like units, each as a stream of its own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from tocsin.errors import TocsinError
from tocsin.incidents import Incident
from tocsin.learning.explanation import of_new_units
from tocsin.learning.learned import Learned
from tocsin.support.wording import counted, in_natural_order, option, quoted
from tocsin.tables import Reading, Table
from tocsin.tables.reader import read_units

_MOST_WARNED = 10  # units


def tables_by_unit(
    learned: Learned,
    data: Any,
    reading: Reading,
    progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Table]:
    """In the order in which the units first appear."""
    if not reading.key:
        raise TocsinError(
            f"The model was fitted without {option('key')}, so nothing tells units apart. Fit "
            "with it, or give it here to hold all the units to the same levels."
        )
    tables = read_units(data, reading, learned.columns, progress)
    if tables[0].unit is None and len(tables[0].values):
        raise TocsinError(
            f"{tables[0].source} has no column {quoted(reading.key)}, which tells the units apart. "
            f"If it has another name, give {option('key')}."
        )
    return {table.unit: table for table in tables if table.unit is not None}


def warnings_of(learned: Learned, doubts: Mapping[str, list[str]]) -> Iterator[str]:
    """From what was noticed in each unit."""
    if learned.units and (new := [name for name in doubts if name not in learned.units.places]):
        yield of_new_units(learned, new)
    troubled = [name for name, own in doubts.items() if own]
    for name in troubled[:_MOST_WARNED]:
        yield from (f"In the unit {quoted(name)}: {doubt}" for doubt in doubts[name])
    if more := troubled[_MOST_WARNED:]:
        yield f"There are such warnings for {counted(len(more), 'more unit')}."


def worst_of(incidents: Iterable[Incident]) -> Incident | None:
    return max(incidents, key=lambda incident: incident.severity or 0.0, default=None)


def ranked(units: Mapping[str, list[Incident]]) -> dict[str, Incident | None]:
    """Each unit's worst incident, the worst unit first. Those without any come last."""
    worst = {name: worst_of(incidents) for name, incidents in units.items()}
    rank = {name: -(own.severity or 0.0) if own else 1.0 for name, own in worst.items()}
    return dict(sorted(worst.items(), key=lambda own: (rank[own[0]], in_natural_order(own[0]))))


def goes_on(incident: Incident, incidents: Iterable[Incident]) -> bool:
    """Whether the alarm that it is part of has lasted to the end of a stream's `incidents`."""
    return all(
        own.superseded or own.closed is None for own in incidents if own.opened >= incident.opened
    )
