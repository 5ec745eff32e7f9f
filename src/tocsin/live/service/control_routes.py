"""The operator's controls as routes. The stream is in the body, since its name may have slashes."""

import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from tocsin.errors import TocsinError
from tocsin.live import controls
from tocsin.live.limits import Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service import schema
from tocsin.live.service.routes import OF_ANY, UNSAVED, as_json, refusals, stream_record
from tocsin.live.streams import LONGEST_NAME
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


class Control(BaseModel):
    model_config = ConfigDict(extra="forbid")

    stream: str = Field(max_length=LONGEST_NAME, description="The stream's name.")
    note: str = Field("", max_length=LONGEST_NOTE, description="For the incident's history.")


class IncidentControl(Control):
    opened: Annotated[int, Field(ge=0, lt=2**62)] | None = Field(
        None, description="The row at which the incident opened; by default the latest one."
    )


class Mute(Control):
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
    def accept(asked: IncidentControl) -> Response:
        """Close the open incident, and let this stream go on with the change as its normal."""
        opened = controls.accept(runtime, asked.stream, asked.opened, asked.note)
        return as_json(runtime.history.incident(asked.stream, opened))

    @router.post("/teach", response_model=schema.Incident, responses=refusals(_UNTAUGHT))
    def teach(asked: IncidentControl) -> Response:
        """Say that an incident was normal. Its like then is, for every stream of its model."""
        opened = controls.teach(runtime, asked.stream, asked.opened, asked.note)
        return as_json(runtime.history.incident(asked.stream, opened))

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
