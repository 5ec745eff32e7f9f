"""The operator's controls as routes. The stream is in the body, since its name may have slashes."""

import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from tocsin.errors import TocsinError
from tocsin.live import controls
from tocsin.live.limits import Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service import schema
from tocsin.live.service.routes import OF_ANY, UNSAVED, as_json, refusals, stream_record
from tocsin.live.state.store import StoreError
from tocsin.live.streams.named import LONGEST_NAME
from tocsin.support.wording import in_natural_order
from tocsin.tables import parse_duration

LONGEST_NOTE = 1000
_LARGEST_BODY = 20_000
_LONGEST_MUTE = 366 * 86400
_REFUSALS = {
    404: "There is no such stream or incident.",
    413: "The body is too large, or does not state its length.",
    415: "The body is not declared as application/json.",
}
_CLOSED = {409: "The incident is not open."}
_UNTAUGHT = {409: "Its rows are gone or teach nothing, or the model's file cannot be written."}


Row = Annotated[int, Field(ge=0, lt=2**62)]
Columns = Annotated[
    list[str] | None,
    Field(min_length=1, description="Accept these alone. Another that is off opens an incident."),
]


class Control(BaseModel):
    model_config = ConfigDict(extra="forbid")

    stream: str = Field(max_length=LONGEST_NAME, description="The stream's name.")
    note: str = Field("", max_length=LONGEST_NOTE, description="For the incident's history.")


class IncidentControl(Control):
    opened: Row | None = Field(
        None, description="The row at which the incident opened; by default the latest one."
    )


class Accept(IncidentControl):
    columns: Columns = None


class Naming(IncidentControl):
    name: str = Field(max_length=200, pattern=r"\S", description="What the fault is to be called.")


class Forget(Control):
    lesson: str = Field(max_length=200, description="The lesson's name.")


class _Length(BaseModel):
    until: AwareDatetime | None = Field(None, description="A time with its zone, in ISO 8601.")
    duration: str | None = Field(None, max_length=50, description="In place of that, such as 8h.")

    def end(self) -> float:
        if self.until and self.duration is None:
            seconds = self.until.timestamp() - time.time()
        elif self.duration is not None and not self.until:
            seconds = parse_duration(self.duration).total_seconds()
        else:
            raise TocsinError('Give either "until" or "duration".')
        if not 0 < seconds <= _LONGEST_MUTE:
            raise TocsinError("A mute must end in the future, and within a year.")
        return self.until.timestamp() if self.until else time.time() + seconds


class Mute(Control, _Length):
    pass


class Many(_Length):
    model_config = ConfigDict(extra="forbid")

    action: Literal["acknowledge", "accept", "mute", "unmute"] = Field(description="What to do.")
    streams: list[str] = Field([], description="The streams' names.")
    pattern: str | None = Field(
        None, max_length=LONGEST_NAME, description="Or those whose names fit this, with * and ?."
    )
    opened: dict[str, Row] = Field(
        {}, description="By stream, the incident; by default its latest."
    )
    columns: Columns = None
    note: str = Field("", max_length=LONGEST_NOTE, description="For the incidents' histories.")

    def names(self, runtime: Runtime) -> list[str]:
        """A pattern takes in only the streams that the action is for."""
        if bool(self.streams) == (self.pattern is not None):
            raise TocsinError('Give either "streams" or "pattern".')
        found = runtime.shown(self.pattern) if self.pattern is not None else []
        if self.action != "mute":
            is_unmute = self.action == "unmute"
            found = [
                own for own in found if (own.seen.is_muted if is_unmute else own.seen.in_alarm)
            ]
        return sorted({*self.streams, *(own.name for own in found)}, key=in_natural_order)

    def job(self, runtime: Runtime) -> Callable[[str], object]:
        note, opened = self.note, self.opened.get
        if self.action == "acknowledge":
            return lambda name: controls.acknowledge(runtime, name, opened(name), note)
        if self.action == "accept":
            return lambda name: controls.accept(runtime, name, opened(name), note, self.columns)
        end = self.end() if self.action == "mute" else None
        return lambda name: controls.mute(runtime, name, end, note)


class _Guarded(APIRoute):
    """No other site's form can send JSON, and its script would first have to ask for leave."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            headers = request.headers
            if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
                raise Refusal(403, "Pages of other sites may not use the controls.")
            if headers.get("content-type", "").partition(";")[0].lower() != "application/json":
                raise Refusal(415, 'Send "Content-Type: application/json", as curl --json does.')
            if int(headers.get("content-length", _LARGEST_BODY + 1)) > _LARGEST_BODY:
                raise Refusal(413, f"Give a Content-Length, of at most {_LARGEST_BODY:,} bytes.")
            return await handle(request)

        return guarded


def control_routes(runtime: Runtime) -> APIRouter:
    answers = refusals(OF_ANY | _REFUSALS | UNSAVED)
    router = APIRouter(prefix="/controls", route_class=_Guarded, responses=answers)

    @router.post("/acknowledge", response_model=schema.Incident)
    def acknowledge(asked: IncidentControl) -> Response:
        """Record that someone has seen an incident. It stays open."""
        opened = controls.acknowledge(runtime, asked.stream, asked.opened, asked.note)
        return as_json(runtime.history.incident(asked.stream, opened))

    @router.post("/accept", response_model=schema.Incident, responses=refusals(_CLOSED))
    def accept(asked: Accept) -> Response:
        """Close the open incident, and let this stream go on with the change as its normal."""
        opened = controls.accept(runtime, asked.stream, asked.opened, asked.note, asked.columns)
        return as_json(runtime.history.incident(asked.stream, opened))

    @router.post("/teach", response_model=schema.Incident, responses=refusals(_UNTAUGHT))
    def teach(asked: IncidentControl) -> Response:
        """Say that an incident was normal. Its like then is, for every stream of its model."""
        opened = controls.teach(runtime, asked.stream, asked.opened, asked.note)
        return as_json(runtime.history.incident(asked.stream, opened))

    @router.post("/name", response_model=schema.Incident, responses=refusals(_UNTAUGHT))
    def name_fault(asked: Naming) -> Response:
        """Name a fault. Its like still opens an incident, under that name, with this model."""
        opened = controls.teach(runtime, asked.stream, asked.opened, asked.note, asked.name)
        return as_json(runtime.history.incident(asked.stream, opened))

    @router.post("/forget", response_model=schema.Stream, responses=refusals(_UNTAUGHT))
    def forget(asked: Forget) -> Response:
        """Undo a lesson or a name, for every stream of this one's model."""
        controls.forget(runtime, asked.stream, asked.lesson, asked.note)
        return as_json(stream_record(runtime.find(asked.stream)))

    @router.post("/many", response_model=schema.Done)
    def control_many(asked: Many) -> Response:
        """Do the same to many streams. One that refuses does not stop the others."""
        job, done, refused = asked.job(runtime), [], []
        for name in asked.names(runtime):
            try:
                job(name)
            except StoreError:
                raise
            except TocsinError as error:
                refused.append(
                    {"stream": name.encode(errors="replace").decode(), "error": str(error)}
                )
            else:
                done.append(name)
        return as_json({"done": done, "refused": refused})

    @router.post("/mute", response_model=schema.Stream)
    def mute(asked: Mute) -> Response:
        """Tell people nothing of a stream for a while. It is still judged."""
        controls.mute(runtime, asked.stream, asked.end(), asked.note)
        return as_json(stream_record(runtime.find(asked.stream)))

    @router.post("/unmute", response_model=schema.Stream)
    def unmute(asked: Control) -> Response:
        """End a mute now. People then hear of what still lasts."""
        controls.mute(runtime, asked.stream, None, asked.note)
        return as_json(stream_record(runtime.find(asked.stream)))

    return router
