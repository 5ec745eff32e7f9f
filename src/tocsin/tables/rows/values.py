"""The signal columns of a block -> floats, with an account of the cells that were not numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables.cells.kinds import NUMBERS, Kind, kind_of, kinds_of, parse_numbers, split_units
from tocsin.tables.cells.states import code_of, state_columns
from tocsin.tables.cells.units import bare_factor, choose_unit, factor, quantity
from tocsin.tables.columns.plan import Plan
from tocsin.tables.columns.warnings import Count
from tocsin.tables.grid import Block, Grid
from tocsin.tables.ndarrays import take

# Beyond this share of a block's column, malformed numbers are a misread and not the odd bad cell.
_MOST_MALFORMED = 0.05


@dataclass(frozen=True)
class Unparsed:
    """Cells of signal columns that hold text: their rows, their signals and the text."""

    rows: Integers
    signals: Integers
    cells: pl.Series

    def where(self, kept: Flags) -> "Unparsed":
        return Unparsed(self.rows[kept], self.signals[kept], self.cells.filter(kept))


def read_values(
    block: Block, plan: Plan, owners: Integers | None = None, names: Sequence[str] = ()
) -> tuple[Floats, list[Unparsed]]:
    """The signals of a block, shape (rows, signals), and the cells that did not read.

    In a long table, `owners` has that shape too, and gives each cell's place in `names`.
    """
    texts = [n for n, column in enumerate(plan.signals) if column in block.others]
    if not texts or not len(block):
        return take(block.numbers, plan.signals), []
    values = np.empty((len(block), len(plan.signals)))
    if len(texts) < len(plan.signals):
        values[:] = block.numbers[:, plan.signals]
    if owners is None:
        owners, names = np.broadcast_to(np.arange(values.shape[1]), values.shape), plan.names
    failures = []
    for mark in ".,":
        if group := [n for n in texts if (plan.signals[n] in plan.commas) == (mark == ",")]:
            cells = block.stacked([plan.signals[n] for n in group])
            numbers, failed = parse_numbers(cells, mark)
            values[:, group] = numbers.reshape(len(group), -1).T
            if len(failed):
                members, rows = np.divmod(failed, len(block))
                failures.append(
                    (mark, Unparsed(rows, np.array(group)[members], cells.gather(failed)))
                )
    if states := state_columns(names, plan.states):
        for _, found in failures:
            own = found.where(np.isin(owners[found.rows, found.signals], states))
            values[own.rows, own.signals] = [*map(code_of, own.cells)]
        failures = [(m, f.where(np.isnan(values[f.rows, f.signals]))) for m, f in failures]
    if not failures and not plan.units:
        return values, []
    plain = np.bincount(owners[~np.isnan(values)], minlength=len(names))
    if any(bare_factor(unit) != 1 for unit in plan.units.values()):
        values *= np.array([bare_factor(plan.units.get(name, "")) for name in names])[owners]
    for mark, found in failures:
        values[found.rows, found.signals] = _in_units(found, mark, owners, names, plain, plan)
    unparsed = [found.where(np.isnan(values[found.rows, found.signals])) for _, found in failures]
    if plan.keys and unparsed:  # a name whose values are all text is no signal, and so no fault
        has_values = np.bincount(owners[~np.isnan(values)], minlength=len(names)) > 0
        has_values |= np.array([name in plan.units for name in names])
        unparsed = [
            found.where(
                has_values[owners[found.rows, found.signals]]
                | np.isin(kinds_of(found.cells), [*NUMBERS, Kind.STATUS])
            )
            for found in unparsed
        ]
    return values, [found for found in unparsed if len(found.rows)]


def _in_units(
    found: Unparsed, mark: str, owners: Integers, names: Sequence[str], plain: Integers, plan: Plan
) -> Floats:
    """The numbers in cells with a unit, in their signal's unit, which is chosen at first sight."""
    text, units = split_units(found.cells)
    if units.null_count() == len(units):
        return np.full(len(units), np.nan)
    cells = pl.DataFrame({"owner": owners[found.rows, found.signals], "unit": units})
    kinds = cells.drop_nulls().group_by("owner", "unit").len()
    counts: dict[int, dict[str, int]] = defaultdict(dict)
    for owner, unit, count in kinds.iter_rows():
        counts[owner][unit] = count
    for owner, own in sorted(counts.items()):
        if (name := names[owner]) not in plan.units and plan.takes_units:
            chosen = choose_unit(name, own, plain[owner], fitted=plan.fitted)
            if chosen is not None:
                plan.units[name] = chosen
    factors = [
        factor(unit, plan.units[names[owner]]) if names[owner] in plan.units else None
        for owner, unit, _ in kinds.iter_rows()
    ]
    kinds = kinds.with_columns(factor=pl.Series(factors, dtype=pl.Float64))
    scale = cells.join(kinds, ["owner", "unit"], how="left", maintain_order="left")["factor"]
    return np.asarray(parse_numbers(text, mark)[0] * scale.to_numpy())


class UnparsedCounts:
    """Counts the cells that became gaps, and stops when they are malformed numbers."""

    def __init__(self, grid: Grid, plan: Plan) -> None:
        self._grid, self._names, self._units = grid, plan.names, plan.units
        self._words: Counter[str] = Counter()
        self._signals = np.zeros(len(plan.names), np.int64)
        self._count, self._malformed = Count(), Count()
        self._first_malformed = ""

    def add(self, unparsed: Unparsed, values: Floats, kept: Flags, places: Integers) -> None:
        """Take account of a block, but for the rows that are not `kept`."""
        counts = kept[unparsed.rows]
        rows, signals = unparsed.rows[counts], unparsed.signals[counts]
        cells = unparsed.cells.filter(counts).str.strip_chars()
        malformed = ~np.isin(kinds_of(cells), [Kind.STATUS, Kind.WORD])
        for signal in np.unique(signals[malformed]).tolist():
            own = np.flatnonzero(malformed & (signals == signal))
            cell, name = cells[int(own[0])], quoted(self._names[signal])
            unit = self._units.get(self._names[signal])
            readable = int(np.count_nonzero(~np.isnan(values[:, signal])))
            if len(own) > max(_MOST_MALFORMED * readable, min(readable // 2, 1)):
                raise self._refusal(places[rows[own[0]]], cell, name, unit)
            self._first_malformed = self._first_malformed or f"{quoted(cell)} in {name}"
            self._malformed.add(places[rows[own]])
        self._count.add(np.sort(places[rows[~malformed]]))
        self._signals += np.bincount(signals[~malformed], minlength=len(self._names))
        words = cells.filter(~malformed).alias("word").value_counts(sort=True)
        self._words.update(dict(words.head(20).iter_rows()))

    def warnings(self) -> Iterator[str]:
        if self._count.total:
            common = sorted(self._words.items(), key=lambda item: (-item[1], item[0]))[:5]
            words = ", ".join(f"{quoted(word)} {counted(n, 'time')}" for word, n in common)
            worst = np.argsort(-self._signals, kind="stable")[: np.count_nonzero(self._signals)]
            yield (
                f"Words in place of numbers were read as missing in "
                f"{self._count.phrase('cell', self._grid.at)} of "
                f"{listed([self._names[signal] for signal in worst], most=3)}: {words}."
            )
        if self._malformed.total:
            yield (
                f"What is not quite a number, such as {self._first_malformed}, was read as missing "
                f"in {self._malformed.phrase('cell', self._grid.at)}."
            )

    def _refusal(self, place: int, cell: str, name: str, unit: str | None) -> TocsinError:
        if unit and quantity(cell):
            return TocsinError(
                f"{self._grid.source}, {self._grid.at(place)}: the column {name} has "
                f"{quoted(cell)}, but is read in {quoted(unit)}. Export it in that unit."
            )
        mend = (
            f"Its decimal mark is not the one in use: write them all alike, or check "
            f"{option('decimal')}."
            if kind_of(cell) in NUMBERS
            else f"Write plain numbers there, leave the column out with {option('ignore')}, or "
            f"declare such cells with {option('missing')}."
        )
        return TocsinError(
            f"{self._grid.source}, {self._grid.at(place)}: the column {name} has "
            f"{quoted(cell)}, which cannot be read as a number. {mend}"
        )
