"""The routes that programs use. Their paths and parameters are public."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, Literal
from urllib.parse import unquote

import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live.backup import backup
from tocsin.live.limits import KEPT_INCIDENTS, KEPT_KEYS, MOST_LISTED, MOST_ROWS
from tocsin.live.runtime import Runtime
from tocsin.live.service import schema
from tocsin.live.service.bodies import Bodies
from tocsin.live.service.posting import Posting
from tocsin.live.service.turns import Turns
from tocsin.live.state.history import Wanted
from tocsin.live.state.migrations import seconds_of
from tocsin.live.streams.named import LONGEST_NAME, check_name
from tocsin.live.streams.watched import Watched

# Nothing follows the name, so any name can stand there, slashes and all.
_STREAM = "/streams/{stream:path}"
_JSON = "application/json"
_NAME = f"1 to {LONGEST_NAME} printable characters, in percent-encoded UTF-8."
_LONGEST_KEY = 256

Name = Annotated[str, Path(description=_NAME)]
Limit = Annotated[int, Query(ge=1, le=MOST_LISTED, description="The most to list.")]
Offset = Annotated[int, Query(ge=0, le=10**12, description="How many to skip.")]
Sort = Annotated[Literal["severity"] | None, Query(description="The worst first.")]
Moment = Annotated[
    datetime | None,
    Query(description="A limit on when they opened: by their rows' times, or else their arrival."),
]
_TEXT = {"type": "string"}
# Written out and read by hand, since FastAPI would take a seventh of a post's time over them.
_POST_PARAMETERS = [
    {"name": "stream", "in": "path", "required": True, "schema": _TEXT, "description": _NAME},
    {
        "name": "model",
        "in": "query",
        "schema": _TEXT,
        "description": "Needed only for a new stream, among several models.",
    },
    {
        "name": "Idempotency-Key",
        "in": "header",
        "schema": _TEXT | {"minLength": 1, "maxLength": _LONGEST_KEY},
        "description": "A batch that is sent again with its key gets its first answer, and is not "
        f"counted again. Each stream remembers its last {KEPT_KEYS} keys.",
    },
]


def refusals(meanings: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": schema.Error, "description": text} for code, text in meanings.items()}


_UNKNOWN = {404: "There is no such stream."}
UNSAVED = {503: "The state cannot be written, or the server has too much in hand. Try again later."}
OF_ANY = {
    401: "The token is missing or wrong.",
    403: "The Host or the Origin is foreign.",
    422: "A parameter, the JSON or a row is bad.",
}
_OF_A_POST = {
    409: "The key came with another body, the stream has another model, or there are "
    "--max-streams streams already.",
    413: f"The body is larger than --max-body, or has more than {MOST_ROWS:,} rows.",
}


def posting_routes(
    runtime: Runtime, turns: Turns, largest_body: int
) -> tuple[APIRouter, Callable[[Request], Awaitable[Response]]]:
    """Also gives the route's function, which needs nothing of FastAPI."""
    router = APIRouter(responses=refusals(OF_ANY))
    bodies, posting = Bodies(largest_body), Posting(runtime)

    @router.post(
        _STREAM,
        response_model=schema.Judged,
        responses=refusals(_OF_A_POST | UNSAVED),
        openapi_extra={"parameters": _POST_PARAMETERS, "requestBody": schema.ROWS},
    )
    async def post_rows(request: Request) -> Response:
        """Judge one row or a batch. The first starts the stream. A refusal changes nothing."""
        name, model, key = _name(request), request.query_params.get("model"), _key(request)
        with bodies.room() as body:
            await bodies.receive(request, body)
            answer = await turns.take(name, lambda: posting.post(name, body, model, key))
        return Response(answer, media_type=_JSON)

    return router, post_rows


def upkeep_routes(runtime: Runtime, turns: Turns, retire: Callable[[str], None]) -> APIRouter:
    router = APIRouter(responses=refusals(OF_ANY | UNSAVED))

    @router.delete(_STREAM, status_code=204, responses=refusals(_UNKNOWN))
    async def reset_stream(request: Request, stream: Name) -> None:
        """Forget a stream, with its incidents and keys. Its next row starts it afresh."""
        name = _name(request)
        await turns.take(name, lambda: retire(name))

    @router.get("/backup", response_class=StreamingResponse)
    def get_backup() -> Response:
        """A zip file of the state as of now, and of the models."""
        headers = {"Content-Disposition": 'attachment; filename="tocsin-backup.zip"'}
        return StreamingResponse(backup(runtime), headers=headers, media_type="application/zip")

    return router


def reading_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(responses=refusals(OF_ANY))

    @router.get(_STREAM, response_model=schema.StreamInFull, responses=refusals(_UNKNOWN))
    async def get_stream(request: Request, stream: Name) -> Response:
        """How one stream stands, and its recent statistic."""
        found = runtime.find(_name(request))
        lessons = found.loaded.model.lessons if found.loaded else ()
        more = {"lessons": lessons, "recent": found.seen.statistics.tolist()}
        return as_json(stream_record(found) | more)

    @router.get("/streams", response_model=schema.Streams)
    def list_streams(limit: Limit = 100, offset: Offset = 0, sort: Sort = None) -> Response:
        """How each stream stands."""
        found = sorted(runtime.shown(), key=attrgetter("order"))
        if sort:
            found.sort(key=lambda stream: -(stream.seen.severity or 0) - stream.seen.in_alarm)
        shown = [*map(stream_record, found[offset : offset + limit])]
        return as_json({"total": len(found), "streams": shown})

    @router.get(
        "/incidents",
        response_model=schema.Incidents,
        description=f"Incidents as they stand now. Each stream keeps its last {KEPT_INCIDENTS}.",
    )
    def list_incidents(
        stream: Annotated[str | None, Query(description="Only those of this stream.")] = None,
        is_open: Annotated[
            bool | None, Query(alias="open", description="Only the open, or the closed.")
        ] = None,
        limit: Limit = 100,
        offset: Offset = 0,
        since: Moment = None,
        until: Moment = None,
        sort: Sort = None,
    ) -> Response:
        ends = (None if own is None else seconds_of(own.isoformat()) for own in (since, until))
        wanted = Wanted(stream, is_open, next(ends), next(ends), by_severity=bool(sort))
        shown, total = (
            runtime.history.incidents(limit, offset, wanted),
            runtime.history.count(wanted),
        )
        return as_json({"total": total, "incidents": shown})

    @router.get("/models", response_model=schema.Models)
    async def list_models() -> Response:
        """The models on offer, and their columns."""
        files = runtime.model_files()
        found = [{"model": file.name, "columns": file.loaded.model.columns} for file in files]
        return as_json({"models": found})

    return router


def stream_record(stream: Watched) -> Record:
    more = {"silent": stream.is_silent, "learning": stream.learning, "warnings": stream.warnings}
    return stream.seen.record() | more


def as_json(content: object, status: int = 200) -> Response:
    return Response(orjson.dumps(content), status, media_type=_JSON)


def _key(request: Request) -> str | None:
    if (key := request.headers.get("idempotency-key")) is None or 0 < len(key) <= _LONGEST_KEY:
        return key
    raise TocsinError(f"An Idempotency-Key is 1 to {_LONGEST_KEY} characters.")


def _name(request: Request) -> str:
    """From the path as it was sent. The router's is lenient, and would merge different names."""
    try:
        path = unquote(request.scope["raw_path"], errors="strict")
    except UnicodeDecodeError:
        raise TocsinError("The stream's name is not UTF-8. Encode it so, as in %C3%A9.") from None
    return check_name(path.removeprefix("/streams/"))
