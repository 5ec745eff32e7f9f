"""An incident that was harmless -> a lesson in its stream's model."""

from tocsin.detection.pipeline import Stream
from tocsin.detection.teaching import teach
from tocsin.formats.json_records import Record
from tocsin.formats.state import decoded
from tocsin.live.limits import KEPT_INCIDENTS, Refusal
from tocsin.live.rows import Rows
from tocsin.live.state.row_log import END
from tocsin.live.streams.watched import Watched
from tocsin.model import Model, learned_by
from tocsin.tables import Table

_BEFORE = 30  # normal rows, for the forecasts to settle


def lesson_name(incident: Record) -> str:
    """Row numbers alone would come again after a stream is reset."""
    arrival = incident["received_time"][:19]
    return f"{incident['stream'][:150]}, row {incident['opened']}, {arrival}"


def example(stream: Watched, incident: Record) -> Rows:
    """The incident's first kept rows. Those of its neighbours may be of real faults."""
    start, stop = incident["onset"] - _BEFORE, incident["closed"] or END
    for other in stream.history.incidents(KEPT_INCIDENTS, 0, stream.name):
        if other["opened"] < incident["opened"]:
            start = max(start, (other.get("ended") or other["closed"]) + 1)
        elif other["opened"] > incident["opened"]:
            stop = min(stop, other["onset"])
    for first, rows in stream.rows(start, max(stop, incident["opened"] + 1)):
        if first <= incident["opened"] < first + len(rows):
            return rows
    raise Refusal(409, "The incident's rows were not kept. Give a file of them to tocsin teach.")


def taught(
    model: Model, state: bytes, rows: Rows, name: str, harmless: bool, has_ended: bool
) -> tuple[Model, list[str]]:
    """The new model, and warnings. `state` is that of the monitor whose rows they are.

    A lesson is a departure from what the monitor takes as normal. After an acceptance, or under
    `adapt`, that is no longer the model's own.
    """
    learned, stream = learned_by(model), Stream(learned_by(model), 0)
    with decoded(state, learned.identity) as saved:
        stream.restore(saved, learned)
    rows = rows.with_columns(model.columns)
    table = Table(rows.values, rows.columns, True, rows.filled_times(), bool(rows.utc.any()))
    view, doubts = teach(stream.normal(), table, name, harmless, stream.with_same_levels, has_ended)
    if len(view.lessons) == len(learned.lessons):
        raise Refusal(409, " ".join(doubts))
    return Model(learned.with_lessons(view.lessons)), doubts
