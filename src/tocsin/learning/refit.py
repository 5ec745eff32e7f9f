"""A model and new normal data -> the next model, with the same options and lessons."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tocsin.errors import AbsentColumns, TocsinError
from tocsin.learning.assembly import learn
from tocsin.learning.diagnosis import has_ended
from tocsin.learning.inputs import LENGTHS, Inputs
from tocsin.learning.knowledge import Knowledge, parted
from tocsin.learning.learned import Learned
from tocsin.support.wording import in_natural_order, listed, option, quoted
from tocsin.tables import Table
from tocsin.tables.names import match_some, normalized
from tocsin.tables.table import pairs

# The options whose entries are names of columns, and those whose entries begin with one.
_NAMES = ("columns", "ignore", "states", "context", "angles")
_PAIRS = ("units", "stale", "direction", "least_change", "valid", "counters")
_OTHER_STEP = 0.01  # a share of the step, by which it must differ for lengths to be converted
_MOVED = 0.1  # of a column's normal range, for its middle to have moved
_OTHER_SENSITIVITY = 1.5  # as a factor
_MOST_LISTED = 10


def refit(old: Learned, data: Any, changed: Mapping[str, Any]) -> tuple[Learned, list[str]]:
    """The new model, and what has changed. That is among its notes and warnings too."""
    kept: dict[str, Any] = asdict(old.settings) | asdict(old.reading) | {"exclude": None}
    kept |= {"method": old.own.scorer} if old.own else {}
    kept |= {"threshold": None} if "false_alarm_period" in changed else {}
    inputs, doubts = _without_gone(data, kept, changed)
    if (
        old.pace
        and inputs.pace
        and abs((ratio := old.pace.step / inputs.pace.step) - 1) > _OTHER_STEP
    ):
        lengths = [name for name in LENGTHS if kept[name] and name not in changed]
        inputs = inputs.but(**{n: max(round(kept[n] * ratio), LENGTHS[n]) for n in lengths})
    (new,) = learn(inputs)
    if old.units and new.reading.key:
        doubts += _lost_units(old.units.names, new.units.names if new.units else ())

    new = _with_lessons(new, old)
    if new.timeless:
        new = replace(new, timeless=_with_lessons(new.timeless, old.timeless or old))
    if gone := _lacking(old, new):
        doubts.insert(
            0, f"No longer watched, since the new data lacks them at its end: {listed(gone)}."
        )
    if lost := [own.name for own in old.lessons if own.name not in {n.name for n in new.lessons}]:
        doubts.append(f"These lessons are dropped, since their columns are gone: {listed(lost)}.")
    changes = [*_changes(old, new)]
    new = replace(new, notes=(*changes, *new.notes), warnings=(*doubts, *new.warnings))
    return new, changes


def _lost_units(old: Sequence[str], new: Sequence[str]) -> list[str]:
    if not new:
        raise TocsinError(
            f"The model is of {len(old):,} like units, but the new data has enough rows of only "
            "one, whose levels would pass for those of all. Give the rows of several, or use fit."
        )
    lost = sorted({*old} - {*new}, key=in_natural_order)
    return [f"The new data lacks these, which will be new units: {listed(lost)}."] * bool(lost)


def _without_gone(
    data: Any, kept: dict[str, Any], changed: Mapping[str, Any]
) -> tuple[Inputs, list[str]]:
    """The inputs without the columns that are gone, or what the old options say of those."""
    doubts: list[str] = []
    read: Inputs | None = None
    while True:
        try:
            if read is None:
                read = Inputs.read(data, kept | dict(changed), every_column=True)
                read = replace(read, tables=_without_ended(read.tables))
            names = [name for name in (*_NAMES, *_PAIRS) if name not in changed]
            inputs = read.but(**{n: kept[n] for n in names if hasattr(read.settings, n)})
            if "states" in names:
                inputs = replace(inputs, reading=replace(inputs.reading, states=kept["states"]))
            Knowledge.of(inputs.settings, inputs.reading.states, inputs.tables)
        except AbsentColumns as absent:
            before = dict(kept)
            for name in {*_NAMES, *_PAIRS} - changed.keys():
                kept[name] = _without(kept[name], absent.names, name in _PAIRS)
            if kept == before:
                raise
            doubts += [
                f"{option(name)} no longer applies to {listed(absent.names)}, which is gone."
                for name in ("context", "states")
                if kept[name] != before[name]
            ]
        else:
            return inputs, doubts


def _without(entries: tuple[str, ...], names: Iterable[str], are_pairs: bool) -> tuple[str, ...]:
    gone, left = {*map(normalized, names)}, []
    for entry in (part for own in entries for part in (parted(own) if are_pairs else [own])):
        ((name, value),) = pairs([entry]) if are_pairs and "=" in entry else [(entry, None)]
        pieces = [] if normalized(name) in gone else name.split(",")
        if pieces := [piece for piece in pieces if normalized(piece) not in gone]:
            left.append(",".join(pieces) + (f"={value}" if value is not None else ""))
    return tuple(left)


def _without_ended(tables: list[Table]) -> list[Table]:
    """Columns without names go by position, and so all stay."""
    rows = np.concatenate([table.values for table in tables])
    is_gone = np.isnan(rows).all(axis=0)
    is_gone |= has_ended(rows) & (
        tables[0].unit == tables[-1].unit
    )  # or only the last unit lacks it
    if not tables[0].named or is_gone.all() or not is_gone.any():
        return tables
    names = tuple(name for name, own in zip(tables[0].columns, is_gone, strict=True) if not own)
    return [replace(own, values=own.values.compress(~is_gone, 1), columns=names) for own in tables]


def _places(old: Learned, new: Learned) -> list[int | None]:
    """Of the new model's columns, in the old one."""
    return match_some(old.columns, new.columns)


def _lacking(one: Learned, other: Learned) -> list[str]:
    return [
        name for name, place in zip(one.columns, _places(other, one), strict=True) if place is None
    ]


def _with_lessons(new: Learned, old: Learned) -> Learned:
    """A lesson's patterns keep their sizes in the user's units."""
    places = np.array([-1 if place is None else place for place in _places(old, new)])
    factors = old.baseline.lesson_scales[:, places] / new.baseline.lesson_scales
    pace = round(old.pace.step / new.pace.step, 2) if old.pace and new.pace else 1.0
    lessons = (lesson.carried_over(places, factors, pace) for lesson in old.lessons)
    return replace(new, lessons=tuple(lesson for lesson in lessons if not lesson.is_empty))


def _changes(old: Learned, new: Learned) -> Iterator[str]:
    if added := _lacking(new, old):
        yield f"Newly watched: {listed(added)}."
    if old.pace and new.pace and (was := old.pace.spell(1)) != (now := new.pace.spell(1)):
        yield f"Rows now come every {now}, and came every {was}. Durations keep their length."
    moves = sorted(_moves(old, new), reverse=True)
    yield from (text for _, text in moves[:_MOST_LISTED])
    if moves[_MOST_LISTED:]:
        yield f"There are {len(moves) - _MOST_LISTED:,} smaller changes of range or sensitivity."
    if not moves:
        yield "No signal's normal range or sensitivity has changed much since the last model."
    before, after = (own.baseline.calibration.threshold for own in (old, new))
    yield f"The threshold was {before:.2f}, and is {after:.2f}."
    if new.lessons:
        yield f"Lessons kept: {listed([lesson.name for lesson in new.lessons])}."


def _moves(old: Learned, new: Learned) -> Iterator[tuple[float, str]]:
    """Each with its size, in units of the least that is worth a word."""
    was, now = old.sensitivity, new.sensitivity
    for column, (name, place) in enumerate(zip(new.columns, _places(old, new), strict=True)):
        if place is None:
            continue
        before, after = old.normal_range[:, place], new.normal_range[:, column]
        width = max(np.ptp(before), np.ptp(after))
        if (move := abs(after - before).max()) > _MOVED * width:
            ranges = [" to ".join(f"{end:.6g}" for end in own) for own in (before, after)]
            text = f"The normal range of {quoted(name)} was {ranges[0]}, and is {ranges[1]}."
            yield move / (_MOVED * width) if width else np.inf, text
        least = was.get(old.columns[place], np.nan), now.get(name, np.nan)
        if max(least) > _OTHER_SENSITIVITY * min(least) > 0:
            text = f"The sensitivity of {quoted(name)} was {least[0]:.2g}, and is {least[1]:.2g}."
            yield max(least) / min(least) / _OTHER_SENSITIVITY, text
