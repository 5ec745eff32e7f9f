"""What a model says of the things that it was told, or found in the times."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tocsin.bank.sensitivity import WITHIN_ROWS
from tocsin.expectation.angles import Angle
from tocsin.expectation.calendar import DAY, WEEK, YEAR
from tocsin.expectation.expectation import Expectation
from tocsin.expectation.seasons import Cycle
from tocsin.expectation.terms import Mode, Season, State
from tocsin.learning.learned import Learned
from tocsin.learning.lessons import Lesson
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables.cells.states import word_of

_BOTH_CLOCKS = 0.7 * YEAR  # data so long has summer time and winter time, if its zone has them
SENSITIVITY = (
    "The sensitivity is the least lasting shift, in a signal's own units, that is found within "
    f"{WITHIN_ROWS} rows, nine times in ten."
)


def explain(learned: Learned, cycles: Sequence[Cycle], utc: bool) -> Iterator[str]:
    settings, expectation = learned.settings, learned.expectation
    if units := learned.units:
        yield (
            f"Each unit, by {quoted(learned.reading.key or '')}, has levels of its own. A new unit "
            "must lie within the range of the others, and is watched less closely until its levels "
            f"are known, after {_length(learned, units.enough)}."
        )
    if settings.when:
        yield f"Only rows with {quoted(settings.when)} are learned and judged."
    if settings.settle:
        yield f"After it comes true, the first {_length(learned, settings.settle)} are not judged."
    if (rows := settings.least_duration or 0) > 1:
        yield f"An incident opens only once its change has lasted {_length(learned, rows)}."
    if len(columns := np.flatnonzero(np.isfinite(learned.preparation.valid).any(axis=0))):
        yield f"Readings that are not valid count as missing in {_names(learned, columns)}."
    if settings.exclude:
        yield f"Left out of the normal data: {', '.join(settings.exclude)}."
    if tolerance := learned.baseline.tolerance:
        leeway = tolerance.leeway
        for side, move in ((1, "rise"), (-1, "fall")):
            if len(columns := np.flatnonzero(leeway.sides == side)):
                yield f"Only a {move} is evidence in {_names(learned, columns)}."
        sizes = [
            f"{a:g}" if a else f"{100 * s:g}%" if s else ""
            for a, s in zip(leeway.amounts, leeway.shares, strict=True)
        ]
        for size in filter(None, dict.fromkeys(sizes)):
            columns = np.flatnonzero(np.equal(sizes, size))
            yield f"A departure under {size} is no evidence in {_names(learned, columns)}."
    if expectation:
        yield from _known_things(learned, expectation)
        yield from _angles(learned, expectation)
        yield from _modes(learned, expectation)
    yield from _seasons(learned, cycles, utc)


def idle_options(
    learned: Learned, cycles: Sequence[Cycle], utc: bool, spans: Sequence[str]
) -> Iterator[str]:
    """Warnings of what was asked for, but may not do what was meant."""
    if learned.settings.timezone and not utc:
        yield f"Times without a zone count as UTC. If they are local, drop {option('timezone')}."
    seasons = learned.expectation.seasons if learned.expectation else []
    if learned.settings.holidays and all(season.period % WEEK for season in seasons):
        yield (
            f"{option('holidays')} makes days count as Sundays, but no weekly pattern was found, "
            "so it has no effect. That takes three weeks of normal data."
        )
    is_short = learned.pace and 1e6 * learned.pace.step * learned.length < _BOTH_CLOCKS
    if learned.timeless and (learned.settings.timezone or "").startswith("Etc/GMT") and is_short:
        yield (
            "The times have one offset from UTC, which does not tell when the clocks change. If "
            f"they do, give {option('timezone')}, or the seasons will be an hour off."
        )
    for span in spans:
        yield f"{option('exclude')} has {span}, but the normal data has no rows there."
    for cycle in cycles:
        if cycle.is_asked and not _of(learned, cycle):
            yield f"No column repeats {_every(learned, cycle)}, so that season is not used."


def of_new_units(learned: Learned, names: Sequence[str | None]) -> str:
    """A warning. None stands for rows that do not say which unit they are of."""
    assert learned.units is not None
    who = f"The rows lack the key {quoted(learned.reading.key or '')}, and count as a new unit."
    if known := [name for name in names if name is not None]:
        who = f"New to the model: {listed(known)}."
    return (
        f"{who} A new unit is held to the range of its sisters, and is watched less closely for "
        f"its first {_length(learned, learned.units.enough)}, while its levels are learned."
    )


def all_notes(learned: Learned) -> tuple[str, ...]:
    """Those of `fit`, and then one for each lesson."""
    return (*learned.notes, *lesson_notes(learned).values())


def lesson_notes(learned: Learned) -> dict[str, str]:
    return {lesson.name: _lesson(learned, lesson) for lesson in learned.lessons}


def _lesson(learned: Learned, lesson: Lesson) -> str:
    rows, columns = counted(lesson.rows, "strange row"), _names(learned, lesson.columns)
    if not lesson.harmless:
        return f"Taught as a fault: {quoted(lesson.name)}, from {rows}, in {columns}."
    limit = f"up to {_length(learned, int(lesson.allowed_rows))}" if lesson.duration else "any time"
    return f"Taught as normal: {quoted(lesson.name)}, from {rows}, in {columns}, for {limit}."


def _known_things(learned: Learned, expectation: Expectation) -> Iterator[str]:
    if expectation.context.any():
        columns = {column for term in expectation.contexts for column in term.shaped}
        explained = (
            f"what is expected of {_names(learned, sorted(columns))}"
            if columns
            else "nothing, as far as the normal data shows"
        )
        context = _names(learned, np.flatnonzero(expectation.context))
        yield f"The context, {context}, is not judged. It shapes {explained}."
    if lagging := sorted({n for term in expectation.contexts for n in term.lagging}):
        yield (
            f"These follow the context with a delay: {_names(learned, lagging)}. After a start or "
            "a long gap their bands are wide, until enough of the context's past has been seen."
        )
    for state in expectation.states:
        own = (t for t in expectation.spreads if isinstance(t, State) and t.column == state.column)
        shaped = sorted({*state.shaped, *(column for term in own for column in term.shaped)})
        effect = f" It sets what is expected of {_names(learned, shaped)}." if shaped else ""
        words = listed(sorted(map(word_of, state.codes.tolist())), most=20)
        name = quoted(learned.columns[state.column])
        yield f"The states of {name} are {words}, and any other is evidence.{effect}"


def _angles(learned: Learned, expectation: Expectation) -> Iterator[str]:
    plain = expectation.angles & ~expectation.context
    for term in expectation.levels:
        if isinstance(term, Angle):
            plain[term.shaped] = False
            name, leader = _names(learned, term.shaped), _names(learned, [term.column])
            if term.column in term.shaped:
                yield f"The angle {name} goes all the way round, so only a sudden turn is evidence."
            else:
                yield f"The angle {name} is judged by its difference from {leader}."
    if plain.any():
        yield f"Angles, judged about their usual value: {_names(learned, np.flatnonzero(plain))}."


def _modes(learned: Learned, expectation: Expectation) -> Iterator[str]:
    if not (modes := expectation.modes):
        return
    terms = (term for term in (*expectation.levels, *expectation.spreads) if isinstance(term, Mode))
    shaped = sorted({column for term in terms for column in term.shaped})
    main = np.argmax(np.ptp(modes.centres, axis=0) / modes.scales.mean(axis=0))
    levels = expectation.centre[column := modes.columns[main]] + modes.centres[:, main]
    points = (f"{levels[n]:.4g} in {modes.shares[n]:.0%}" for n in np.argsort(-modes.shares))
    yield (
        f"The normal data has {len(levels)} operating points, with {_names(learned, [column])} "
        f"near {', '.join(points)} of the rows. Each sets what is expected of "
        f"{_names(learned, shaped)}, and a move from one to another is no evidence."
    )


def _seasons(learned: Learned, cycles: Sequence[Cycle], utc: bool) -> Iterator[str]:
    for cycle in cycles:
        terms, every = _of(learned, cycle), _every(learned, cycle)
        if not terms and not cycle.is_asked:
            yield f"No pattern that repeats {every} held on cycles that were left out."
        for term in terms:
            assert learned.expectation is not None
            what = "level" if any(term is own for own in learned.expectation.levels) else "spread"
            what = "swing" if term.is_gain else what
            yield f"The expected {what} repeats {every} in {_names(learned, term.shaped)}."
    if learned.timeless:
        clock = learned.settings.timezone or ("UTC" if utc else "the rows' own clock")
        hint = f" If the schedule keeps local time, give {option('timezone')}." * (clock == "UTC")
        yield f"Seasons go by {clock}, and rows without times are judged without them.{hint}"
    elif learned.expectation and learned.expectation.seasons:
        yield "Seasons count rows, and a stream is taken to follow on from the normal data."


def _of(learned: Learned, cycle: Cycle) -> list[Season]:
    seasons: list[Season] = learned.expectation.seasons if learned.expectation else []
    return [season for season in seasons if season.period == cycle.period]


def _every(learned: Learned, cycle: Cycle) -> str:
    if not cycle.by_time or learned.pace is None:
        return f"every {counted(cycle.period, 'row')}"
    named = {DAY: "each day", WEEK: "each week", YEAR: "each year"}
    return named.get(cycle.period) or f"every {learned.pace.spell(cycle.period / cycle.step)}"


def _length(learned: Learned, rows: int) -> str:
    return counted(rows, "row") + (f" ({learned.pace.spell(rows)})" if learned.pace else "")


def _names(learned: Learned, columns: Iterable[int]) -> str:
    return listed([learned.columns[column] for column in columns])
