"""Messages to people through Apprise, which knows the chats, mail and pagers."""

import hashlib
import json
import time
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.sinks.sink import Notice, Sink, Undelivered
from tocsin.support.atomic import at_home
from tocsin.support.extras import import_extra
from tocsin.support.wording import counted

VARIABLE = "TOCSIN_NOTIFY"
BURST = 6  # messages that may be sent at once
PAUSE = 20  # seconds that it takes to earn another
_MOST_LISTED = 10
_TIMEOUT = 15  # seconds for a message, however many requests its service needs


class Notifier(Sink):
    """A message for each notice, or one for them all if there are more than may be sent."""

    is_for_people, most = True, 50_000

    def __init__(
        self, url: str, number: int, link: Callable[[str], str | None], state: str | None
    ) -> None:
        """Some services close an alert by an id of theirs, which Apprise keeps in `state`."""
        self._apprise = import_extra("apprise", "live")
        # Messages are signed as Tocsin's, and have no picture for a chat to fetch from elsewhere.
        own = self._apprise.AppriseAsset(
            app_id="Tocsin",
            app_desc="Tocsin",
            image_url_mask="",
            image_url_logo="",
            storage_path=state and str(at_home(state) / "notify"),
            storage_mode="flush",
        )
        self._service = self._apprise.Apprise.instantiate(url, asset=own)
        if self._service is None or not self._service.enabled:
            raise TocsinError(
                f"Address {number} of --notify and {VARIABLE} is not one that Apprise can use. It "
                "looks like slack://TOKEN/CHANNEL or mailtos://USER:PASSWORD@HOST, and "
                "docs/alerts.md has more."
            )
        self._sender, self._number, self._link = self._apprise.Apprise(self._service), number, link
        # A pager ends an incident only if told which, and would else take the title for that.
        self._key_field = _key_field(self._service)
        self._paged: set[str] = set()  # those keys, until their alerts are cleared
        self._allowance, self._earned = float(BURST), time.monotonic()

    def __str__(self) -> str:
        return f"{self._service.service_name} (address {self._number} of --notify)"

    def send(self, lines: list[str]) -> int:
        notices = [*map(Notice.parse, lines)]
        if not _is_told(notices[0]):
            quiet = [*takewhile(lambda notice: not _is_told(notice), notices)]
            self._end_pages(quiet)
            return len(quiet)
        told, now = [*filter(_is_told, notices)], time.monotonic()
        self._allowance = min(self._allowance + (now - self._earned) / PAUSE, BURST)
        self._earned = now
        if self._allowance < 1 and not self.is_closing:
            return 0
        is_storm = len(told) > max(self._allowance, 1)
        if is_storm:
            self._end_pages(notices)
        self._deliver(summary(told) if is_storm else told[0])
        # A storm seldom comes in one batch, and its rest is to be summed up too.
        self._allowance = min(self._allowance - 1, 1 if is_storm else BURST)
        return len(lines) if is_storm else 1

    def _end_pages(self, notices: list[Notice]) -> None:
        """Of notices that get no message of their own. A page goes on until it is resolved."""
        for notice in notices:
            if self._paged and notice.kind == "cleared" and _key(notice) in self._paged:
                self._deliver(notice)

    def _deliver(self, notice: Notice) -> None:
        link = self._link(notice.stream)
        kind = "failure" if notice.kind == "raised" else "success"
        if self._key_field:
            setattr(self._service, self._key_field, _key(notice))
        if self._key_field == "alias" and kind == "failure" and _key(notice) in self._paged:
            kind = "info"  # a note on the open alert. A second one would be dropped as its double.
        result = self._sender.notify(
            "\n".join(filter(None, [notice.body, link])),
            notice.title,
            kind,
            body_format="text",
            interpret_escapes=False,
            timeout=_TIMEOUT,
        )
        if not result:  # Apprise's own words may quote the address, and so its secret
            raise Undelivered(
                "it does not take the message. To see why, try the address with apprise -vv"
            )
        if self._key_field and notice.alerts:
            (self._paged.add if notice.kind == "raised" else self._paged.discard)(_key(notice))


def summary(notices: list[Notice]) -> Notice:
    raised = [notice for notice in notices if notice.kind == "raised"]
    cleared = [notice for notice in notices if notice.kind == "cleared"]
    parts = [counted(len(raised), "new alert")] * bool(raised)
    parts += [f"{len(cleared):,} resolved"] * bool(cleared)
    streams = {notice.stream for notice in notices} - {""}
    listed = sorted([*raised, *cleared], key=_rank)[:_MOST_LISTED]
    lines = [notice.title for notice in notices if any(notice is one for one in listed)]
    if len(notices) > len(lines):
        lines.append(f"and {len(notices) - len(lines):,} more")
    latest = {_key(notice): notice for notice in notices}  # of each alert
    if still := [notice for notice in latest.values() if notice.kind == "raised"]:
        lines += [
            "",
            f"Not yet resolved: {len(still):,}. The latest: {still[-1].title}",
            still[-1].body,
        ]
    title = ", ".join(parts) + f" in {counted(len(streams), 'stream')}" * all(
        n.stream for n in notices
    )
    stream = next(iter(streams)) if len(streams) == 1 else ""
    return Notice("raised" if raised else "cleared", stream, title, "\n".join(lines))


def _rank(notice: Notice) -> tuple[bool, bool, float]:
    """First those of the process or of a group, which may explain the rest; then the worst."""
    size = max((alert.get("severity") or 0 for alert in notice.alerts), default=0)
    return notice.kind != "raised", bool(notice.stream), -size


def _key_field(service: Any) -> str | None:
    """What tells a pager which incident is meant, unless the user has set it."""
    if hasattr(service, "entity_id") and hasattr(service, "routing_key"):  # Splunk On-Call
        return "entity_id" if service.entity_id == f"Tocsin/{service.routing_key}" else None
    return next((name for name in ("dedup", "alias") if getattr(service, name, "") is None), None)


def _key(notice: Notice) -> str:
    """The same as an alert is raised and cleared, and for all the incidents of a chain."""
    known = [notice.title, notice.body]  # of a summary
    if notice.alerts:
        labels = notice.alerts[0]["labels"]
        known = [labels.get(name) for name in ("alertname", "stream", "column")]
        known += [labels["instance"]] if "instance" in labels else []  # which 0.2 did not set
    return hashlib.sha256(json.dumps(known).encode()).hexdigest()


def _is_told(notice: Notice) -> bool:
    return notice.kind in ("raised", "cleared") and not notice.is_muted
