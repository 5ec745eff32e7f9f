"""The name columns of a long table -> the signal of each cell."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from tocsin.support.arrays import Integers
from tocsin.tables.grid import Block
from tocsin.tables.names import Renamer, tidy
from tocsin.tables.size_limits import check_width

# Archives note their own start, stop and size as if these were tags: $RT_OFF$, *** End ***.
_MARKER = re.compile(r"(?:^| )(?:\$\w+\$|([*#=-]{2,}).*\1|<[\w ]+>)(?: |$)")


class Labels:
    """Numbers the signals as they come.

    Args:
        keys: The columns that make up a row's label.
        values: The names of the columns of values. With several, each adds its name to the label.
    """

    def __init__(
        self, keys: Sequence[int], values: Sequence[str], rename: Sequence[str], source: str
    ) -> None:
        self._keys, self._values, self._source = keys, values, source
        self._rename = Renamer(rename)
        self._places: dict[str, int] = {}
        self._sorting: list[tuple[str, int]] = []
        self.names: list[str] = []
        self.markers: set[str] = set()

    def read(self, block: Block) -> tuple[Block, Integers]:
        """The block without marker rows, and the signal of each value (rows, values)."""
        signals = self.signals(block)
        kept = signals[:, 0] >= 0
        return block.filter(kept), signals[kept]

    def signals(self, block: Block) -> Integers:
        """The signal of each value, or -1 in marker rows."""
        cells = [block.text(key).alias(str(key)) for key in self._keys]
        if len(cells) > 1:
            cells = pl.select(pl.concat_str(cells, separator=" ", ignore_nulls=True)).get_columns()
        labels = cells[0].fill_null("")
        found = labels.unique(maintain_order=True)
        signals = np.array([self._signals(tidy(label)) for label in found], np.int64)
        which = labels.replace_strict(found, range(len(found)), return_dtype=pl.Int64).to_numpy()
        return signals.reshape(len(found), len(self._values)).take(which.astype(np.int64), axis=0)

    def order(self) -> list[int]:
        """The signals by their labels, and then in the order of the columns."""
        return sorted(range(len(self.names)), key=self._sorting.__getitem__)

    def _signals(self, label: str) -> list[int]:
        if _MARKER.search(label):
            if len(self.markers) < 20:
                self.markers.add(label)
            return [-1] * len(self._values)
        signals = []
        for column, value in enumerate(self._values):
            name = self._rename(
                f"{label} {value}".strip() if self._values[1:] or not label else label
            )
            if name not in self._places:
                self._places[name] = len(self.names)
                self.names.append(name)
                self._sorting.append((label, column))
                check_width(len(self.names), self._source)
            signals.append(self._places[name])
        return signals
