"""Tables of normal data -> all that a model holds."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.expectation.calendar import holiday_numbers
from tocsin.expectation.expectation import Expectation
from tocsin.expectation.fitting import Fit, fit_expectation
from tocsin.expectation.terms import Calendar
from tocsin.learning.advice import Advice
from tocsin.learning.explanation import explain, idle_options
from tocsin.learning.knowledge import Knowledge, cycles_of, validated
from tocsin.learning.learned import Learned
from tocsin.learning.learner import Learner
from tocsin.learning.pace import Pace
from tocsin.learning.preparation import Preparation
from tocsin.learning.recordings import Recordings
from tocsin.learning.selection import chosen_rows
from tocsin.learning.sensor_limits import fit_limits
from tocsin.learning.settings import WINDOW_ROWS, Settings
from tocsin.support.blas import one_thread
from tocsin.support.columns import normal_range
from tocsin.support.progress import part
from tocsin.support.stretches import Stretch, borders_of, select, thin, times_of, values_of
from tocsin.tables import Reading, Table

# The normal rows that a model without `adapt` keeps, for `accept` alone.
_SPARE_ROWS, _SPARE_CELLS = (200, 2000), 2**17


def learn(
    tables: list[Table], pace: Pace | None, reading: Reading, settings: Settings, own_scorer: Any
) -> Learned:
    if settings.paper and reading.states:
        raise TocsinError("The published procedure takes rows as they are. Drop paper or states.")
    knowledge = Knowledge.of(settings, reading.states, tables)
    tables, when = validated(tables, knowledge.valid), (knowledge.condition, settings.settle)
    chosen, idle_spans = chosen_rows(tables, pace, *when, settings.exclude)
    whole = [Stretch(table.values, table.times) for table in tables]
    raw = select(whole, np.concatenate(chosen)) or [whole[0][:0]]
    preparation = Preparation.fit(raw, pace, knowledge, settings.paper)
    recordings = Recordings.cut(tables, pace, preparation, chosen)
    rows, times = values_of(recordings.stretches), times_of(recordings.stretches)
    settings.check_sizes(*rows.shape)

    ticks = None if pace is None or np.isnat(times).any() else times.view(np.int64)
    cycles = cycles_of(settings, pace, ticks, sum(map(len, whole)))
    if cycles and ticks is not None:
        settings = replace(settings, timezone=settings.timezone or tables[0].zone)
    calendar = Calendar(settings.timezone, holiday_numbers(settings.holidays, times))
    known = calendar.known(rows, recordings.numbers, ticks, recordings.averages)
    model = partial(
        Learned,
        columns=tables[0].columns,
        named=tables[0].named,
        reading=reading,
        settings=settings,
        rows=len(rows),
        pace=pace,
        preparation=preparation,
        normal_range=np.where(knowledge.states, np.nan, normal_range(rows)),
        sensor_limits=fit_limits(values_of(raw), knowledge.states),
        length=sum(map(len, whole)),
        condition=knowledge.condition,
        holidays=calendar.holidays,
    )

    def with_baseline(explained: Fit) -> Learned:
        expectation, adjusted, modal = explained
        stretches = Stretch(adjusted, times).split(borders_of(recordings.stretches))
        least = expectation.least_move if expectation else 0.0
        learner = Learner(
            settings,
            own_scorer,
            None,
            knowledge.leeway,
            least,
            preparation.counters,
            knowledge.states,
        )
        fit = learner.learn(stretches)
        advice = Advice(learner, recordings, fit, adjusted, modal, knowledge)
        spare = int(np.clip(_SPARE_CELLS // rows.shape[1], *_SPARE_ROWS))
        recent = thin(stretches, WINDOW_ROWS if settings.adapt else spare)
        return model(
            baseline=fit.baseline,
            expectation=expectation,
            recent=values_of(recent).copy(),
            recent_times=times_of(recent).view(np.int64),
            recent_borders=borders_of(recent),
            notes=advice.notes(),
            warnings=advice.warnings(),
        )

    with one_thread():
        explained = fit_expectation(known, knowledge.factors(cycles))
    needs_twin = explained.expectation is not None and explained.expectation.needs_times
    with part(0, 0.5) if needs_twin else nullcontext():
        learned = with_baseline(explained)
    if needs_twin:
        with part(0.5, 1), one_thread():
            explained = fit_expectation(known, knowledge.factors(()))
            expectation = explained.expectation or Expectation.idle(rows.shape[1])
            twin = with_baseline(explained._replace(expectation=expectation))
            learned = replace(learned, timeless=replace(twin, notes=(), warnings=()))
    notes = (*learned.notes, *explain(learned, cycles, tables[0].utc))
    return replace(
        learned,
        notes=notes,
        warnings=(*learned.warnings, *idle_options(learned, cycles, idle_spans, tables[0].utc)),
    )
