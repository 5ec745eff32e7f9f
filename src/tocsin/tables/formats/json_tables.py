"""Where the table is in a JSON value: records, rows, columns, or several series of these."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from tocsin.tables import size_limits
from tocsin.tables.cells.kinds import Kind, kind_of
from tocsin.tables.columns.time_columns import epoch_unit, has_time_name

SERIES = "series"  # the field that is added to say which series a record is of
_NAMES_KEY = re.compile(r"(?i)(?:col|field|header|label|name)[a-z_]*")
_TITLE_KEYS = (
    "name",
    "target",
    "label",
    "title",
    "text",
    "metric",
    "tag",
    "key",
    "columnname",
    "id",
)
_PAGING_KEY = re.compile(r"(?i)next|prev|cursor|token|page|link|url|request")
_TAGS_KEYS = ("tags", "labels", "metric", "dimensions")


@dataclass(frozen=True)
class Found:
    """Records, and the keys that lead to them."""

    records: list[dict[str, Any]]
    path: tuple[str, ...] = ()
    is_long: bool = False

    @property
    def is_timed(self) -> bool:
        return any(has_time_name(key) and _is_time(cell) for key, cell in self.records[0].items())


def find_table(node: Any, depth: int = 0, names: list[str] | None = None) -> Found | None:
    """The largest table in a JSON value, and one with times if there is any.

    `names` were listed nearby, and may be those of its columns. Raises RecursionError past the
    limit of depth.

    >>> find_table({"ok": True, "data": {"columns": ["a", "b"], "rows": [[1, 2]]}}).records
    [{'a': 1, 'b': 2}]
    """
    if depth > size_limits.DEPTH:
        raise RecursionError
    if isinstance(node, dict):
        return _in_object(node, depth, names)
    if not isinstance(node, list) or not (node := [item for item in node if item is not None]):
        return None
    if all(isinstance(item, dict) for item in node):
        # An object is a record, unless it has a table of times of its own.
        nodes = [*filter(_has_table, node)]
        tables = [find_table(item, depth + 1, names) for item in nodes[:5]]
        if not any(table and table.is_timed for table in tables):
            return Found(node)
        tables += (find_table(item, depth + 1, names) for item in nodes[5:])
        return _joined(zip(_titles(nodes), tables, strict=True))
    if all(map(_is_flat, node)):
        return _from_rows(node, names)
    tables = [find_table(item, depth + 1, names) for item in node]
    return _joined(("", _with_first_texts(table)) for table in tables if table)


def _in_object(node: dict[str, Any], depth: int, names: list[str] | None) -> Found | None:
    if len(node) > 1 and all(map(_is_time, islice(node, 10))):
        rows = (
            (key, cell if isinstance(cell, dict) else {"value": cell}) for key, cell in node.items()
        )
        return Found([{"time": key, **cells} for key, cells in rows])
    if _are_records(cells := [*node.values()]):  # each under an id
        return Found(cells)
    node = {key: _listed(cell) for key, cell in node.items()}
    names = _column_names(node) or names
    found = {key: find_table(cell, depth + 1, names) for key, cell in node.items()}
    tables = [replace(t, path=(key, *t.path)) for key, t in found.items() if t and t.records]
    index = node.get("index")
    for table in tables if isinstance(index, list) else ():  # as pandas splits a frame
        if len(index or ()) == len(table.records):
            for record, label in zip(table.records, index or (), strict=True):
                record |= {"time": label} if _is_time(label) else {}
    tables += filter(None, [_from_columns(node)])
    if not tables:
        return None
    best = max(tables, key=lambda t: (t.is_timed, len(t.records) * len(t.records[0])))
    alike = [
        t for t in tables if t.path and t.is_timed and t.records[0].keys() == best.records[0].keys()
    ]
    return _joined((table.path[0], table) for table in alike) if alike[1:] else best


def _from_rows(rows: list[list[Any]], names: list[str] | None) -> Found | None:
    if not (rows := [row for row in rows if row]):
        return None
    if len(rows[0]) > 2 and all(map(_is_time, rows[0][:20])) and len(set(map(len, rows))) == 1:
        rows = [*map(list, zip(*rows, strict=True))]  # they are columns
    width = max(map(len, rows))
    if not names or len(names) != width:
        if rows[1:] and all(isinstance(cell, str) and not _is_value(cell) for cell in rows[0]):
            names, *rows = rows
        elif timed := [n for n, cell in enumerate(rows[0]) if _is_time(cell)]:
            names = [str(n) if width > 2 else "value" for n in range(width)]
            # A value may be as large as a time, but it does not rise in every row.
            rising = (n for n in timed if len({str(row[n : n + 1]) for row in rows}) == len(rows))
            names[next(rising, timed[0])] = "time"
        else:
            names = [str(n) for n in range(width)]
    return Found([dict(zip(names, row, strict=False)) for row in rows])


def _from_columns(node: dict[str, Any]) -> Found | None:
    """The records in lists of equal length, also where they are one level down."""
    lists = {key: cell for key, cell in node.items() if _is_flat(cell)}
    for key, inner in node.items() if lists else ():
        if isinstance(inner, dict):
            lists |= {f"{key}.{name}": cell for name, cell in inner.items() if _is_flat(cell)}
    if not (length := max(map(len, lists.values()), default=0)):
        return None
    lists = {re.sub(r"(?i)^(time|timestamp|date|value)s$", r"\1", k): v for k, v in lists.items()}
    columns = {key: cells for key, cells in lists.items() if len(cells) == length}
    return Found(
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    )


def _joined(series: Iterable[tuple[str, Found | None]]) -> Found | None:
    """Several tables as one, which is long if they have titles of their own."""
    tables = [(title, table) for title, table in series if table and table.records]
    if not tables:
        return None
    is_long = len({title for title, _ in tables}) > 1
    is_long |= bool(tables[0][0]) and tables[0][1].records[0].keys() == {"time", "value"}
    # Series with a column each share their times, though they have no titles.
    layouts = {frozenset(table.records[0]) for _, table in tables}
    is_long |= len(layouts) > 1 and all(len(layout) == 2 for layout in layouts)
    records = [
        record | {SERIES: f"{title} {record[SERIES]}" if table.is_long else title}
        if is_long
        else record
        for title, table in tables
        for record in table.records
    ]
    return Found(records, (), is_long or any(table.is_long for _, table in tables))


def _with_first_texts(table: Found) -> Found:
    """Some services name a series in its first record only."""
    texts = {
        k: cell
        for k, cell in table.records[0].items()
        if isinstance(cell, str) and not _is_value(cell)
    }
    return replace(table, records=[texts | record for record in table.records])


def _are_records(cells: list[Any]) -> bool:
    """Whether these are many objects of one kind, each with a time of its own."""
    if len(cells) <= 10 or not all(isinstance(cell, dict) for cell in cells):
        return False
    times = [key for key, cell in cells[0].items() if has_time_name(key) and _is_time(cell)]
    return bool(times) and len({str(cell.get(times[0])) for cell in cells[:10]}) > 5


def _titles(nodes: list[dict[str, Any]]) -> list[str]:
    """Where the usual keys do not tell series apart, the shortest text that does is added."""
    titles = [*map(_title, nodes)]
    texts = [
        [str(node.get(key, "")) for node in nodes]
        for key, cell in islice(nodes[0].items(), 50)
        if isinstance(cell, str) and not _is_value(cell) and not _PAGING_KEY.search(key)
    ]
    for own in sorted(texts, key=lambda own: len(own[0])):
        if len(set(zip(titles, own, strict=True))) > len(set(titles)):
            titles = [f"{title} {text}".strip() for title, text in zip(titles, own, strict=True)]
    return titles


def _title(node: dict[str, Any]) -> str:
    """What an object calls itself, with the values of its tags."""
    fields = {key.lower(): cell for key, cell in node.items()}
    keys = [*_TITLE_KEYS, *(key for key in fields if key.endswith(("name", "id")))]
    titles = (fields[key] for key in keys if type(fields.get(key)) in (str, int))
    parts = [str(next(titles, ""))]
    for tags in (fields[key] for key in _TAGS_KEYS if isinstance(fields.get(key), dict)):
        parts += [tag for _, tag in sorted(tags.items()) if isinstance(tag, str)]
    return " ".join(filter(None, dict.fromkeys(parts)))


def _column_names(node: dict[str, Any]) -> list[str] | None:
    def fields() -> Iterator[tuple[str, Any]]:
        yield from node.items()
        yield from (
            field for cell in node.values() if isinstance(cell, dict) for field in cell.items()
        )

    for key, cell in fields():
        if isinstance(cell, list) and cell and _NAMES_KEY.fullmatch(key):
            names = [_title(item) if isinstance(item, dict) else item for item in cell]
            if all(name and isinstance(name, str) for name in names):
                return names
    return None


def _listed(cell: Any) -> Any:
    """An object with the keys "0", "1", ... as the list that it stands for."""
    is_counted = isinstance(cell, dict) and [*islice(cell, 3)] in (["0", "1"], ["0", "1", "2"])
    return list(cell.values()) if is_counted else cell


def _has_table(node: dict[str, Any]) -> bool:
    return any(isinstance(cell, list | dict) and cell for cell in node.values())


def _is_flat(cell: Any) -> bool:
    return isinstance(cell, list) and not any(isinstance(item, list | dict) for item in cell)


def _is_value(text: str) -> bool:
    return kind_of(text) not in (Kind.WORD, Kind.CODE)


def _is_time(cell: Any) -> bool:
    if isinstance(cell, str) and kind_of(cell) == Kind.STAMP:
        return True
    try:
        return epoch_unit(np.array([float(cell)])) is not None
    except (TypeError, ValueError, OverflowError):
        return False
