"""All that `fit` learns, and so all that a model file holds."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from tocsin.expectation.angles import wrapped
from tocsin.expectation.expectation import Expectation
from tocsin.expectation.terms import Calendar
from tocsin.expectation.units import Units
from tocsin.kernels.preparing.outage_signs import FROZEN, MISSING
from tocsin.learning.baseline import Baseline
from tocsin.learning.conditions import Condition
from tocsin.learning.learner import Learner
from tocsin.learning.lessons import Lesson
from tocsin.learning.pace import Pace
from tocsin.learning.preparation import Preparation
from tocsin.learning.sensor_limits import MARGIN, SHORTEST_OUTAGE
from tocsin.learning.settings import AUTO, FEWEST_ROWS, Settings
from tocsin.scores.own import Own
from tocsin.scores.resolution import grid_steps
from tocsin.scores.scaling import UNKNOWN
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.blas import one_thread
from tocsin.support.columns import normal_range, usual_ends
from tocsin.support.stretches import Stretch, Stretches
from tocsin.tables import Reading
from tocsin.tables.rows.cadence import rounded, stale_after

# Of a column's first scale. A column that rests for a while must not come to seem constant.
_LEAST_SCALE = 0.5
_LEAST_FROZEN = 20  # the limit of a column that never keeps its value for long


@dataclass(frozen=True)
class Learned:
    kind: ClassVar[str] = "model"

    columns: tuple[str, ...]
    named: bool
    reading: Reading
    settings: Settings
    rows: int
    pace: Pace | None
    preparation: Preparation
    baseline: Baseline
    normal_range: Annotated[Floats, "2 columns"]
    sensor_limits: Annotated[Integers, "3 columns"]
    recent: Annotated[Floats, "recent columns"]  # a sample of the normal rows, for refits
    recent_times: Annotated[Integers, "recent"]  # in microseconds
    recent_borders: Annotated[Integers, "borders"]  # the rows among them that begin a stretch
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    length: int = 0  # of the normal data, with the rows that were left out
    condition: Condition | None = None
    expectation: Expectation | None = None
    timeless: "Learned | None" = None  # for rows without times, if the expectation needs them
    lessons: tuple[Lesson, ...] = ()
    holidays: Annotated[Integers, "holidays"] = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        if self.condition and not all(0 <= n < len(self.columns) for n in self.condition.columns):
            raise ValueError("the condition is of no column")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    @cached_property
    def taught(self) -> tuple[Floats, Integers, Integers] | None:
        """The patterns of the harmless events, and the layer and the lesson of each."""
        if not any(counts := [len(lesson.patterns) for lesson in self.lessons]):
            return None
        patterns = np.concatenate([lesson.patterns for lesson in self.lessons])
        layers = np.concatenate([lesson.layers for lesson in self.lessons])
        return patterns, layers, np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.timezone, self.holidays)

    @cached_property
    def context(self) -> Flags:
        return self.expectation.context if self.expectation else np.zeros(len(self.columns), bool)

    @cached_property
    def angles(self) -> Flags:
        return self.expectation.angles if self.expectation else np.zeros(len(self.columns), bool)

    @property
    def units(self) -> Units | None:
        return self.expectation.units if self.expectation else None

    @cached_property
    def is_regular(self) -> Flags:
        """The columns that had a value in nearly every normal row."""
        is_seldom_missing: Flags = self.sensor_limits[MISSING] <= SHORTEST_OUTAGE
        return is_seldom_missing & np.equal(self.preparation.holds, 0)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.columns)}

    @cached_property
    def at_step(self) -> Callable[[float], Baseline]:
        """The baseline for rows whose step is so many times that of the normal data."""
        others = lru_cache(maxsize=8)(partial(self.baseline.at_step, self.past))
        return lambda ratio: self.baseline if ratio == 1 else others(ratio)

    @cached_property
    def unjudged(self) -> Flags:
        """The columns of context and of states, whose values are not measured against limits."""
        flags = np.zeros(len(self.columns), bool)
        if expectation := self.expectation:
            flags[[state.column for state in expectation.states]] = True
            flags |= expectation.context
        return flags

    @cached_property
    def usual(self) -> Floats:
        """(3, columns): the centre and the normal range, of the rows as the scorer gets them."""
        is_shaped = self.expectation.shaped if self.expectation else False
        ends = np.where(is_shaped, normal_range(self.recent), self.normal_range)
        return np.vstack([self.baseline.imputer.scaling.centre, ends])

    @property
    def sensitivity(self) -> dict[str, float]:
        bank, names = self.baseline.bank, self.columns
        least = bank.least_shifts if bank else np.full(len(names), np.nan)
        least = least * (self.expectation.wide_spread if self.expectation else 1)
        return {names[n]: least.item(n) for n in np.flatnonzero(~self.unjudged)}

    def possible(self, values: Floats, offset: Floats | None) -> Floats:
        """The nearest values that the columns could take: of the same sign, and on their grid."""
        (origins, steps), moved = self._grid, 0.0 if offset is None else offset
        is_positive = self.normal_range[0] + moved >= 0
        if (angles := self.angles).any():
            values = np.where(angles, np.where(is_positive, values % 360, wrapped(values)), values)
        values = np.where(is_positive, np.maximum(values, 0), values)
        with np.errstate(all="ignore"):
            return np.where(
                steps > 0, origins + steps * np.round((values - origins) / steps), values
            )

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """A value of each column, and its step. The stored rows are adjusted where it is shaped."""
        is_raw = ~self.expectation.shaped if self.expectation else True
        return np.fmin.reduce(self.recent, initial=np.inf), grid_steps(self.recent) * is_raw

    def with_bank(self, small_shifts: bool) -> Self:
        """For a model of an older format: control charts from the rows that it stores."""
        timeless = self.timeless and self.timeless.with_bank(small_shifts)
        if len(self.recent) < FEWEST_ROWS:
            return self
        settings = self.settings if small_shifts else replace(self.settings, small_shifts="no")
        learner, baseline = replace(self.learner(), settings=settings), self.baseline
        with one_thread():
            ((bank, _),) = learner.fit_banks(
                [*map(baseline.tolerated, self.past)], baseline.imputer
            )
        return replace(self, baseline=replace(baseline, bank=bank), timeless=timeless)

    def with_lessons(self, lessons: tuple[Lesson, ...]) -> Self:
        timeless = self.timeless and self.timeless.with_lessons(lessons)
        return replace(self, lessons=lessons, timeless=timeless)

    def with_scorer(self, own_scorer: Any) -> Self:
        timeless = self.timeless and self.timeless.with_scorer(own_scorer)
        return replace(self, baseline=self.baseline.with_scorer(own_scorer), timeless=timeless)

    @property
    def own(self) -> Own | None:
        """The user's own scorer, if there is one."""
        method = self.baseline.scorer.method
        return method if isinstance(method, Own) else None

    @property
    def past(self) -> Stretches:
        return Stretch(self.recent, self.recent_times.view("M8[us]")).split(self.recent_borders)

    @cached_property
    def usual_ends(self) -> Floats:
        return usual_ends(self.recent)

    @cached_property
    def identity(self) -> str:
        """What ties states and event ids to this model, and so must never change for one.

        It rests on the normal scores, on which the data and the method leave their mark, and
        not on the file's bytes, which a later format may lay out otherwise.
        """
        found = self.baseline.calibration
        rule = [self.columns, self.settings.seed, self.settings.adapt, found.alpha, found.threshold]
        rule += [self.settings.when] if self.condition else []
        later = self.settings.valid, self.settings.settle, self.settings.least_duration
        rule += [*later, self.settings.holidays] if any(later) or self.settings.holidays else []
        marks = [found.normal, self.normal_range, *(lesson.patterns for lesson in self.lessons)]
        marks += [lesson.signature for lesson in self.lessons if lesson.signature.any()]
        if units := self.units:
            rule, marks = [*rule, units.names], [*marks, units.table]
        arrays = (array.astype("<f8").tobytes() for array in marks)
        return hashlib.sha256(b"".join([json.dumps(rule).encode(), *arrays])).hexdigest()[:32]

    @cached_property
    def untaught_identity(self) -> str:
        return self.with_lessons(()).identity

    @cached_property
    def reading_later(self) -> Reading:
        """How to read new data. Single readings are made into rows like those that were learned.

        After a fit on whole rows, a value stands for twice as long as it ever did in those.
        """
        if self.reading.name_columns or self.reading.step or not self.pace:
            return self.reading
        step, frozen = 1e6 * self.pace.step, self.sensor_limits[FROZEN]
        rests = (
            (frozen > _LEAST_FROZEN) & ~self.preparation.counters & (self.preparation.holds == 0)
        )
        longest = np.minimum(frozen / MARGIN, self.rows) * step
        stale = [f"{self.columns[n]}={stale_after(longest[n])}" for n in np.flatnonzero(rests)]
        return replace(self.reading, step=rounded(step), stale=(*stale, *self.reading.stale))

    def learner(self) -> Learner:
        """For refits."""
        scale, tolerance = self.baseline.scorer.imputer.scaling.scale, self.baseline.tolerance
        least = np.where(scale == UNKNOWN, 0, _LEAST_SCALE * scale)
        move = self.expectation.least_move if self.expectation else 0.0
        own, leeway = self.own and self.own.scorer, tolerance.leeway if tolerance else None
        # The rows of a refit are pieced together, and their mean is too rough for small shifts.
        shifts = "no" if self.settings.small_shifts == AUTO else self.settings.small_shifts
        states = [state.column for state in self.expectation.states] if self.expectation else []
        return Learner(
            replace(self.settings, small_shifts=shifts),
            own,
            least,
            leeway,
            move,
            self.preparation.counters,
            np.isin(np.arange(len(self.columns)), states),
        )
