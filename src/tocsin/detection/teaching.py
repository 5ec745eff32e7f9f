"""One example of a harmless event -> a model for which its like is normal."""

import math

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.detection.intake import Intake
from tocsin.detection.pipeline import Stream
from tocsin.detection.scoring import Scoring
from tocsin.errors import TocsinError
from tocsin.kernels.compiling import plain
from tocsin.kernels.figures import ERROR, P_VALUE
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.lessons import MOST_LESSONS, Lesson
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch, thin
from tocsin.support.wording import counted, listed, quoted
from tocsin.tables import Table

_MOST_CELLS = 2**21
_STRANGE = 0.02  # a p-value, where the row before or after has it too
_MARGIN = 15  # rows; forecasts take about so long to settle
_BLINDING, _FEWEST_HIDDEN = 0.3, 3  # share of the plain faults of one column, and their number


def teach(
    learned: Learned, table: Table, name: str | None, offset: Floats | None = None
) -> tuple[Learned, list[str]]:
    """The new model, and warnings. `offset` is that of the stream which the rows are from."""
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
    if np.isnan(table.values).all():
        raise TocsinError(f"There are no rows with values to teach in {table.source}.")

    rows = Stretch(plain(table.values), table.times)
    lesson = Lesson.fit(name, _strange_residuals(learned, rows, offset))
    taught = learned.with_lessons((*learned.lessons, lesson)) if len(lesson.patterns) else learned
    doubts = []
    hidden, faults = lesson.hidden_faults(), 2 * len(learned.columns)
    if hidden >= _FEWEST_HIDDEN and hidden > _BLINDING * faults:
        columns = listed([learned.columns[column] for column in lesson.columns])
        doubts.append(
            f"These rows vary so widely that the lesson may blind the model to real faults in "
            f"{columns}. Teach a shorter stretch, which holds one event."
        )
    pieces = Stream(taught, 0, offset).advance(rows.values, Clock(0, table.times, table.utc))
    if left := sum(event.kind == "opened" for _, events in pieces for event in events):
        doubts.append(
            f"These rows still open {counted(left, 'incident')}: they are too varied for one "
            "lesson, or no single row shows the change. Teach a shorter stretch, or fit again."
        )
    elif taught is learned:
        doubts.append("These rows look normal to the model already, so it has learned nothing.")
    return taught, doubts


def _strange_residuals(learned: Learned, rows: Stretch, offset: Floats | None) -> Floats:
    """(rows, layers, columns), in the units of lessons."""
    found, share = [], _MOST_CELLS / rows.values.size
    for part in Intake(learned).parts(rows, 0, len(rows)):
        values = part.adjusted.values if part.adjusted else part.rows.values
        whole = Stretch(values if offset is None else values - offset)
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
