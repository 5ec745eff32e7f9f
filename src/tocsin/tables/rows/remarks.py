"""The rows of a printed table that are not data."""

import numpy as np

from tocsin.support.arrays import Flags, Floats
from tocsin.tables.cells.dates import Stamps
from tocsin.tables.cells.kinds import GAPS, READINGS, Kind, kinds_of
from tocsin.tables.columns.plan import Plan
from tocsin.tables.columns.time_columns import joined
from tocsin.tables.grid import Block

_SUMMARY = (
    r"(?i)^\W*(?:(?:grand |sub)?totals?|sum|summe|gesamt|somme|mean|average|avg|mittelwert|moyenne"
    r"|median|min|max|minimum|maximum|count|std|stdev|std dev)\W*$"
)


def remarks_and_totals(
    block: Block, plan: Plan, values: Floats, stamps: Stamps | None
) -> tuple[Flags, Flags]:
    """The empty rows, remarks and repeated headers; and the rows headed by a word, as totals are.

    In a table without times, such a word may as well be a row's label.
    """
    if stamps and not np.isnat(stamps.times).any():
        return np.zeros(len(block), bool), np.zeros(len(block), bool)
    valueless = np.asarray(np.isnan(values).all(axis=1))
    summary = block.text(0).str.contains(_SUMMARY).fill_null(False).to_numpy()
    if stamps and plan.time:
        timeless = np.isnat(stamps.times)
        worded = (kinds_of(joined(block, plan.time.columns[:1])) == Kind.WORD) | summary
        return timeless & valueless, timeless & ~valueless & worded
    remarks = _remarks_among(block, plan, valueless)
    return remarks, summary & ~remarks


def _remarks_among(block: Block, plan: Plan, valueless: Flags) -> Flags:
    """Of the rows with no reading, those that are not a moment when every sensor was out."""
    remarks = np.zeros(len(block), bool)
    if valueless.any():
        width = block.numbers.shape[1]
        kinds = kinds_of(block.stacked(range(width)).filter(np.tile(valueless, width)))
        kinds = kinds.reshape(width, -1)
        worded = ~np.isin(kinds[plan.signals], GAPS).all(axis=0) & (width > 1)
        lone = (kinds[1:] == Kind.BLANK).all(axis=0) & np.isin(block.places[valueless], block.short)
        empty = (kinds == Kind.BLANK).all(axis=0)
        remarks[valueless] = (empty | worded | lone) & ~np.isin(kinds, READINGS).any(axis=0)
        remarks[valueless] &= ~(kinds[plan.signals] == Kind.QUANTITY).all(axis=0)
    return remarks
