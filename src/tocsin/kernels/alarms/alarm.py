"""The state machine that turns the CUSUM's alarms and the charts' signals into incidents."""

from typing import Any

import numpy as np

from tocsin.kernels.alarms.cusum import CUSUM, add_evidence
from tocsin.kernels.alarms.persistence import begin_wait, further_has_lasted, has_lasted, is_over
from tocsin.kernels.alarms.signals import (
    ALL,
    CHANGE,
    IN_CONTROL,
    LEVEL,
    SHIFT,
    WELL_BEYOND,
    furthest,
)
from tocsin.kernels.compiling import inlined, lean_kernel
from tocsin.kernels.elementary import clip
from tocsin.kernels.figures import EVIDENCE, IN_ALARM, P_VALUE, STATISTIC, THRESHOLD
from tocsin.support.arrays import Floats, Records, Singles

# `lead` is the column that was furthest off when the open incident opened, and `extent` its mean
# size when that last grew. Besides the CUSUM's fields and the flags, the others are rows, or -1:
# row      the next one
# rise     where the CUSUM began to rise, outside an alarm
# opened   of the open incident; none for the one row between an incident and its successor
# spread   the latest onset, in the open incident, of a column that joined in
# grown    where the extent last grew
# ended    the row after the last that showed the change
# cleared  by which the count of incidents, for the threshold's backoff, will have run down
ALARM = np.dtype(
    [*CUSUM.descr, ("row", "i8"), ("rise", "i8"), ("opened", "i8"), ("ended", "i8"),
     ("cleared", "i8"), ("spread", "i8"), ("lead", "i8"), ("grown", "i8"), ("extent", "f8"),
     ("in_alarm", "?"), ("is_confirmed", "?")],
    align=True,
)  # fmt: skip

# How a row leaves the stream. Those from OPENED on are events. Under `least_duration` a change is
# FOUND first, and is then DROPPED or CONFIRMED, which opens its incident.
QUIET, RISING, LASTING, FOUND, DROPPED, OPENED, CONFIRMED, CLOSED, SUPERSEDED = range(9)

SETTLING = 2  # rows after an opening that still belong to its first moment
# A fault spreads from column to column. So a further change must at first be well beyond its limit
# to open the next incident. That margin falls by one in so many rows, down to the least. A column
# that only joins in is news after twice as many rows in which no other did.
_SPREADING, _LEAST_MARGIN = 60, 1.3
# A column has been drifting if its mean size, over as many rows, is above this. A fault is growing
# if its lead's mean size has risen by this factor in the later half of its life.
_DRIFTING, _GROWTH = 0.2, 1.25

# Alarms of the CUSUM that no chart confirms are counted, and the count runs down by one in each
# interval. Each beyond the allowance raises the threshold by a share, up to the most.
_ALLOWANCE, _MOST_EXCESS, _BACKOFF_SHARE = 3, 6, 0.75

# The threshold; the fall that closes; that interval in rows, or 0 for no backoff; whether the
# backoff raises the fall too; and the rows that a change must last.
Rule = tuple[float, float, int, bool, int]


@lean_kernel
def follow(
    rule: Rule,
    alarms: Records,
    waits: Records,
    means: Floats,
    signals: Records,
    sizes: Singles,
    figures: Floats,
    start: int,
) -> int:
    """Go on from the row `start` of a batch, up to the first outcome after LASTING or the end.

    Updates `alarms` (1,) of ALARM, `waits` (1,) of WAIT and the open incident's `means` (columns,)
    from `signals` (m,) of SIGNAL and the charts' `sizes`. Fills in the statistic, threshold and
    alarm of `figures` (FIGURES, m). Returns the last outcome.
    """
    threshold, recovery, interval, raises_fall, least = rule
    alarm, wait, outcome = alarms[0], waits[0], QUIET
    for place in range(start, len(signals)):
        row, signal, evidence = alarm.row, signals[place], figures[EVIDENCE, place]
        factor, ended = threshold_backoff(alarm.cleared - row, interval), alarm.ended
        fall, was_confirmed = recovery * factor if raises_fall else recovery, alarm.is_confirmed
        shows = add_evidence(alarm, evidence, figures[P_VALUE, place], threshold * factor, fall)
        if shows or signal.shows:
            alarm.ended = row + 1
        if alarm.in_alarm or (least <= 1 and wait.since < 0):
            outcome = _transition(alarm, row, evidence, signal)
        else:
            outcome = _wait(alarm, wait, row, ended, evidence, signal, least)
        if outcome in (OPENED, CONFIRMED) and len(sizes):
            alarm.lead = furthest(sizes[place, ALL])
        elif outcome == LASTING and (signal.kind or wait.since >= 0):
            is_further = signal.kind > 0 and _is_further(alarm, row, signal, means, was_confirmed)
            if least > 1 or wait.since >= 0:
                is_further = further_has_lasted(wait, row, is_further, signal, sizes[place], least)
            if is_further:
                outcome, alarm.opened = SUPERSEDED, -1
        if alarm.opened >= 0 and len(sizes):
            _follow_growth(alarm, row, sizes[place, ALL], means)
        if outcome == CLOSED and not alarm.is_confirmed:
            most = row + (_ALLOWANCE + _MOST_EXCESS) * interval
            alarm.cleared = min(max(alarm.cleared, row) + interval, most)
        figures[STATISTIC, place], figures[THRESHOLD, place] = alarm.level, threshold * factor
        figures[IN_ALARM, place], alarm.row = alarm.in_alarm, row + 1
        if outcome > LASTING:
            break
    return outcome


@inlined
def threshold_backoff(rows_to_clear: int, interval: int) -> float:
    """The factor on the CUSUM's threshold."""
    return 1 + _BACKOFF_SHARE * max(rows_to_clear / interval - _ALLOWANCE, 0.0) if interval else 1.0


@inlined
def _transition(alarm: Any, row: int, evidence: float, signal: Any) -> int:
    is_held = alarm.peak > 0 or signal.holds
    if not alarm.in_alarm:
        outcome = _rise(alarm, row, evidence)
        if not is_held:
            return outcome
        alarm.is_confirmed = False
    alarm.is_confirmed |= signal.confirms
    if alarm.opened < 0:
        alarm.in_alarm, alarm.opened, alarm.spread, alarm.ended = True, row, row, row + 1
        return OPENED
    if not is_held:
        alarm.in_alarm, alarm.opened, alarm.rise = False, -1, -1
        return CLOSED
    return LASTING


@inlined
def _rise(alarm: Any, row: int, evidence: float) -> int:
    if alarm.level == 0:
        alarm.rise = -1
    elif alarm.rise < 0 and evidence > 0:
        alarm.rise = row
    return QUIET if alarm.rise < 0 else RISING


@inlined
def _wait(
    alarm: Any, wait: Any, row: int, ended: int, evidence: float, signal: Any, least: int
) -> int:
    """The transition outside an incident, under `least_duration`. `ended` is as of the last row."""
    is_held, shows = alarm.peak > 0 or signal.holds, alarm.ended > row
    if wait.since < 0:
        outcome = _rise(alarm, row, evidence)
        if not is_held:
            return outcome
        begin_wait(wait, row, alarm.rise, ended, signal)
        alarm.is_confirmed, alarm.ended = signal.confirms, row + 1
        alarm.rise = row if alarm.rise < 0 else alarm.rise
        return FOUND
    alarm.is_confirmed |= signal.confirms
    if not is_held:
        wait.since = alarm.rise = -1
        return DROPPED
    if shows and is_over(wait, row, ended, least):  # this is another change
        begin_wait(wait, row, -1, ended, signal)
        alarm.rise = row
        return FOUND
    if has_lasted(wait, row, shows, signal, least):
        alarm.in_alarm, alarm.opened, alarm.spread, wait.since = True, row, row, -1
        return CONFIRMED
    return RISING


@inlined
def _follow_growth(alarm: Any, row: int, sizes: Singles, means: Floats) -> None:
    gain = 1 / min(row - alarm.opened + 1, _SPREADING)
    for column in range(len(means)):
        means[column] = (1 - gain) * means[column] + gain * clip(sizes[column], -1e15, 1e15)
    if row - alarm.opened < _SPREADING:
        alarm.extent, alarm.grown = abs(means[alarm.lead]), alarm.opened
    elif abs(means[alarm.lead]) > _GROWTH * alarm.extent:
        alarm.extent, alarm.grown = abs(means[alarm.lead]), row


@inlined
def _is_further(alarm: Any, row: int, signal: Any, means: Floats, was_confirmed: bool) -> bool:
    """Whether a signal is more than the open incident going on."""
    onset = row - signal.age
    if onset <= alarm.opened + SETTLING:
        return False
    margin = max(WELL_BEYOND - (row - alarm.opened) / _SPREADING, _LEAST_MARGIN)
    if signal.kind == CHANGE and signal.size > margin:
        return True
    is_growing, drift = row - alarm.grown < alarm.grown - alarm.opened, 0.0
    if signal.kind == SHIFT:
        for mean in means:  # a pooled chart takes in all the columns that are within their limits
            drift = max(drift, abs(mean) * (abs(mean) < 1))
        # A long average also gathers the little that the open fault leaks into other residuals.
        is_new = signal.age < _SPREADING / 2 and not signal.is_known
        return bool(is_new and not (is_growing and drift > _DRIFTING))
    drift = abs(means[signal.origin])
    if is_growing and _DRIFTING < drift < WELL_BEYOND * abs(means[alarm.lead]):
        return False  # it takes one column after another beyond its limits, but none far ahead
    if not was_confirmed and drift < IN_CONTROL:
        return True  # the first plain sign, and in a column that had no part in the faint ones
    joins = signal.kind == LEVEL or (signal.kind == CHANGE and not signal.is_known)
    if joins and signal.origin != alarm.lead:
        calm, alarm.spread = onset - alarm.spread, max(onset, alarm.spread)
        return bool(calm > 2 * _SPREADING)
    return False
