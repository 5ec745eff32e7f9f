"""What an operator can do to a stream. Each action is committed before it is answered."""

from collections.abc import Iterator
from contextlib import contextmanager

from tocsin.formats.json_records import Record
from tocsin.live.history import action
from tocsin.live.limits import Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.status import spelled
from tocsin.live.watched import Watched
from tocsin.support.wording import quoted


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
