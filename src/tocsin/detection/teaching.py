"""One example of an event -> a model that names its like, or takes it as normal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.detection.pipeline import Stream
from tocsin.detection.scoring import Scoring
from tocsin.errors import TocsinError
from tocsin.kernels.compiling import plain
from tocsin.kernels.figures import ERROR, P_VALUE
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.lessons import MOST_LESSONS, Lesson, fault_like
from tocsin.learning.signatures import WAYS
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch, thin
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import Table

_MOST_CELLS = 2**21
_STRANGE = 0.02  # a p-value, where the row before or after has it too
_MARGIN = 15  # rows; forecasts take about so long to settle
_BLINDING, _FEWEST_HIDDEN = 0.3, 3  # share of the plain faults of one column, and their number


def teach(
    learned: Learned,
    table: Table,
    name: str | None,
    harmless: bool = True,
    start: Callable[[Learned], Stream] | None = None,
    has_ended: bool = True,
) -> tuple[Learned, list[str]]:
    """The new model, and warnings.

    Args:
        start: Gives a stream with the levels of the one that the rows are from.
        has_ended: False if the event outlasts the rows, so that they do not show its length.
    """
    name = _checked_name(learned, name, harmless)
    if np.isnan(table.values).all():
        raise TocsinError(f"There are no rows with values to teach in {table.source}.")
    start = start or (lambda own: Stream(own, 0, table.unit))
    rows, clock = Stretch(plain(table.values), table.times), Clock(0, table.times, table.utc)
    signature, alarmed = _signature(partial(start, learned), rows, clock)
    if not harmless:
        if not signature.any():
            doubt = "These rows open no incident, so there is no fault to name. Nothing was taught."
            return learned, [doubt]
        lessons = *learned.lessons, Lesson.of_fault(name, alarmed, signature)
        return learned.with_lessons(lessons), [*_clashes(learned, signature, harmless)]

    lesson = Lesson.of_harmless(name, _strange_residuals(start(learned), rows), signature)
    taught = learned if lesson.is_empty else learned.with_lessons((*learned.lessons, lesson))
    pieces = (stream := start(taught)).advance(rows.values, clock)
    doubts = [*_blinding(learned, lesson), *_clashes(learned, signature, harmless)]
    if left := sum(event.kind == "opened" for _, events in pieces for event in events):
        doubts.append(
            f"These rows still open {counted(left, 'incident')}: they are too varied for one "
            "lesson, or no single row shows the change. Teach a shorter stretch, or fit again."
        )
    elif lesson.is_empty:
        doubts.append("These rows look normal to the model already, so it has learned nothing.")
    if lesson.is_empty:
        return learned, doubts
    if has_ended:
        lesson = replace(lesson, duration=stream.lessons.longest)
    else:
        doubts.append("The event has not ended, so its like is excused however long it lasts.")
    return learned.with_lessons((*learned.lessons, lesson)), doubts


def _checked_name(learned: Learned, name: str | None, harmless: bool) -> str:
    if harmless not in (True, False):
        raise TocsinError(f"harmless is {harmless!r:.60}, but must be True or False.")
    if not (name or harmless):
        raise TocsinError(f"A fault is taught so that it has a name. Give {option('name')}.")
    names = [lesson.name for lesson in learned.lessons]
    name = name or next(
        own for n in range(len(names) + 1) if (own := f"lesson {n + 1}") not in names
    )
    if not isinstance(name, str) or not name.isprintable() or len(name) > 200:
        raise TocsinError(f"A lesson's name is one short line of text, not {name!r:.60}.")
    if name in names:
        raise TocsinError(
            f"The model has a lesson {quoted(name)}. Forget it, or give another name."
        )
    if len(names) >= MOST_LESSONS:
        raise TocsinError(f"A model holds {MOST_LESSONS} lessons. Forget one, or fit again.")
    return name


def _signature(start: Callable[[], Stream], rows: Stretch, clock: Clock) -> tuple[Floats, int]:
    """That of the worst incident that the rows open, and the number of its rows."""
    pieces = (stream := start()).advance(rows.values, clock)
    incidents = [own.incident for _, events in pieces for own in events if own.kind == "closed"]
    if not (incidents := [*incidents, *filter(None, [stream.incident])]):
        return np.zeros((WAYS, rows.values.shape[1])), 0
    worst = max(incidents, key=lambda incident: incident.severity or 0)
    until = rows[: worst.closed]
    (stream := start()).advance(until.values, Clock(0, until.times, False))
    return stream.signature, (worst.ended or len(until)) - worst.onset


def _blinding(learned: Learned, lesson: Lesson) -> Iterator[str]:
    hidden, faults = lesson.hidden_faults(), 2 * len(learned.columns)
    if hidden >= _FEWEST_HIDDEN and hidden > _BLINDING * faults:
        columns = listed([learned.columns[column] for column in lesson.columns])
        yield (
            f"These rows vary so widely that the lesson may blind the model to real faults in "
            f"{columns}. Teach a shorter stretch, which holds one event."
        )


def _clashes(learned: Learned, signature: Floats, harmless: bool) -> Iterator[str]:
    if other := fault_like(signature, learned.lessons):
        effect = "which will now go unreported at this size and length"
        effect = effect if harmless else "so an incident may get either name"
        yield f"These rows are like the fault {quoted(other)}, {effect}."


def _strange_residuals(stream: Stream, rows: Stretch) -> Floats:
    """(rows, layers, columns), in the units of lessons."""
    found, share = [], _MOST_CELLS / rows.values.size
    for part in stream.intake.parts(rows, 0, len(rows)):
        values = part.adjusted.values if part.adjusted else part.rows.values
        whole = Stretch(stream.rebase.apply(values))
        baseline = part.learned.baseline
        least = max(_STRANGE, 2 / len(baseline.calibration.normal))
        for stretch in thin([whole], math.ceil(share * len(whole))):
            example = _with_edges(stretch, baseline)
            residuals, figures, signals, _ = Scoring(baseline, None).run(example.values, None)
            low = np.pad(figures[P_VALUE] <= least, 1)
            strange = (low[1:-1] & (low[:-2] | low[2:])) | (low[1:-1] & signals["shows"])
            units = baseline.lesson_units[: min(residuals.shape[1], ERROR + 1)]
            found.append(residuals[strange, : len(units)] / units)
    return np.concatenate(found)


def _with_edges(stretch: Stretch, baseline: Baseline) -> Stretch:
    """An example that begins or ends in mid-event is given the normal rows around it.

    The jumps into the event and out of it are to be learned too.
    """
    edges = stretch.values[[0, -1]]
    before, after = normal = np.array([*map(baseline.imputer.repaired, edges)])
    counts = [_MARGIN * bool(np.nansum(abs(own))) for own in normal - edges]
    return Stretch(np.vstack([*[before] * counts[0], stretch.values, *[after] * counts[1]]))
