"""Telegraf's JSON: each object has a `name`, `tags`, `fields` and a `timestamp`."""

from collections.abc import Sequence
from dataclasses import replace

from tocsin.tables.grid import Grid
from tocsin.tables.names import distinct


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
