"""Alertmanager, as a sink. It forgets alerts at a restart, so those that last are sent again."""

import json
import re
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

from tocsin.formats.json_records import Record
from tocsin.live.sinks.sink import Notice, Sink, Undelivered
from tocsin.live.sinks.web import Endpoint
from tocsin.live.state.status import spelled

REFRESH = 15  # seconds
_DEFAULTS = {"group_wait": 30.0, "group_interval": 300.0}  # Alertmanager's, in seconds
_LONGEST_WAIT = 900  # seconds; the most of those that is allowed for
_MARGIN = 2  # seconds, since its clock is known only to the second
_IN_A_POST = 500
_AUTHOR = "tocsin"


class Alertmanager(Sink):
    """An alert that is no longer sent ends by itself after `lifetime` seconds."""

    is_for_people, groups_alerts, most = True, True, 50_000

    def __init__(
        self,
        url: str,
        link: Callable[[str], str | None],
        instance: str,
        lasting: Callable[[], list[Notice]],
        lifetime: float,
    ) -> None:
        self._endpoint = Endpoint("alertmanager", re.sub(r"(/api/v\d(/alerts)?)?/*$", "", url))
        self._link, self._lasting, self._lifetime = link, lasting, lifetime
        self._reached: float | None = None  # since when it has answered
        self._refreshed = self._shortest = 0.0
        self._instance, self._ahead = instance, 0.0  # the latter its clock, of ours

    def __str__(self) -> str:
        return f"Alertmanager at {self._endpoint.host}"

    def send(self, lines: list[str]) -> int:
        """An alert fires until its group is next sent on, or nobody would hear of it."""
        notices = [*map(Notice.parse, lines)]
        self._connect()
        latest = {json.dumps(own["labels"]): (own, n) for n in notices for own in n.alerts}
        alerts, lingering = [], []
        for alert, notice in latest.values():
            is_raised = notice.kind == "raised"
            alerts.append(self._alert(alert, notice, self._lifetime if is_raised else -_MARGIN))
            left = max(alert["since"], self._reached or 0) + self._shortest - time.time()
            if left > 0 and not is_raised:
                lingering.append(self._alert(alert, notice, left))
        # The last word on each stream, and before its alerts, which it may let through.
        for notice in {n.stream: n for n in notices if n.kind == "mute"}.values():
            self._silence(notice)
        # Of two ends that are to come it keeps the later, so the first post must have been an end.
        for batch in (alerts, lingering) if lingering else [alerts]:
            self._post(batch)
        self.idle()
        return len(lines)

    def idle(self) -> None:
        self._connect()
        if time.monotonic() > self._refreshed + REFRESH:
            self._post([self._alert(n.alerts[0], n, self._lifetime) for n in self._lasting()])
            self._refreshed = time.monotonic()

    def _connect(self) -> None:
        if self._reached is not None:
            return
        config = ""
        with suppress(Undelivered, LookupError, TypeError):  # a proxy may pass on alerts alone
            config = str(self._ask("GET", "status")["config"]["original"])
        found = re.findall(r"^ +group_(?:wait|interval): (\w+)", config, re.MULTILINE)
        usual = [wait for name, wait in _DEFAULTS.items() if f"\n  {name}:" not in config]
        self._shortest = min(max([*map(_seconds, found), *usual]), _LONGEST_WAIT) + 2 * _MARGIN
        self._reached, self._refreshed = time.time(), -REFRESH

    def _alert(self, alert: Record, notice: Notice, lifetime: float) -> Record:
        now = time.time()
        return {
            "labels": alert["labels"] | {"job": "tocsin"},
            "annotations": {"summary": notice.title, "description": notice.body},
            "startsAt": spelled(self._ahead + min(alert["since"], now - 2 * _MARGIN)),
            "endsAt": spelled(self._ahead + now + lifetime),
        } | ({"generatorURL": link} if (link := self._link(notice.stream)) else {})

    def _post(self, alerts: list[Record]) -> None:
        for start in range(0, len(alerts) or 1, _IN_A_POST):
            self._ask("POST", "alerts", alerts[start : start + _IN_A_POST])

    def _silence(self, mute: Notice) -> None:
        """Or it would go on repeating the alerts that it had before the mute."""
        wanted = {"job": "tocsin", "stream": mute.stream, "instance": self._instance}
        for silence in self._ask("GET", "silences") or ():
            matched = {matcher["name"]: matcher["value"] for matcher in silence["matchers"]}
            # Those of 0.2 have no instance.
            is_own = (
                silence["createdBy"] == _AUTHOR and {"instance": self._instance} | matched == wanted
            )
            if is_own and silence["status"]["state"] != "expired":
                if mute.until and silence["endsAt"][:19] == mute.until[:19]:
                    return
                self._ask("DELETE", f"silence/{silence['id']}")
        if mute.until and mute.until > spelled(self._ahead + time.time() + _MARGIN):
            matchers = [{"name": name, "value": v, "isRegex": False} for name, v in wanted.items()]
            span = {"startsAt": spelled(self._ahead + time.time()), "endsAt": mute.until}
            about = {"createdBy": _AUTHOR, "comment": "The stream is muted in Tocsin."}
            self._ask("POST", "silences", {"matchers": matchers} | span | about)

    def _ask(self, method: str, path: str, content: Any = None) -> Any:
        body = "" if content is None else json.dumps(content)
        try:
            answer = self._endpoint.ask(method, f"/api/v2/{path}", body)
            with suppress(ValueError):
                self._ahead = (
                    parsedate_to_datetime(answer.headers.get("date", "")).timestamp() - time.time()
                )
            return json.loads(answer.body) if method == "GET" else None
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
