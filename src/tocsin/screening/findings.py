"""What looks wrong in the rows of a history: the excursions of all its series, as events."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tocsin.bank.relation import Relation
from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.screening.excursions import Excursion, find_excursions
from tocsin.support.arrays import Floats, Integers, Singles
from tocsin.support.progress import reached

# The least limit of each source, in standard deviations of the column. A smooth or closely tied
# signal has tiny departures, but a move that small is no fault.
_LEAST = {VALUE: 1.0, RESIDUAL: 0.5}
NEAR = 10  # rows between two excursions of one event
_LONGER = 4  # times as long as an event, beyond which a weaker excursion is an event of its own
_WIDENS = 0.5  # of an event's largest size, for an excursion to widen its span
_LONG = 10  # rows. A few wild ones do a model little harm, and honest heavy tails have them.
_LASTING = 0.1  # of the rows: a change that has lasted so long may be the new normal


class Rules(NamedTuple):
    """What counts. The arrays are (columns,)."""

    least: Floats  # move, in the user's units
    sides: Floats  # 1 where only a rise does, -1 a fall, and else 0
    holds: Integers  # rows for which one reading may stand
    shortest: int  # rows


class Part(NamedTuple):
    """An excursion, whose rows count as those of the history do."""

    column: int
    source: int
    excursion: Excursion


@dataclass
class Finding:
    start: int
    stop: int
    is_lasting: bool  # whether it goes on to the end, and for long enough to be a new normal
    parts: list[Part] = field(default_factory=list)  # the largest first

    @property
    def is_clear(self) -> bool:
        """Whether it is long and large enough to be no part of any column's ordinary tail."""
        return any(part.excursion.is_clear for part in self.parts)

    @property
    def is_fault(self) -> bool:
        """Whether it is to be left out of the normal data."""
        return self.is_clear and not self.is_lasting

    @property
    def verdict(self) -> str:
        return (
            "lasting change"
            if self.is_lasting
            else "like a fault"
            if self.is_clear
            else "brief or mild"
        )

    @cached_property
    def columns(self) -> list[Part]:
        """The largest part of each."""
        largest = {part.column: part for part in reversed(self.parts)}
        return sorted(largest.values(), key=lambda part: -part.excursion.size)

    @property
    def weight(self) -> float:
        """The columns' sizes add up, since trouble in many is worse than a blip in one."""
        return sum(part.excursion.size for part in self.columns)


def find(sources: Singles, relation: Relation, rules: Rules) -> list[Finding]:
    """The worst first, in the relation's `sources` (SOURCES, columns, rows)."""
    count = sources.shape[-1]
    findings, owners = list[Finding](), np.full(count, count)  # each row's finding, by its number
    for part in sorted(_parts(sources, relation, rules), key=lambda part: -part.excursion.size):
        start, stop = (own := part.excursion).start, own.stop
        # Only its edges belong to a step, so that its long stay hides nothing.
        spans = [slice(start, start + 1), slice(stop - 1, stop)][: 1 + (stop < count)]
        spans = spans if own.is_step else [slice(start, stop)]
        number = int(owners[max(start - NEAR, 0) : spans[0].stop + NEAR].min())
        if number == count or not _belongs(part, findings[number].parts[0]):
            number = len(findings)
            findings.append(Finding(start, stop, is_lasting=False))
        (finding := findings[number]).parts.append(part)
        if own.size > _WIDENS * finding.parts[0].excursion.size:
            finding.start, finding.stop = min(finding.start, start), max(finding.stop, stop)
            finding.is_lasting = finding.stop == count > finding.start / (1 - _LASTING)
            for span in spans:
                owners[span] = np.minimum(owners[span], number)
    return sorted(findings, key=lambda finding: -finding.weight)


def _belongs(part: Part, largest: Part) -> bool:
    """For two that overlap. A step that comes with an event is that event's doing."""
    own, other = part.excursion, largest.excursion
    is_same = part.column == largest.column and own.move / other.move > _WIDENS
    is_short = own.stop - own.start <= _LONGER * (other.stop - other.start + NEAR)
    return own.is_step or is_same or is_short


def _parts(sources: Singles, relation: Relation, rules: Rules) -> Iterator[Part]:
    scaling = relation.scaling
    for column, (low, high) in enumerate(scaling.bounds.T):
        least = rules.least.item(column) / scaling.scale.item(column)
        if low == high:  # nothing says how large a constant's move is, so none ranks high
            least = float(np.fmax.reduce(abs(sources[VALUE, column]), initial=0)) / WELL_BEYOND
        for source in (VALUE, RESIDUAL) if relation.explained[column] else (VALUE,):
            rows = np.flatnonzero(~np.isnan(series := sources[source, column]))
            for own in find_excursions(series[rows], max(least, _LEAST[source])):
                start, stop = rows.item(own.start), rows.item(own.stop - 1) + 1
                if stop - start >= rules.shortest and own.move * rules.sides[column] >= 0:
                    is_clear = own.is_clear and stop - start >= _LONG + rules.holds.item(column)
                    yield Part(
                        column, source, own._replace(start=start, stop=stop, is_clear=is_clear)
                    )
        reached((column + 1) / sources.shape[1])
