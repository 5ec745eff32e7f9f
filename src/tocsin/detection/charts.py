"""What the bank of charts remembers of one stream."""

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.alarms.bank import (
    HOLD,
    LINES,
    MEAN_SQUARE,
    POOLED,
    SIGNALS,
    WORK,
    backoff,
    run_charts,
)
from tocsin.kernels.alarms.series import LAST, PAST, RESIDUAL, SOURCES, VALUE, WEIGHT
from tocsin.kernels.alarms.signals import SIGNAL, SIZES
from tocsin.kernels.compiling import bind
from tocsin.support.arrays import Flags, Floats, Records, Singles
from tocsin.support.calls import Calls

_LASTS = slice(LAST, SOURCES * PAST, PAST)


class Charts:
    def __init__(self, bank: Bank) -> None:
        self._bank, columns = bank, bank.limits.shape[2]
        self._memory = np.zeros((LINES + len(bank.charts), columns), np.float32)
        self._pooled = np.zeros(len(bank.charts), POOLED)
        self.forget()

    def backoff(self) -> dict[int, tuple[float, float]]:
        """The factors on the low and the high limits, of the columns where one is raised."""
        counts = self._memory[SIGNALS:LINES]
        if not np.count_nonzero(counts) or backoff(float(counts.max())) == 1:
            return {}
        factors = enumerate((backoff(low), backoff(high)) for low, high in counts.T.tolist())
        return {column: pair for column, pair in factors if max(pair) > 1}

    def state(self) -> Fields:
        """Most lines of a quiet stream are zero, and are left out."""
        used = self._memory.any(axis=1)
        pooled = self._pooled.view(np.float32)
        return {"charts": self._memory[used], "charts/lines": used, "charts/pooled": pooled}

    def restore(self, saved: Saved) -> None:
        if "charts" not in saved.fields:  # an older state, whose open incident is no news
            self._memory[HOLD] = saved.value("in_alarm", bool)
        else:
            saved.fill("charts/lines", used := np.empty(len(self._memory), bool))
            saved.fill("charts", lines := self._memory[used])
            saved.fill("charts/pooled", self._pooled.view(np.float32))
            self._memory[:], self._memory[used] = 0, lines

    def prepare(self, sources: Singles) -> tuple[Records, Singles, Calls]:
        """The signals and the sizes that the call fills, as in kernels/alarms/bank.py."""
        count, _, columns = sources.shape
        signals, sizes = np.empty(count, SIGNAL), np.empty((count, SIZES, columns), np.float32)
        work = np.empty((WORK, columns), np.float32)
        arrays = sources, self._memory, self._pooled, work, signals, sizes
        return signals, sizes, [bind(run_charts, self._bank.laid_out, *arrays)]

    def forget(self) -> None:
        """Let the next row have no past. What is out of control stays so."""
        self._memory[_LASTS] = np.nan

    def release(self, columns: Flags) -> None:
        """Take these columns as in control, and drop all evidence of small shifts."""
        self._memory[HOLD, columns] = self._memory[MEAN_SQUARE, columns] = 0
        for chart, average in zip(self._bank.charts, self._memory[LINES:], strict=True):
            average[columns | chart.is_of_small_shifts] = 0
        self._pooled[:] = 0

    def go_on_with(self, bank: Bank, shift: Floats) -> "Charts":
        """For new limits, and for rows that are from now on lower by `shift` (columns,)."""
        old, new, charts = self._bank.relation.scaling, bank.relation.scaling, Charts(bank)
        kept = slice(None if bank.charts == self._bank.charts else LINES)
        charts._memory[kept] = self._memory[kept]
        charts._pooled[:] = self._pooled if kept.stop is None else 0
        past = charts._memory[VALUE * PAST :][:WEIGHT]
        past[:] = new.apply(old.centre + old.scale * past - shift).clip(-1e15, 1e15)
        charts._memory[RESIDUAL * PAST + LAST] = np.nan
        return charts
