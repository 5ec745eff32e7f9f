"""The rows that are to be learned from, with all that is known of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.expectation.calendar import holiday_numbers
from tocsin.expectation.seasons import Cycle
from tocsin.expectation.terms import Calendar, Known
from tocsin.learning.fleet import Fleet
from tocsin.learning.inputs import Inputs
from tocsin.learning.knowledge import Knowledge, cycles_of, validated
from tocsin.learning.preparation import Preparation
from tocsin.learning.recordings import Recordings
from tocsin.learning.selection import chosen_rows
from tocsin.learning.settings import Settings
from tocsin.scores.resolution import grid_steps
from tocsin.screening.findings import Rules
from tocsin.support.arrays import Floats, Times
from tocsin.support.columns import column_means
from tocsin.support.stretches import Stretch, Stretches, select, times_of, values_of

_GRID_STEPS = 1.25  # the least move in a survey, since counts move by one as a matter of course


@dataclass(frozen=True)
class NormalRows:
    settings: Settings  # with the data's own zone
    knowledge: Knowledge
    raw: Stretches  # as they came, but for what is not valid
    recordings: Recordings
    times: Times
    cycles: list[Cycle]
    calendar: Calendar
    known: Known  # whose values are those of the recordings' stretches
    idle_spans: list[str]  # those of `exclude` that hold no row
    fleet: Fleet

    @classmethod
    def of(cls, inputs: Inputs, faults: tuple[str, ...] = ()) -> Self:
        """`faults` are more spans to exclude."""
        settings, pace, states = inputs.settings, inputs.pace, inputs.reading.states
        if settings.paper and states:
            raise TocsinError(
                "The published procedure takes rows as they are. Drop paper or states."
            )
        knowledge = Knowledge.of(settings, states, inputs.tables)
        tables, spans = validated(inputs.tables, knowledge.valid), (*settings.exclude, *faults)
        chosen, idle = chosen_rows(tables, pace, knowledge.condition, settings.settle, spans)
        fleet = Fleet.of(tables, chosen) if inputs.reading.key and not settings.paper else Fleet()
        units, owners = fleet.numbers(tables), None
        if fleet.names:
            chosen = [own & (unit >= 0) for own, unit in zip(chosen, units, strict=True)]
            owners = np.repeat(units, [*map(np.count_nonzero, chosen)])
        whole = [Stretch(table.values, table.times) for table in tables]
        raw = select(whole, np.concatenate(chosen)) or [whole[0][:0]]
        preparation = Preparation.fit(raw, pace, knowledge, settings.paper, owners)
        recordings = Recordings.cut(tables, pace, preparation, chosen)
        rows, times = values_of(recordings.stretches), times_of(recordings.stretches)
        settings.check_sizes(*rows.shape)

        ticks = None if pace is None or np.isnat(times).any() else times.view(np.int64)
        cycles = [*cycles_of(settings, pace, ticks, recordings.length)]
        if cycles and ticks is not None:
            settings = replace(settings, timezone=settings.timezone or tables[0].zone)
        calendar = Calendar(settings.timezone, holiday_numbers(settings.holidays, times))
        known = calendar.known(rows, recordings.numbers, ticks, recordings.averages)
        known = known._replace(units=units[recordings.origins[:, 0]]) if fleet.names else known
        facts = times, cycles, calendar, known, idle, fleet
        return cls(settings, knowledge, raw, recordings, *facts)

    def rules(self, sample: Floats) -> Rules:
        """For a survey of these rows, of which `sample` are some with their terms taken out."""
        leeway, states = self.knowledge.leeway, self.knowledge.states
        least, sides = _GRID_STEPS * grid_steps(sample) * ~states, np.zeros(len(states))
        if leeway:
            least = np.maximum(least, leeway.amounts + leeway.shares * abs(column_means(sample)))
            sides = leeway.sides
        holds = self.recordings.preparation.holds * ~states
        return Rules(least, sides, holds, self.settings.least_duration or 0)
