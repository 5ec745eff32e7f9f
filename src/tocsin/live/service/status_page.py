"""The status page. It is made here, whole, and its script only asks for it again."""

import base64
import hashlib
import math
from datetime import UTC, datetime, timedelta
from importlib import resources
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

import tocsin
from tocsin.charts.parts import shortened
from tocsin.formats.json_records import Record
from tocsin.live.service.chart import chart, figure
from tocsin.live.service.limits import KEPT_INCIDENTS, Refusal
from tocsin.live.service.service import Service
from tocsin.live.service.summaries import Summary
from tocsin.report import sentences
from tocsin.support.wording import counted, listed

_STREAMS_A_PAGE = 25
_LATEST_INCIDENTS = 10
_STATES = ("alarm", "silent", "outage", "normal")  # the most pressing first


def status_page(service: Service) -> APIRouter:
    router, templates, silence = APIRouter(), _templates(), service.limits.silence
    script = _asset("live/service/assets/status.js")
    style = _asset("report/assets/style.css") + _asset("live/service/assets/status.css")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    headers = {
        "Cache-Control": "no-store",
        "Content-Security-Policy": "default-src 'none'; connect-src 'self'; form-action 'self'; "
        f"img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
    }

    def state(summary: Summary) -> str:
        found = (summary.in_alarm, summary.is_silent(silence), bool(summary.outages), True)
        return _STATES[found.index(True)]

    def all_streams(find: str, page: int) -> Record:
        everything, found = service.summaries(), service.summaries(find)
        found.sort(key=lambda summary: (_STATES.index(state(summary)), summary.name))
        pages = max(1, math.ceil(len(found) / _STREAMS_A_PAGE))
        page = min(page, pages)
        shown = found[(page - 1) * _STREAMS_A_PAGE : page * _STREAMS_A_PAGE]
        lasting = (service.ledger.incidents(1, 0, s.name, True) for s in shown if s.in_alarm)
        return {
            "total": len(everything),
            "alarmed": sum(summary.in_alarm for summary in everything),
            "silent": sum(summary.is_silent(silence) for summary in everything),
            "impaired": sum(bool(summary.outages) for summary in everything),
            "found": len(found),
            "streams": shown,
            "lasting": {incident["stream"]: incident for each in lasting for incident in each},
            "incidents": service.ledger.incidents(_LATEST_INCIDENTS),
            "find": find,
            "page": page,
            "pages": pages,
        }

    def one_stream(name: str) -> Record:
        try:
            summary = service.summary(name)
        except Refusal:  # it was reset, and the page goes on looking for it
            return {"name": name}
        incidents = service.ledger.incidents(KEPT_INCIDENTS, 0, name)
        return {"name": name, "stream": summary, "incidents": incidents}

    @router.get("/", response_class=HTMLResponse, include_in_schema=False)
    def show(stream: str = "", find: str = "", page: Annotated[int, Query(ge=1)] = 1) -> Any:
        text = templates.get_template("stream.html" if stream else "streams.html").render(
            one_stream(stream) if stream else all_streams(find, page),
            models=list(service.models),
            trouble=service.trouble,
            state=state,
            silence=silence,
            now=datetime.now(UTC).replace(microsecond=0),
            script=script,
            style=style,
        )
        return HTMLResponse(text, headers=headers)

    return router


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tocsin.live.service", "assets"),
        autoescape=True,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(version=tocsin.__version__, chart=chart, link=_link)
    templates.filters.update(
        number="{:,}".format,
        counted=counted,
        listed=listed,
        figure=figure,
        name=shortened,
        percent=sentences.percent,
        moment=lambda text: sentences.moment(datetime.fromisoformat(text)),
        arrival=lambda text: sentences.moment(datetime.fromisoformat(text).replace(microsecond=0)),
        span=_span,
        age=lambda then: _span(datetime.now(UTC).timestamp() // 1 - then // 1),
        length_of=_length,
        readings=_readings,
    )
    return templates


def _asset(path: str) -> str:
    return (resources.files("tocsin") / path).read_text(encoding="utf-8")


def _link(**query: object) -> str:
    """Names go in the query, since a browser would resolve one such as ".." in a path."""
    return "?" + urlencode({key: value for key, value in query.items() if value})


def _span(seconds: float) -> str:
    start = datetime(2000, 1, 1)
    return sentences.duration(start, start + timedelta(seconds=min(seconds, 1e10))) or "0 s"


def _length(incident: Record) -> str:
    """Of a closed incident: by the rows' own clock if that tells, and else in rows."""
    times = [incident["opened_time"], incident["closed_time"]]
    start, end = (time and datetime.fromisoformat(time).replace(tzinfo=None) for time in times)
    return sentences.duration(start, end) or counted(incident["closed"] - incident["opened"], "row")


def _readings(column: Record) -> list[str]:
    values = (column["observed"], column["expected"])
    return sentences.readings(*(math.nan if value is None else value for value in values))
