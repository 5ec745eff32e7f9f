"""Which units of the normal data get levels of their own."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tocsin.expectation.units import Units
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.support.arrays import Flags, Integers
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import Table

_FEWEST_EVER = 5  # rows, however short the other units are
_MOST_NAMED = 5


@dataclass(frozen=True)
class Fleet:
    names: tuple[str, ...] = ()  # none unless two or more units have enough rows
    short: tuple[str, ...] = ()
    fewest: int = 0  # rows

    @classmethod
    def of(cls, tables: list[Table], chosen: list[Flags]) -> Self:
        """`chosen` has the rows to learn from, for each table."""
        counts: Counter[str] = Counter()
        for table, own in zip(tables, chosen, strict=True):
            if table.unit is not None:
                counts[table.unit] += int(np.sum(own & ~np.isnan(table.values).all(axis=1)))
        if len(counts) < 2:
            return cls()
        fewest = int(np.clip(np.median([*counts.values()]) // 2, _FEWEST_EVER, FEWEST_ROWS))
        names = tuple(name for name, count in counts.items() if count >= fewest)
        short = tuple(name for name, count in counts.items() if count < fewest)
        return cls(names if names[1:] else (), short, fewest)

    def numbers(self, tables: list[Table]) -> Integers:
        """For each table, the place of its unit, or -1."""
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(table.unit or "", -1) for table in tables])

    def warnings(self, units: Units | None, columns: Sequence[str]) -> Iterator[str]:
        if self.short and not self.names:
            yield (
                f"Hardly any unit has {counted(self.fewest, 'row')}, so none gets levels of its "
                f"own. Check that {option('key')} names the column of the units."
            )
        elif self.short:
            yield (
                f"These units have under {counted(self.fewest, 'row')}, too few to learn from: "
                f"{listed(self.short)}. Each will be watched as a new unit."
            )
        if units and len(slow := units.unsettled()):
            yield (
                f"These change too slowly for a unit's rows to show its usual level: "
                f"{listed([columns[n] for n in slow])}. Expect more false alarms than asked for, "
                "or give longer recordings."
            )
        if units and (outliers := units.outliers()):
            pairs = [f"{quoted(units.names[u])} in {quoted(columns[c])}" for u, c in outliers]
            more = f", and {len(pairs) - _MOST_NAMED:,} more" if pairs[_MOST_NAMED:] else ""
            yield (
                f"These lie far from all the other units: {', '.join(pairs[:_MOST_NAMED])}{more}. "
                "That passes for their normal, and widens the range of new units. If it is a "
                "fault, leave the unit out."
            )
