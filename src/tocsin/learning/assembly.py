"""Tables of normal data -> all that a model holds."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from tocsin.expectation.expectation import Expectation
from tocsin.expectation.fitting import Fit, fit_expectation
from tocsin.kernels.preparing.outage_signs import MISSING
from tocsin.learning.advice import Advice
from tocsin.learning.explanation import explain, idle_options
from tocsin.learning.inputs import Inputs
from tocsin.learning.learned import Learned
from tocsin.learning.learner import Learner
from tocsin.learning.normal_rows import NormalRows
from tocsin.learning.sensor_limits import fit_limits
from tocsin.learning.settings import WINDOW_ROWS
from tocsin.learning.survey import Survey
from tocsin.support.arrays import Integers
from tocsin.support.blas import one_thread
from tocsin.support.columns import normal_range
from tocsin.support.progress import part
from tocsin.support.stretches import Stretch, borders_of, thin, times_of, values_of

# The normal rows that a model without `adapt` keeps, for `accept` alone.
_SPARE_ROWS, _SPARE_CELLS = (200, 2000), 2**17
_CLEANING = 0.3  # its share of the time of a fit


def learn(inputs: Inputs, other_periods: Sequence[float] = ()) -> list[Learned]:
    """The model, and then the same for some other false-alarm periods, without advice."""
    normal, cleaning = NormalRows.of(inputs), list[str]()
    if inputs.settings.clean:
        with part(0, _CLEANING):
            survey = Survey(normal)
        normal, cleaning = NormalRows.of(inputs, survey.faults), [*survey.notes()]
        del survey
    with part(_CLEANING * inputs.settings.clean, 1):
        learned, *others = _with_twins(inputs, normal, other_periods)
    utc = inputs.tables[0].utc
    first, *notes = learned.notes
    learned = replace(
        learned,
        notes=(first, *cleaning, *notes, *explain(learned, normal.cycles, utc)),
        warnings=(
            *learned.warnings,
            *normal.fleet.warnings(learned.units, learned.columns),
            *idle_options(learned, normal.cycles, utc, normal.idle_spans),
        ),
    )
    return [learned, *others]


def _with_twins(inputs: Inputs, normal: NormalRows, periods: Sequence[float]) -> list[Learned]:
    """A model with seasons holds a second one, for rows without times."""
    factors = partial(normal.knowledge.factors, units=normal.fleet.names)
    with one_thread():
        explained = fit_expectation(normal.known, factors(normal.cycles))
    needs_twin = explained.expectation is not None and explained.expectation.needs_times
    with part(0, 0.5) if needs_twin else nullcontext():
        models = _models(inputs, normal, explained, periods)
    if not needs_twin:
        return models
    with part(0.5, 1), one_thread():
        explained = fit_expectation(normal.known, factors(()))
        expectation = explained.expectation or Expectation.idle(len(inputs.tables[0].columns))
        explained = explained._replace(expectation=expectation)
        (twin,) = _models(inputs, normal, explained, (), is_advised=False)
    return [replace(model, timeless=twin) for model in models]


def _models(
    inputs: Inputs,
    normal: NormalRows,
    explained: Fit,
    other_periods: Sequence[float],
    is_advised: bool = True,
) -> list[Learned]:
    settings, knowledge, recordings = normal.settings, normal.knowledge, normal.recordings
    expectation, rows = explained.expectation, normal.known.values
    stretches = Stretch(explained.rows, normal.times).split(borders_of(recordings.stretches))
    learner = Learner(
        settings,
        inputs.own_scorer,
        None,
        knowledge.leeway,
        expectation.least_move if expectation else 0.0,
        recordings.preparation.counters,
        knowledge.states,
        other_periods=tuple(other_periods),
    )
    fit = learner.learn(stretches)
    spare = int(np.clip(_SPARE_CELLS // rows.shape[1], *_SPARE_ROWS))
    recent = thin(stretches, WINDOW_ROWS if settings.adapt else spare)
    learned = Learned(
        columns=inputs.tables[0].columns,
        named=inputs.tables[0].named,
        reading=inputs.reading,
        settings=settings,
        rows=len(rows),
        pace=inputs.pace,
        preparation=recordings.preparation,
        baseline=fit.baseline,
        normal_range=np.where(knowledge.states, np.nan, normal_range(rows)),
        sensor_limits=_sensor_limits(normal),
        recent=values_of(recent).copy(),
        recent_times=times_of(recent).view(np.int64),
        recent_borders=borders_of(recent),
        notes=(),
        warnings=(),
        length=recordings.length,
        condition=knowledge.condition,
        expectation=expectation,
        holidays=normal.calendar.holidays,
    )
    others = [
        replace(learned, settings=replace(settings, false_alarm_period=period), baseline=baseline)
        for period, baseline in zip(other_periods, fit.others, strict=True)
    ]
    if is_advised:
        advice = Advice(learner, normal, fit, explained)
        learned = replace(learned, notes=advice.notes(), warnings=advice.warnings())
    return [learned, *others]


def _sensor_limits(normal: NormalRows) -> Integers:
    """The columns of `when` are also missed during stops, and so go by all the rows."""
    states, condition = normal.knowledge.states, normal.knowledge.condition
    limits = fit_limits(values_of(normal.raw), states)
    if condition and len(own := np.unique(condition.columns)):
        rows = np.concatenate([table.values[:, own] for table in normal.recordings.tables])
        limits[MISSING, own] = np.maximum(
            limits[MISSING, own], fit_limits(rows, states[own])[MISSING]
        )
    return limits
