"""The routes gathered behind one guard, with one form for every refusal."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

import tocsin
from tocsin.errors import TocsinError
from tocsin.live.limits import Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service import schema
from tocsin.live.service.access import TOKEN, Access
from tocsin.live.service.control_routes import control_routes
from tocsin.live.service.metrics import Metrics, SignalMetrics
from tocsin.live.service.routes import (
    OF_ANY,
    as_json,
    posting_routes,
    reading_routes,
    refusals,
    upkeep_routes,
)
from tocsin.live.service.status_page import refusal_page, status_page
from tocsin.live.service.turns import Turns
from tocsin.live.state.store import StoreError

Retire = Callable[[str], None]

_HEADERS = {
    401: {"WWW-Authenticate": 'Basic realm="Tocsin", charset="UTF-8"'},  # so that browsers ask
    503: {"Retry-After": "5"},
}
_EXPECTED = (TocsinError, RequestValidationError, HTTPException, ClientDisconnect)


def make_app(runtime: Runtime, access: Access, largest_body: int | None, retire: Retire) -> ASGIApp:
    metrics = Metrics(runtime)
    api = make_api(runtime, metrics, access, largest_body, retire)
    post_rows = getattr(api.state, "post_rows", None)

    async def refuse(request: Request, error: Exception) -> Response:
        status, message = _explained(error)
        metrics.count_refusal(status)
        message = message.encode(errors="replace").decode()
        is_browser = request.method == "GET" and "text/html" in request.headers.get("accept", "")
        response = (
            refusal_page(status, message) if is_browser else as_json({"error": message}, status)
        )
        response.headers.update(getattr(error, "headers", None) or _HEADERS.get(status, {}))
        return response

    async def refuse_admitted(request: Request, error: Exception) -> Response:
        """Only a caller who has passed the guard has a say in what people are told."""
        if _is_of_rows(scope := request.scope):
            runtime.note_refusal(scope["path"].removeprefix("/streams/"), _explained(error)[1])
        return await refuse(request, error)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        answer: ASGIApp = api
        try:
            access.check(scope["path"], Headers(scope=scope))
        except Refusal as refusal:
            answer = await refuse(Request(scope), refusal)
        if answer is api and post_rows and _is_of_rows(scope):
            try:  # the way through FastAPI takes a tenth of a small post's time
                answer = await post_rows(request := Request(scope, receive))
            except _EXPECTED as error:
                answer = await refuse_admitted(request, error)
        await answer(scope, receive, send)

    for kind in _EXPECTED:
        api.add_exception_handler(kind, refuse_admitted)
    return guarded


def make_api(
    runtime: Runtime, metrics: Metrics, access: Access, largest_body: int | None, retire: Retire
) -> FastAPI:
    """The routes and their description, without the guard."""
    api = FastAPI(
        title="Tocsin",
        summary="Post rows to named streams, and learn what changed, since when, and where.",
        version=tocsin.__version__,
        docs_url=None,  # both of these pages would load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    turns = Turns()
    if largest_body:
        router, api.state.post_rows = posting_routes(runtime, turns, largest_body)
        api.include_router(router)
    api.include_router(upkeep_routes(runtime, turns, retire))
    for routes in (reading_routes, control_routes, status_page):
        api.include_router(routes(runtime))

    @api.get("/health", response_model=schema.Health, openapi_extra={"security": []})
    async def get_health() -> Response:
        """Whether the server answers. It needs no token."""
        return as_json({"status": "ok"})

    @api.get(
        "/ready",
        response_model=schema.Health,
        responses=refusals({503: "The source is down, or the state cannot be written."}),
        openapi_extra={"security": []},
    )
    async def get_readiness() -> Response:
        """Whether rows can be taken and saved. It needs no token, and so gives no reason."""
        if runtime.trouble or runtime.source_trouble:
            return as_json({"error": "Rows cannot be taken now. The status page says why."}, 503)
        return as_json({"status": "ok"})

    @api.get("/metrics", response_class=PlainTextResponse)
    def get_metrics() -> Response:
        """Each stream's figures, in the text format of Prometheus."""
        return Response(metrics.text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @api.get("/metrics/signals", response_class=PlainTextResponse, responses=refusals(OF_ANY))
    def get_signal_metrics(
        stream: Annotated[str, Query(description="A name, or a pattern with * and ?.")] = "*",
    ) -> Response:
        """Each signal's last value, with its expected value and band, for those that are judged."""
        text = SignalMetrics(runtime.shown(stream)).text()
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    _describe_token(api.openapi(), needed=bool(access.token))
    return api


def _is_of_rows(scope: Scope) -> bool:
    return bool(scope["method"] == "POST" and scope["path"].startswith("/streams/"))


def _explained(error: Exception) -> tuple[int, str]:
    match error:
        case Refusal():
            return error.status, str(error)
        case StoreError():
            return 503, str(error)
        case RequestValidationError():
            return 422, " ".join(f"{bad['loc'][-1]}: {bad['msg']}." for bad in error.errors())
        case HTTPException():
            return error.status_code, f"{error.detail}. /openapi.json describes the routes."
        case ClientDisconnect():
            return 400, "The body was cut short."
    return 422, str(error)


def _describe_token(document: dict[str, Any], needed: bool) -> None:
    """FastAPI keeps this document, and knows nothing of the guard in front of it."""
    scheme = {"type": "http", "scheme": "bearer", "description": f"The server's {TOKEN}, if set."}
    document["components"]["securitySchemes"] = {"token": scheme}
    document["security"] = [{"token": []}] if needed else []
