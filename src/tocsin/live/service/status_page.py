"""The status page. It is made here, whole, and its script only asks for it again."""

import base64
import hashlib
import math
from datetime import UTC, datetime
from importlib import resources
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

import tocsin
from tocsin.charts.parts import shortened
from tocsin.formats.json_records import Record
from tocsin.live import wording
from tocsin.live.limits import KEPT_INCIDENTS, Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service.chart import chart, figure
from tocsin.live.service.control_routes import LONGEST_NOTE
from tocsin.live.service.signals import signals
from tocsin.live.status import spelled
from tocsin.live.watched import Watched
from tocsin.report import sentences
from tocsin.support.wording import counted, listed

_STREAMS_A_PAGE = 25
_LATEST_INCIDENTS = 10
_CHARTED = 3  # of a stream's latest incidents; any other is charted on request
_STATES = ("alarm", "silent", "outage", "learning", "normal")  # the most pressing first


def status_page(runtime: Runtime) -> APIRouter:
    router, templates, history = APIRouter(), _templates(), runtime.history
    script = _asset("live/service/assets/status.js")
    style = _asset("report/assets/style.css") + _asset("live/service/assets/status.css")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    headers = {
        "Cache-Control": "no-store",
        "Content-Security-Policy": "default-src 'none'; connect-src 'self'; form-action 'self'; "
        "frame-ancestors 'none'; "  # or another site could lay its own page over the buttons
        f"img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
    }

    def all_streams(find: str, page: int) -> Record:
        everything, found = runtime.shown(), runtime.shown(find)
        found.sort(key=lambda stream: (_STATES.index(_state(stream)), stream.name))
        pages = max(1, math.ceil(len(found) / _STREAMS_A_PAGE))
        page = min(page, pages)
        shown = found[(page - 1) * _STREAMS_A_PAGE : page * _STREAMS_A_PAGE]
        lasting = (history.incidents(1, 0, s.name) for s in shown if s.seen.in_alarm)
        return {
            "total": len(everything),
            "alarmed": sum(stream.seen.in_alarm for stream in everything),
            "silent": sum(stream.is_silent for stream in everything),
            "impaired": sum(bool(stream.seen.outages) for stream in everything),
            "learning": sum(bool(stream.seen.learning) for stream in everything),
            "found": len(found),
            "streams": shown,
            "lasting": {incident["stream"]: incident for each in lasting for incident in each},
            "incidents": _chained(history.incidents(_LATEST_INCIDENTS)),
            "find": find,
            "page": page,
            "pages": pages,
        }

    def one_stream(name: str, chosen: int | None) -> Record:
        try:
            stream = runtime.find(name)
        except Refusal:  # it was reset, and the page goes on looking for it
            return {"name": name}
        incidents = _chained(history.incidents(KEPT_INCIDENTS, 0, name))
        charted = [
            one for n, one in enumerate(incidents) if n < _CHARTED or one["opened"] == chosen
        ]
        charts = {incident["opened"]: signals(stream, incident) for incident in charted}
        found = {"stream": stream, "status": stream.seen, "incidents": incidents}
        return found | {"name": name, "charts": charts, "chosen": chosen}

    @router.get("/", response_class=HTMLResponse, include_in_schema=False)
    def show(
        stream: str = "",
        incident: int | None = None,
        find: str = "",
        page: Annotated[int, Query(ge=1)] = 1,
    ) -> Any:
        text = templates.get_template("stream.html" if stream else "streams.html").render(
            one_stream(stream, incident) if stream else all_streams(find, page),
            runtime=runtime,
            models=[] if runtime.models.folder else runtime.model_files(),
            now=datetime.now(UTC).replace(microsecond=0),
            script=script,
            style=style,
        )
        return HTMLResponse(text, headers=headers)

    return router


def _state(stream: Watched) -> str:
    status = stream.seen
    found = (status.in_alarm, stream.is_silent, bool(status.outages), bool(status.learning), True)
    return _STATES[found.index(True)]


def _chained(incidents: list[Record]) -> list[Record]:
    """With `follows` for each that took over from the one before it."""
    ends = {(one["stream"], one["closed"] + 1) for one in incidents if one.get("superseded")}
    return [one | {"follows": (one["stream"], one["opened"]) in ends} for one in incidents]


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tocsin.live.service", "assets"),
        autoescape=True,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        version=tocsin.__version__, chart=chart, link=_link, state=_state, longest_note=LONGEST_NOTE
    )
    templates.filters.update(
        number="{:,}".format,
        counted=counted,
        listed=listed,
        figure=figure,
        name=shortened,
        percent=sentences.percent,
        moment=wording.moment,
        arrival=lambda text: sentences.moment(datetime.fromisoformat(text).replace(microsecond=0)),
        span=wording.span,
        spelled=spelled,
        age=lambda then: wording.span(datetime.now(UTC).timestamp() // 1 - then // 1),
        length_of=wording.length,
        readings=wording.readings,
        remark=wording.remark,
    )
    templates.tests.update(broad=wording.broad)
    return templates


def _asset(path: str) -> str:
    return (resources.files("tocsin") / path).read_text(encoding="utf-8")


def _link(**query: object) -> str:
    """Names go in the query, since a browser would resolve one such as ".." in a path."""
    return "?" + urlencode({key: value for key, value in query.items() if value})
