"""The page of like units: all of them ranked, and the worst incident of each of the worst."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.incidents import Incident
from tocsin.learning.explanation import all_notes, of_new_units
from tocsin.learning.learned import Learned
from tocsin.like_units import goes_on, ranked
from tocsin.report.digest import Digest
from tocsin.report.document import write_page
from tocsin.report.page import blamed_in
from tocsin.report.selection import MOST_LISTED, with_main_columns
from tocsin.results import Result
from tocsin.tables import Table

MOST_UNITS = 10  # that get charts


def write_units(
    learned: Learned,
    tables: Mapping[str, Table],
    results: Mapping[str, Result],
    source: str,
    path: str | os.PathLike[str],
) -> None:
    worst = ranked({name: result.incidents for name, result in results.items()})
    troubled = [(name, incident) for name, incident in worst.items() if incident]
    entries = [
        _entry(learned, name, incident, tables[name] if rank < MOST_UNITS else None, results[name])
        for rank, (name, incident) in enumerate(troubled[:MOST_LISTED])
    ]
    unjudged = [name for name, own in results.items() if np.isnan(own.score).all()]
    new = [name for name in results if learned.units and name not in learned.units.places]
    doubts = [doubt for table in tables.values() for doubt in table.warnings]
    doubts += [of_new_units(learned, new)] if new else []
    times = [own.times[[0, -1]] for own in tables.values() if own.times is not None]
    ends = np.sort(np.concatenate(times))[[0, -1]] if times else None
    write_page(
        path,
        "units.html",
        source=source,
        ends=[*map(Clock(0, ends, any(own.utc for own in tables.values())), range(2))],
        learned=learned,
        results=results,
        rows=sum(map(len, results.values())),
        alarmed=sum(int(own.in_alarm.sum()) for own in results.values()),
        lasting=sum(bool(own.in_alarm[-1]) for own in results.values()),
        troubled=len(troubled),
        entries=entries,
        most_units=MOST_UNITS,
        quiet=[name for name, own in worst.items() if own is None and name not in unjudged],
        unjudged=unjudged,
        warnings=[*dict.fromkeys([*doubts, *learned.warnings])],
        notes=all_notes(learned),
        overview=bool(entries),
    )


def _entry(
    learned: Learned, name: str, incident: Incident, table: Table | None, result: Result
) -> dict[str, Any]:
    digest, shown = Digest(learned), with_main_columns(incident)
    if table is not None:
        digest.add(table, replace(result, incidents=[incident]))
    return {
        "name": name,
        "incident": shown,
        "count": len(result.incidents),
        "goes_on": goes_on(incident, result.incidents),
        "backoff": result.backoff,
        "is_charted": table is not None,
        "blamed": [*blamed_in(digest, 1, shown)],
    }
