"""Telegraf's JSON: each object has a `name`, `tags`, `fields` and a `timestamp`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tocsin.tables.grid import Grid
from tocsin.tables.names import distinct, tidy


def possible_names(metric: Mapping[str, Any], key: str | None = None) -> Iterator[list[str]]:
    """For each field, those by which a model may know it. The second is the usual one.

    >>> next(possible_names({"name": "cpu", "tags": {"host": "a", "n": 0}, "fields": {"idle": 9}}))
    ['cpu a 0 idle', 'cpu 0 idle', 'cpu idle', 'idle', 'cpu a 0', 'cpu 0']
    """
    title, tags = label(metric["name"]), tags_of(metric)
    with_host = " ".join(filter(None, [title, *tags.values()]))
    usual = " ".join(filter(None, [title, *(tags[t] for t in tags if t not in ("host", key))]))
    for field in metric["fields"]:
        names = [*(f"{start} {field}" for start in (with_host, usual, title)), field]
        yield names + [with_host, usual] * (len(metric["fields"]) == 1)


def tags_of(metric: Mapping[str, Any]) -> dict[str, str]:
    tags = metric.get("tags")
    return {tag: label(tags[tag]) for tag in sorted(tags)} if isinstance(tags, dict) else {}


def label(cell: Any) -> str:
    return tidy(str(cell)) if isinstance(cell, str | int) else ""


def as_long(grid: Grid, wanted: Sequence[str] | None) -> Grid:
    """A capture of several series as a long table, with signals such as "cpu cpu0 usage_idle".

    One of a single series is a table as it is, with signals such as "fields.flow".
    """
    has_fields = any(name.startswith("fields.") for name in grid.names)
    if not has_fields or not {"name", "timestamp"} <= set(grid.names):
        return grid
    first, _ = grid.start()
    tags = sorted(name for name in grid.names if name.startswith("tags."))
    varied = [key for key in ("name", *tags) if first.text(grid.names.index(key)).n_unique() > 1]
    if set(wanted) & set(grid.names) if wanted else not varied:
        return grid
    # The host names the stream, unless the capture is of several.
    keys = ["name", *(tag for tag in tags if tag != "tags.host" or tag in varied)]
    own = [name.removeprefix("fields.") for name in grid.names]
    names = [old if own.count(new) > 1 else new for old, new in zip(grid.names, own, strict=True)]
    fields = [new for old, new in zip(grid.names, names, strict=True) if old.startswith("fields.")]
    return replace(grid, names=distinct(names), keys=tuple(keys), values=tuple(fields))
