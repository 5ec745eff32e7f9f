"""The status page. It is made here, whole, and its script only asks for it again."""

import base64
import hashlib
import math
from collections import Counter
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from importlib import resources
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse

import tocsin
from tocsin.charts.parts import shortened
from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.learning.explanation import SENSITIVITY, lesson_notes
from tocsin.live.alerting import wording
from tocsin.live.limits import KEPT_INCIDENTS, Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service.chart import chart, figure
from tocsin.live.service.control_routes import LONGEST_NOTE
from tocsin.live.service.present import ends, present
from tocsin.live.service.signals import signals
from tocsin.live.state.history import Wanted
from tocsin.live.state.migrations import seconds_of
from tocsin.live.state.status import spelled
from tocsin.live.streams.named import LONGEST_NAME
from tocsin.live.streams.watched import Watched
from tocsin.model import learned_by
from tocsin.report import sentences
from tocsin.support.wording import SEVERITY, counted, listed, severity

_STREAMS_A_PAGE = 25
_LATEST_INCIDENTS, _INCIDENTS_A_PAGE = 10, 50
_CHARTED = 3  # of a stream's latest incidents; any other is charted on request
# The most pressing first. Only the last is green.
_STATES = (
    "alarm", "silent", "outage", "blind", "waiting", "learning", "settling", "stopped", "normal"
)  # fmt: skip
_POLICY = (
    "default-src 'none'; connect-src 'self'; form-action 'self'; "
    "frame-ancestors 'none'; "  # or another site could lay its own page over the buttons
    "img-src data:; style-src 'unsafe-inline'"
)


def status_page(runtime: Runtime) -> APIRouter:
    router, templates, history = APIRouter(), _templates(), runtime.history
    script = _asset("live/service/assets/status.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    headers = {"Cache-Control": "no-store", "Content-Security-Policy": policy}

    def all_streams(find: str, page: int) -> Record:
        pattern = find if {"*", "?"} & {*find} else f"*{find}*"
        everything, found = runtime.shown(), runtime.shown(pattern)
        states = {stream: _state(stream) for stream in (*everything, *found)}
        found.sort(key=lambda s: (_STATES.index(states[s]), -(s.seen.severity or 0), s.order))
        page, pages = _paged(page, len(found), _STREAMS_A_PAGE)
        shown = found[(page - 1) * _STREAMS_A_PAGE : page * _STREAMS_A_PAGE]
        lasting = (history.incidents(1, 0, s.name) for s in shown if s.seen.in_alarm)
        return {
            "total": len(everything),
            "states": Counter(states.values()),
            "silent": sum(stream.is_silent for stream in everything),
            "impaired": sum(stream.is_impaired for stream in everything),
            "judged": sum(s.seen.doing == "judging" and not s.is_silent for s in everything),
            "found": len(found),
            "streams": shown,
            "lasting": {incident["stream"]: incident for each in lasting for incident in each},
            "incidents": _chained(history.incidents(_LATEST_INCIDENTS)),
            "find": find,
            "pattern": pattern,
            "page": page,
            "pages": pages,
        }

    def all_incidents(asked: dict[str, str], page: int) -> Record:
        try:
            since, until = (
                seconds_of(asked[end]) if asked[end] else None for end in ("since", "until")
            )
        except ValueError:
            raise TocsinError("A time is written as 2025-01-31T10:00.") from None
        wanted = Wanted(asked["of"] or None, None, since, until, bool(asked["sort"]))
        page, pages = _paged(page, found := history.count(wanted), _INCIDENTS_A_PAGE)
        incidents = history.incidents(_INCIDENTS_A_PAGE, (page - 1) * _INCIDENTS_A_PAGE, wanted)
        place = {"page": page, "pages": pages, "found": found}
        return place | {"incidents": _chained(incidents), "asked": asked, "kept": KEPT_INCIDENTS}

    def one_stream(name: str, chosen: int | None, signal: str) -> Record:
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
        found |= {"present": present(stream, incidents, signal), "ends": ends(stream)}
        found["lessons"] = lesson_notes(learned_by(stream.loaded.model)) if stream.loaded else {}
        return found | {"name": name, "charts": charts, "chosen": chosen}

    @router.get("/", response_class=HTMLResponse, include_in_schema=False)
    def show(
        stream: str = "",
        incident: int | None = None,
        signal: str = "",
        find: Annotated[str, Query(max_length=LONGEST_NAME)] = "",
        page: Annotated[int, Query(ge=1)] = 1,
        view: str = "",
        of: str = "",
        since: str = "",
        until: str = "",
        sort: str = "",
    ) -> Any:
        if stream:
            template, content = "stream.html", one_stream(stream, incident, signal)
        elif view == "history":
            asked = {"of": of, "since": since, "until": until, "sort": sort}
            template, content = "history.html", all_incidents(asked, page)
        else:
            template, content = "streams.html", all_streams(find, page)
        text = templates.get_template(template).render(
            content,
            runtime=runtime,
            models=[] if runtime.models.folder else runtime.model_files(),
            now=datetime.now(UTC).replace(microsecond=0),
            script=script,
        )
        return HTMLResponse(text, headers=headers)

    return router


def refusal_page(status: int, message: str) -> HTMLResponse:
    """For a browser, which would show JSON as it is."""
    head = "Not logged in" if status == 401 else HTTPStatus(status).phrase.capitalize()
    if status == 401:
        message = (
            "the token is missing or wrong. Reload, and give it as the password, with any name."
        )
    text = _templates().get_template("refusal.html").render(head=head, message=message)
    return HTMLResponse(text, status, {"Content-Security-Policy": _POLICY})


def _state(stream: Watched) -> str:
    doing = stream.seen.doing
    if stream.seen.in_alarm or stream.is_silent or stream.is_impaired:
        return "alarm" if stream.seen.in_alarm else "silent" if stream.is_silent else "outage"
    return "normal" if doing == "judging" else doing


def _paged(page: int, count: int, size: int) -> tuple[int, int]:
    pages = max(1, math.ceil(count / size))
    return min(page, pages), pages


def _chained(incidents: list[Record]) -> list[Record]:
    """With `follows` for each that took over from the one before it."""
    ends = {(one["stream"], one["closed"] + 1) for one in incidents if one.get("superseded")}
    return [one | {"follows": (one["stream"], one["opened"]) in ends} for one in incidents]


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tocsin.live.service", "assets"),
        autoescape=True,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        version=tocsin.__version__,
        style=_asset("report/assets/style.css") + _asset("live/service/assets/status.css"),
        chart=chart,
        link=_link,
        state=_state,
        longest_note=LONGEST_NOTE,
        severity_key=SEVERITY,
        sensitivity_key=SENSITIVITY,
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
        shown=wording.shown,
        severity=severity,
    )
    templates.tests.update(broad=wording.broad)
    return templates


def _asset(path: str) -> str:
    return (resources.files("tocsin") / path).read_text(encoding="utf-8")


def _link(**query: object) -> str:
    """Names go in the query, since a browser would resolve one such as ".." in a path."""
    return "?" + urlencode({key: value for key, value in query.items() if value})
