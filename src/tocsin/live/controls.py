"""What an operator can do to a stream. Each action is committed before it is answered.

One on an incident gives the row at which that opened.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live import teaching
from tocsin.live.limits import KEPT_INCIDENTS, Refusal
from tocsin.live.models import Loaded, ModelFile
from tocsin.live.runtime import Runtime
from tocsin.live.state.history import action
from tocsin.live.state.status import spelled
from tocsin.live.streams.watched import Watched
from tocsin.model import Model, learned_by
from tocsin.support.wording import quoted

_one_lesson = threading.Lock()  # streams share files, and of two lessons at once one would be lost


def acknowledge(runtime: Runtime, name: str, opened: int | None, note: str) -> int:
    """Say that someone has seen an incident."""
    with _changing(runtime, name) as stream:
        incident = _incident(stream, opened)
        notes = [own["note"] for own in incident["history"] if own["action"] == "acknowledged"]
        if not notes or (note and note not in notes):
            stream.note(incident["opened"], action("acknowledged", note))
    return int(incident["opened"])


def mute(runtime: Runtime, name: str, until: float | None, note: str) -> None:
    """Tell people nothing of a stream until then, in seconds since 1970. None ends a mute."""
    with _changing(runtime, name) as stream:
        stream.set(muted_until=until or 0.0, mute_note=note if until else "")
        stream.tell("muted", until=until and spelled(until))
        if incident := stream.incident:
            stream.note(incident["opened"], action("muted" if until else "unmuted", note, until))


def accept(
    runtime: Runtime, name: str, opened: int | None, note: str, columns: Sequence[str] | None = None
) -> int:
    """Close the open incident as the new normal, of all its columns or of some."""
    with _changing(runtime, name) as stream:
        incident = _incident(stream, opened)
        if is_accepted := incident["closed"] is None and stream.accept(columns):
            stream.note(incident["opened"], action("accepted", note))
    if not is_accepted:
        fate = "given way to a further change" if incident.get("superseded") else "closed"
        raise Refusal(409, f"That incident has {fate}, and only an open one can be accepted.")
    return int(incident["opened"])


def teach(
    runtime: Runtime, name: str, opened: int | None, note: str, fault: str | None = None
) -> int:
    """Make an incident's like normal, or call it by the name of a `fault`, in the model's file.

    The file is saved first. After a crash between the two, asking again only adds to the history.
    """
    with _one_lesson:
        stream, file, loaded, state = _to_teach(runtime, name)
        incident, doubts = _incident(stream, opened), list[str]()
        lesson, opened = fault or teaching.lesson_name(incident), int(incident["opened"])
        known = {own.name: own for own in learned_by(loaded.model).lessons}
        current = stream.incident or {}
        name_now = (current if current.get("opened") == opened else incident).get("name")
        if fault and name_now not in (None, fault):
            raise Refusal(409, f"It is known as {quoted(name_now)}. Forget that name first.")
        if lesson not in known:
            rows, has_ended = teaching.example(stream, incident), incident["closed"] is not None
            model, doubts = teaching.taught(loaded.model, state, rows, lesson, not fault, has_ended)
            _replace(file, loaded, model)
        elif fault and incident.get("name") != fault:
            raise Refusal(409, f"The model has a lesson {quoted(fault)}. Give another name.")
        with runtime.changing([stream]):
            stream.follow_model()
            if fault:
                stream.writes.append(partial(stream.history.set_name, name, opened, fault))
            elif (lasting := stream.incident) and lasting["opened"] == opened:
                stream.dismiss()
            stream.note(opened, action("named" if fault else "taught", note, None, doubts, lesson))
    return opened


def forget(runtime: Runtime, name: str, lesson: str, note: str) -> None:
    """Take a lesson out of a stream's model. What it excused will open incidents again."""
    with _one_lesson:
        _, file, loaded, _ = _to_teach(runtime, name)
        if lesson not in loaded.model.lessons:
            raise Refusal(404, f"The model has no lesson {quoted(lesson)}.")
        _replace(file, loaded, loaded.model.forget(lesson))
        for sharer in (own for own in runtime.shown() if own.file is file):
            with runtime.changing([sharer]):
                sharer.follow_model()
                _unlearn(sharer, lesson, note)


def _unlearn(stream: Watched, lesson: str, note: str) -> None:
    for incident in stream.history.incidents(KEPT_INCIDENTS, 0, stream.name):
        opened = incident["opened"]
        if any(entry.get("lesson") == lesson for entry in incident["history"]):
            stream.note(opened, action("forgotten", note, lesson=lesson))
        if incident.get("name") == lesson:
            stream.writes.append(partial(stream.history.set_name, stream.name, opened, None))


def _to_teach(runtime: Runtime, name: str) -> tuple[Watched, ModelFile, Loaded, bytes]:
    """A stream with the latest model of its file, and its monitor's state."""
    with _changing(runtime, name) as stream:
        if file := stream.file:
            file.latest()
            stream.follow_model()
        loaded, state = stream.loaded, stream.state()
    if not (file and loaded):
        raise Refusal(409, f"The stream {quoted(name)} has no model to teach yet.")
    return stream, file, loaded, state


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
