"""Is this a long table, with a line for each reading? Then which columns name it and hold it?"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np
import polars as pl

from tocsin.support.arrays import Flags
from tocsin.tables.cells.quality import is_no_reading
from tocsin.tables.columns.roles import words_of
from tocsin.tables.columns.time_columns import TimeParser, has_time_name
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import find_columns, has_columns, normalized

_ID = r"(?: ?(?:name|id|index|no|nr|key|path|code|type))?"
_SIGNAL = re.compile(
    r"(?:.* )?(?:tag|entity|sensor|signal|variable|var|metric|parameter|param|point|datapoint|field"
    rf"|channel|measurement|topic|item|series|register|node|attribute|messstelle|key){_ID}|name"
)
_ONE_SIGNAL = re.compile(rf"(?:tag|entity|signal|variable|metric|parameter|topic){_ID}")
_DEVICE = re.compile(
    r"(?:.* )?(?:device|host|instance|site|station|location|machine|asset|meter|unit|source|gpu"
    rf"|cpu|core|interface|room|zone){_ID}|(?:.* )?(?:name|id|uuid)|index|type"
)
_VALUE = re.compile(
    r"(?:\w+ )?(?:var|tag|int|float|num|mess)?(?:value|val|wert|valeur|valore?|waarde)"
    r"(?: (?:num|numeric|float|double))?"
)
_MAYBE_VALUE = re.compile(r"state|reading|measurement|result|mean|data|pv|v|y")
_FLAG = re.compile(
    r"(?:.* )?(?:quality|qualität|validity|valid|status|flags?|qc|good|questionable|annotated"
    r"|substituted|confidence|marker|dataintegrity|label|class|alarm|anomaly)(?: (?:code|flag|id))?"
    r"|q|millitm|ms|ns"
)
_QUALITY = re.compile("q|quality|good|valid")
_MOST_CANDIDATES = 20


@dataclass(frozen=True)
class Long:
    """The columns of a long table.

    Attributes:
        is_sure: Whether it can be nothing else.
    """

    keys: list[int]
    values: list[int]
    is_sure: bool


@dataclass(frozen=True)
class Roles:
    """What the names of a reading's fields say by themselves, where no values have come yet.

    Attributes:
        names: The fields that may name its signal.
        value: None if each of the other fields is a value.
        flags: The fields that only say something about it. `qualities` say whether it is good.
        is_sure: Whether `names` are known to name a signal, and not just a device.
    """

    names: tuple[str, ...]
    value: str | None
    flags: tuple[str, ...]
    qualities: tuple[str, ...]
    is_sure: bool


@lru_cache(maxsize=256)
def roles_by_name(
    fields: tuple[str, ...], name_columns: tuple[str, ...], value_column: str | None
) -> Roles | None:
    """None if they are not those of a reading. The options count where they fit.

    >>> roles = roles_by_name(("time", "TagName", "Value", "Quality"), (), None)
    >>> roles.names, roles.value, roles.is_sure
    (('TagName',), 'Value', True)
    """
    words = {field: words_of(field) for field in fields}
    flags = tuple(f for f in fields if _FLAG.fullmatch(words[f]) or words[f] in ("unit", "units"))
    qualities = tuple(flag for flag in flags if _QUALITY.fullmatch(words[flag]))
    if name_columns and has_columns(fields, [*name_columns, *filter(None, [value_column])]):
        names = tuple(fields[place] for place in find_columns(fields, name_columns, ""))
        value = value_column and fields[find_columns(fields, [value_column], "")[0]]
        return Roles(names, value, flags, qualities, True)
    titled = [field for field in fields if _VALUE.fullmatch(words[field])]
    if not (values := titled or [f for f in fields if _MAYBE_VALUE.fullmatch(words[f])]):
        return None
    rest = [field for field in fields if field not in (*flags, values[0])]
    names = tuple(f for f in rest if _SIGNAL.fullmatch(words[f]) or _DEVICE.fullmatch(words[f]))
    is_sure = any((_SIGNAL if titled else _ONE_SIGNAL).fullmatch(words[name]) for name in names)
    is_sure |= tuple(words[field] for field in (*names, *values)) == ("id", "v")  # as gateways do
    return Roles(names, values[0], flags, qualities, is_sure)


def has_bad_quality(block: Block, names: Sequence[str]) -> Flags:
    """The lines of a long table, whose columns have these `names`, that hold no reading."""
    is_bad = np.zeros(len(block), bool)
    for column, name in enumerate(names):
        if column in block.others and _QUALITY.fullmatch(words_of(name)):
            cells = block.text(column)
            bad = [*filter(is_no_reading, cells.drop_nulls().unique())]
            is_bad |= cells.is_in(bad).fill_null(False).to_numpy()
    return is_bad


def find_long(
    grid: Grid,
    first: Block,
    time: TimeParser,
    free: list[int],
    numeric: list[int],
    known: Sequence[str] = (),
) -> Long | None:
    """Look for names among the `free` columns, of which the `numeric` would be signals otherwise.

    `known` are the signals that are asked for, which give the column of names away.
    """
    if grid.key is not None and len(first):  # other units would seem to be further signals
        units = first.text(grid.key).fill_null("")
        first = replace(first.filter((units == units.mode().min()).to_numpy()), done=1.0)
    is_numeric = set(numeric)
    words = {c: words_of(grid.names[c]) for c in free if len(free) < 100 or c not in is_numeric}
    named = [c for c, name in words.items() if _SIGNAL.fullmatch(name) or _DEVICE.fullmatch(name)]
    flags = {c for c, name in words.items() if _FLAG.fullmatch(name) or has_time_name(name)}
    # The states of a home are text more often than not, and their column is the values' still.
    worded = [c for c in words if c not in is_numeric and _is_value_column(words[c], first, c)]
    candidates = [c for c in words if c not in is_numeric and c not in (*flags, *worded)]
    candidates += [c for c in named if c in is_numeric and _is_code(first, c, words[c])]
    # Tags may be numbers, which then are all that tells the rows of one time apart.
    unsure = [
        c for c in (named if grid.named else words) if c in is_numeric and c not in candidates
    ]
    numbered = [c for c in unsure if _numbers_series(first, time, c)][:1]
    candidates = sorted([*candidates, *numbered], key=lambda column: column not in named)[
        :_MOST_CANDIDATES
    ]
    if not candidates:
        return None
    values = [column for column in (*numeric, *worded) if column not in candidates]
    values = [column for column in values if column not in flags] or values
    titled = [c for c in values if _VALUE.fullmatch(words.get(c, ""))]
    if any(_ONE_SIGNAL.fullmatch(words[column]) for column in candidates):
        titled = titled or [c for c in values if _MAYBE_VALUE.fullmatch(words.get(c, ""))][:1]
    if not (values := titled or [c for c in values if c in is_numeric] or values):
        return None
    if grid.keys:
        return Long([grid.names.index(key) for key in grid.keys], values, True)
    is_generic = bool(titled or _MAYBE_VALUE.fullmatch(words.get(values[0], ""))) and not values[1:]
    sample = _sample(grid, first, time, candidates, values[0], len(values) == 1 or bool(titled))
    told_apart = sample.n_unique(["time", *map(str, candidates)]) > 0.95 * len(sample)
    keys = [column for column in candidates if _has_any(sample[str(column)], known)][:1]
    is_sure = True
    for column in candidates:
        split = _Split(sample, [str(key) for key in keys], str(column))
        if not split.minority or 2 * split.groups > max(len(sample), 2 * len(known)):
            continue
        is_name = column in named and split.is_filled
        is_name &= split.alternates or (is_generic and bool(_SIGNAL.fullmatch(words[column])))
        if is_name or (told_apart and split.parts_times):
            keys.append(column)
        elif column not in numbered and split.is_filled and split.alternates and split.parts_values:
            is_sure &= bool(titled or keys)
            keys.append(column)
    if not keys:
        return None
    if len(values) > 1 and not titled:  # such as a station's latitude
        values = [c for c in values if _varies(first, keys, c)] or values
    if titled[1:]:  # historians give a value as a number and again as text
        values = [values[0], *(c for c in values[1:] if not _repeats(first, c, values[0]))]
    return Long(sorted(keys), values, is_sure and (len(values) == 1 or bool(titled)))


def _has_any(labels: pl.Series, names: Sequence[str]) -> bool:
    found = labels.drop_nulls().unique(maintain_order=True).head(1000) if names else ()
    return not set(map(normalized, names)).isdisjoint(map(normalized, found))


def _is_value_column(name: str, block: Block, column: int) -> bool:
    is_named = _VALUE.fullmatch(name) or _MAYBE_VALUE.fullmatch(name)
    return bool(is_named and np.isfinite(block.floats(column)).any())


def _is_code(block: Block, column: int, name: str) -> bool:
    """Whether a numeric column only numbers things. "cpu" is more often a load than a number."""
    values = block.floats(column)
    levels, counts = np.unique(values, return_counts=True)
    if not len(values) or (levels % 1).any():
        return False
    takes_turns = (
        np.ptp(counts) <= max(counts.max() / 20, 1) and np.mean(np.diff(values) != 0) > 0.99
    )
    return bool(takes_turns or re.search(r"(?:id|index|no|nr)$", name))


def _numbers_series(block: Block, time: TimeParser, column: int) -> bool:
    values = block.floats(column)
    if not len(values) or (values % 1).any() or 2 * len(levels := np.unique(values)) > len(values):
        return False
    if len(levels) == 1:  # a large file may begin with all of one series
        return block.done < 1 and column == 0
    rows = pl.DataFrame({"time": time.read(block).times, "code": values})
    return rows["time"].n_unique() < 0.6 * len(rows) and rows.n_unique() > 0.95 * len(rows)


def _repeats(block: Block, column: int, other: int) -> bool:
    own, theirs = block.floats(column), block.floats(other)
    has_value = np.isfinite(own)
    return bool(has_value.any() and np.allclose(own[has_value], theirs[has_value], rtol=1e-5))


def _sample(
    grid: Grid, first: Block, time: TimeParser, columns: list[int], value: int, look_on: bool
) -> pl.DataFrame:
    """The first block in order of time; with `look_on`, also the start of each later series."""

    def frame(block: Block) -> pl.DataFrame:
        cells = {str(column): block.text(column) for column in columns}
        times = time.read(block).times
        return pl.DataFrame({"time": times, "value": block.floats(value), **cells}).drop_nulls(
            "time"
        )

    sample = frame(first)
    few = [name for name in map(str, columns) if 2 * sample[name].n_unique() <= len(sample)]
    if look_on and few and first.done < 1:
        seen = sample.select(few).unique()
        for block in islice(grid.blocks(), 1, None):
            labels = pl.DataFrame({name: block.text(int(name)) for name in few}).with_row_index()
            new = labels.join(seen, few, how="anti", nulls_equal=True)
            starts = new.group_by(few).head(100)["index"].to_numpy()
            if len(starts):
                sample = pl.concat(
                    [sample, frame(block.filter(np.isin(np.arange(len(block)), starts)))]
                )
                seen = sample.select(few).unique()
            if len(seen) > 1000:
                break
    return sample.sort("time", maintain_order=True)


class _Split:
    """What comes of telling the series of `keys` further apart by `column`.

    Attributes:
        minority: The rows that do not have their series' usual label.
        parts_times: Whether it tells apart rows of one time.
        alternates: Whether its labels take turns, rather than last for a while as states do.
        parts_values: Whether values are far smoother label by label than all together.
    """

    def __init__(self, sample: pl.DataFrame, keys: list[str], column: str) -> None:
        sample = sample.with_columns(all=0)
        series = ["all", *keys]
        finer = list(dict.fromkeys([*series, column]))
        sizes = sample.group_by(finer).len()
        self.groups = len(sizes)
        self.minority = len(sample) - sizes.group_by(series).agg(pl.max("len"))["len"].sum()
        if not self.minority:
            return
        label, moves = pl.col(column), pl.col("value").fill_nan(None).diff().abs()
        switches, mixed, apart = sample.select(
            switches=(label != label.shift()).over(series).sum(),
            mixed=moves.over(series).mean(),
            apart=moves.over(finer).mean(),
        ).row(0)
        parted = sample.n_unique(["time", *finer]) - sample.n_unique(["time", *keys])
        self.is_filled = sample[column].null_count() < len(sample) / 10
        self.parts_times = parted > self.minority / 2
        self.alternates = switches > self.minority / 2
        self.parts_values = apart is not None and apart < (mixed or 0) / 3


def _varies(block: Block, keys: list[int], column: int) -> bool:
    """Whether a column changes within a series, if the series have the rows to show it."""
    frame = pl.DataFrame({str(c): block.text(c) for c in (*keys, column)})
    series = frame.n_unique([str(key) for key in keys])
    return frame.n_unique() > series or len(frame) < 10 * series
