"""What an operator can do to a stream. Each action is committed before it is answered."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live import teaching
from tocsin.live.history import action
from tocsin.live.limits import Refusal
from tocsin.live.models import Loaded, ModelFile
from tocsin.live.runtime import Runtime
from tocsin.live.status import spelled
from tocsin.live.watched import Watched
from tocsin.model import Model
from tocsin.support.wording import quoted

_one_lesson = threading.Lock()  # streams share files, and of two lessons at once one would be lost


def acknowledge(runtime: Runtime, name: str, opened: int | None, note: str) -> int:
    """Say that someone has seen an incident. Gives the row at which that opened."""
    with _changing(runtime, name) as stream:
        opened = _incident(stream, opened)["opened"]
        stream.note(opened, action("acknowledged", note))
    return int(opened)


def mute(runtime: Runtime, name: str, until: float | None, note: str) -> None:
    """Tell people nothing of a stream until then, in seconds since 1970. None ends a mute."""
    with _changing(runtime, name) as stream:
        stream.set(muted_until=until or 0.0)
        stream.tell("muted", until=until and spelled(until))
        if incident := stream.incident:
            stream.note(incident["opened"], action("muted" if until else "unmuted", note, until))


def accept(runtime: Runtime, name: str, opened: int | None, note: str) -> int:
    """Close the open incident as this stream's new normal. Gives the row at which that opened."""
    with _changing(runtime, name) as stream:
        incident = _incident(stream, opened)
        if is_accepted := incident["closed"] is None and stream.accept():
            stream.note(incident["opened"], action("accepted", note))
    if not is_accepted:
        fate = "given way to a further change" if incident.get("superseded") else "closed"
        raise Refusal(409, f"That incident has {fate}, and only an open one can be accepted.")
    return int(incident["opened"])


def teach(runtime: Runtime, name: str, opened: int | None, note: str) -> int:
    """Make an incident's like normal, in the model's file. Gives the row at which that opened.

    The file is saved first. After a crash between the two, asking again only adds to the history.
    """
    with _one_lesson:
        with _changing(runtime, name) as stream:
            file = stream.file
            if file:
                file.latest()
                stream.follow_model()
            loaded, state = stream.loaded, stream.state()
        incident, doubts = _incident(stream, opened), list[str]()
        if not (file and loaded):
            raise Refusal(409, f"The stream {quoted(name)} has no model to teach yet.")
        if (lesson := teaching.lesson_name(incident)) not in loaded.model.lessons:
            rows = teaching.example(stream, incident)
            model, doubts = teaching.taught(
                loaded.model, state, rows, lesson, True, incident["closed"] is not None
            )
            _replace(file, loaded, model)
        with runtime.changing([stream]):
            stream.follow_model()
            if (lasting := stream.incident) and lasting["opened"] == incident["opened"]:
                stream.dismiss()
            stream.note(incident["opened"], action("taught", note, warnings=doubts))
    return int(incident["opened"])


def _replace(file: ModelFile, old: Loaded, new: Model) -> None:
    """Never over a file that someone else has written, or is writing."""
    if file.latest() is not old or file.trouble:
        cause = file.trouble or "The model has just been replaced."
        raise Refusal(409, f"{cause} Nothing was taught.")
    try:
        new.save(file.path)
    except TocsinError as error:
        raise Refusal(409, f"{error} A lesson is kept in the model's file.") from None
    file.latest()


@contextmanager
def _changing(runtime: Runtime, name: str) -> Iterator[Watched]:
    with runtime.changing([stream := runtime.find(name)]):
        yield stream


def _incident(stream: Watched, opened: int | None) -> Record:
    """The one that opened at this row, or else the latest."""
    if opened is None:
        found = next(iter(stream.history.incidents(1, 0, stream.name)), None)
    else:
        found = stream.history.incident(stream.name, opened)
    if found is None:
        which = "" if opened is None else f" that opened at row {opened:,}"
        raise Refusal(404, f"The stream {quoted(stream.name)} has no incident{which}.")
    return found
