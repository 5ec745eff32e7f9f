"""What `inspect` shows of a recording, gathered in bounded memory."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from tocsin.cli.extent import Extent
from tocsin.cli.spelling import number
from tocsin.cli.terminal import say, say_list, say_table
from tocsin.formats.json_records import Record, finite, iso
from tocsin.learning.pace import Pace
from tocsin.support.arrays import Floats
from tocsin.support.wording import counted
from tocsin.tables import Table

_FIGURES = ("missing", "min", "mean", "max", "std")


class RecordingSummary:
    def __init__(self, tables: Iterator[Table]) -> None:
        first = next(tables)
        self._columns = first.columns
        self._pace = None if first.times is None else Pace.fit([first.times])
        self._extent, self._moments = Extent(), _Moments(len(first.columns))
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._units: list[str] = []
        for table in chain([first], tables):
            self._units += filter(None, [table.unit])
            self._extent.add(table)
            self._moments.add(table.values)
            self._notes += table.notes
            self._warnings += table.warnings

    def record(self) -> Record:
        extent = self._extent
        missing = (extent.rows - self._moments.count).tolist()
        figures = zip(self._columns, missing, self._moments.figures().T, strict=True)
        return {
            "kind": "recording",
            "rows": extent.rows,
            "columns": self._columns,
            **({"units": self._units} if self._units else {}),
            "start": iso(extent.start),
            "end": iso(extent.end),
            "step_seconds": self._pace and self._pace.step,
            "missing_cells": sum(missing),
            "summary": [
                {"name": name, **dict(zip(_FIGURES, (gaps, *map(finite, rest)), strict=True))}
                for name, gaps, rest in figures
            ],
            "notes": self._notes,
            "warnings": self._warnings,
        }

    def say(self) -> None:
        record, extent = self.record(), self._extent
        size = f"{counted(extent.rows, 'row')} of {counted(len(self._columns), 'signal')}"
        pace = f", a row every {self._pace.spell(1)}" if self._pace else ""
        source = f"A table of {counted(len(self._units), 'unit')}" if self._units else extent.source
        say(f"{source} has {size}{extent.when or ', without times'}{pace}.")
        if gaps := record["missing_cells"]:
            say(f"{counted(gaps, 'cell')} of {extent.rows * len(self._columns):,} had no value.")
        print()
        rows = ((c["name"], *(number(c[f]) for f in _FIGURES)) for c in record["summary"])
        say_table([("signal", *_FIGURES), *rows], "<>>>>>")
        say_list("How it was read", self._notes)
        say_list("Warnings", self._warnings)


class _Moments:
    """Each column's count, range, mean and spread, merged chunk by chunk as Chan et al. do."""

    def __init__(self, width: int) -> None:
        self.count = np.zeros(width, np.int64)
        self._least, self._most = np.full((2, width), np.nan)
        self._mean, self._squares = np.zeros((2, width))

    @np.errstate(over="ignore", invalid="ignore")  # loggers write the largest float for "no value"
    def add(self, values: Floats) -> None:
        count = (~np.isnan(values)).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.maximum(count, 1)
        share, shift = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares += np.nansum((values - mean) ** 2, axis=0) + shift**2 * self.count * share
        self._mean += shift * share
        self.count += count
        self._least = np.fmin(self._least, np.fmin.reduce(values, initial=np.nan))
        self._most = np.fmax(self._most, np.fmax.reduce(values, initial=np.nan))

    def figures(self) -> Floats:
        """The minimum, mean, maximum and standard deviation (4, columns); NaN if there is none."""
        # Rounding must not make a constant column seem to move.
        mean = np.clip(self._mean, self._least, self._most)
        spread = np.sqrt(self._squares / np.where(self.count, self.count, np.nan))
        spread[self._least == self._most] = 0
        return np.array([self._least, mean, self._most, spread])
