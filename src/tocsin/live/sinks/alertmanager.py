"""Alertmanager, as a sink. It forgets alerts at a restart, so those that last are sent again."""

import json
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tocsin.formats.json_records import Record
from tocsin.live.sinks.sink import Notice, Sink, Undelivered
from tocsin.live.sinks.web import Endpoint
from tocsin.live.status import spelled

REFRESH = 15  # seconds
_GROUP_WAIT, _LONGEST_WAIT = 30, 300  # seconds: Alertmanager's default, and the most allowed for
_IN_A_POST = 500
_AUTHOR = "tocsin"


class Alertmanager(Sink):
    """An alert that is no longer sent ends by itself after `lifetime` seconds."""

    is_for_people, groups_alerts, most = True, True, 50_000

    def __init__(
        self,
        url: str,
        link: Callable[[str], str | None],
        lasting: Callable[[], list[Notice]],
        lifetime: float,
    ) -> None:
        self._endpoint = Endpoint("alertmanager", re.sub(r"(/api/v\d(/alerts)?)?/*$", "", url))
        self._link, self._lasting, self._lifetime = link, lasting, lifetime
        self._reached: float | None = None  # since when it has answered
        self._refreshed = self._group_wait = 0.0

    def __str__(self) -> str:
        return f"Alertmanager at {self._endpoint.host}"

    def send(self, lines: list[str]) -> int:
        """An alert fires for its `group_wait` at least, or Alertmanager would tell nobody of it."""
        notices, done = [*map(Notice.parse, lines)], len(lines)
        self._connect()
        alerts: dict[str, Record] = {}
        for place, notice in enumerate(notices):
            for alert in notice.alerts:
                key = json.dumps(alert["labels"])
                since = max(alert["since"], self._reached or 0)
                if notice.kind == "raised":
                    alerts[key] = self._alert(alert, notice, self._lifetime)
                elif time.time() < since + self._group_wait + 2:
                    done = min(done, place)
                else:
                    alerts[key] = self._alert(alert, notice, 0)
        # The last word on each stream, and before its alerts, which it may let through.
        for notice in {n.stream: n for n in notices if n.kind == "mute"}.values():
            self._silence(notice)
        self._post([*alerts.values()])
        self.idle()
        return done

    def idle(self) -> None:
        self._connect()
        if time.monotonic() > self._refreshed + REFRESH:
            self._post([self._alert(n.alerts[0], n, self._lifetime) for n in self._lasting()])
            self._refreshed = time.monotonic()

    def _connect(self) -> None:
        if self._reached is not None:
            return
        waits: list[float] = [_GROUP_WAIT]
        with suppress(Undelivered, LookupError, TypeError):  # a proxy may pass on alerts alone
            config = self._ask("GET", "status")["config"]["original"]
            waits = [*map(_seconds, re.findall(r"^ +group_wait: (\w+)", config, re.MULTILINE))]
            waits += [_GROUP_WAIT] * ("\n  group_wait:" not in config)  # that of the top route
        self._group_wait = min(max(waits), _LONGEST_WAIT)
        self._reached, self._refreshed = time.time(), -REFRESH

    def _alert(self, alert: Record, notice: Notice, lifetime: float) -> Record:
        return {
            "labels": alert["labels"] | {"job": "tocsin"},
            "annotations": {"summary": notice.title, "description": notice.body},
            "startsAt": spelled(min(alert["since"], time.time() - 1)),
            "endsAt": spelled(time.time() + lifetime),
        } | ({"generatorURL": link} if (link := self._link(notice.stream)) else {})

    def _post(self, alerts: list[Record]) -> None:
        for start in range(0, len(alerts) or 1, _IN_A_POST):
            self._ask("POST", "alerts", alerts[start : start + _IN_A_POST])

    def _silence(self, mute: Notice) -> None:
        """Or it would go on repeating the alerts that it had before the mute."""
        wanted = {"job": "tocsin", "stream": mute.stream}
        for silence in self._ask("GET", "silences") or ():
            matched = {matcher["name"]: matcher["value"] for matcher in silence["matchers"]}
            is_own = silence["createdBy"] == _AUTHOR and matched == wanted
            if is_own and silence["status"]["state"] != "expired":
                if mute.until and silence["endsAt"][:19] == mute.until[:19]:
                    return
                self._ask("DELETE", f"silence/{silence['id']}")
        if mute.until and mute.until > spelled(time.time() + 1):
            matchers = [{"name": name, "value": v, "isRegex": False} for name, v in wanted.items()]
            span = {"startsAt": spelled(time.time()), "endsAt": mute.until}
            about = {"createdBy": _AUTHOR, "comment": "The stream is muted in Tocsin."}
            self._ask("POST", "silences", {"matchers": matchers} | span | about)

    def _ask(self, method: str, path: str, content: Any = None) -> Any:
        body = "" if content is None else json.dumps(content)
        try:
            answer = self._endpoint.ask(method, f"/api/v2/{path}", body)
            return json.loads(answer) if method == "GET" else None
        except ValueError:
            raise Undelivered("its answer is not Alertmanager's") from None
        except Undelivered as error:
            is_refusal = error.permanent and method == "POST"
            if not is_refusal:
                self._reached = None
            raise Undelivered(str(error), is_refusal) from None


def _seconds(duration: str) -> float:
    """As Prometheus writes one.

    >>> _seconds("1m30s"), _seconds("0s"), _seconds("500ms")
    (90.0, 0.0, 0.5)
    """
    units = {"ms": 0.001, "s": 1.0, "m": 60.0}
    parts = re.findall(r"(\d+)([a-z]+)", duration)
    return sum(int(count) * units.get(unit, _LONGEST_WAIT) for count, unit in parts)
