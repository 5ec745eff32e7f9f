"""Lines on their way out. Each is committed with the state that gave it, and only then sent."""

import logging
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live.sinks.sink import Notice, Sink, Undelivered
from tocsin.live.state.store import Store, StoreError
from tocsin.live.streams.named import as_line
from tocsin.support.wording import counted

PAUSES = (0.5, 1, 2, 4, 8)  # seconds between tries; the last is then repeated
_TIMEOUT = 20  # seconds without progress, once the source has ended
_MOMENT = 2  # seconds for the last deliveries, after a signal or an error

log = logging.getLogger(__name__)


class Outbox:
    """Each sink has a thread, so that none holds up detection, but for those that are `direct`.

    Args:
        sinks: By the option that asks for each.
        kinds: The events that sinks for programs get.
    """

    def __init__(
        self,
        store: Store,
        sinks: Mapping[str, Sink],
        kinds: Collection[str] = ("opened", "closed"),
        direct: Collection[str] = (),
    ) -> None:
        self._store, self._kinds = store, kinds
        self._people = [name for name, sink in sinks.items() if sink.is_for_people]
        self._programs = [name for name in sinks if name not in self._people]
        self._routers = [name for name in self._people if sinks[name].groups_alerts]
        self._chats = [name for name in self._people if name not in self._routers]
        self.events, self.has_people, self.has_chats = 0, bool(self._people), bool(self._chats)
        self._has_news = self._is_unsent = True
        waiting = self._waiting()
        for name in waiting.keys() - sinks.keys():
            log.warning("%s", f"The state keeps {counted(waiting[name], 'event')} for --{name}.")
        for name, sink in sinks.items():
            sink.is_repeat = name in waiting
        senders = [_Sender(store, name, sink) for name, sink in sinks.items()]
        self._direct = [sender for sender in senders if sender.name in direct]
        self._threaded = [sender for sender in senders if sender.name not in direct]
        for sender in self._threaded:
            sender.thread.start()

    @property
    def troubles(self) -> list[str]:
        return [sender.trouble for sender in self._threaded if sender.trouble]

    def add_event(self, event: Record) -> None:
        if event["event"] in self._kinds:
            self.events += 1
            self._add(self._programs, as_line(event))

    def add_notice(self, notice: Notice) -> None:
        """For the sinks that group alerts by themselves."""
        self._add(self._routers, notice.as_line())

    def add_message(self, notice: Notice) -> None:
        """For the others."""
        self._add(self._chats, notice.as_line())

    def wake(self) -> None:
        """What was added has been committed."""
        if self._has_news:
            self._has_news, self._is_unsent = False, True
            for sender in self._threaded:
                sender.wake.set()

    def send_directly(self) -> None:
        """From the main thread, which is to stop if one of these sinks fails."""
        if self._is_unsent:
            self._is_unsent = False
            for sender in self._direct:
                try:
                    sender.send_waiting()
                except Undelivered as error:
                    raise TocsinError(
                        f"Cannot write the events to {sender.sink}: {error}."
                    ) from None

    def close(self, patient: bool) -> None:
        """Wait for as long as deliveries go on if `patient`, and else only for a moment."""
        # A signal may have come between a commit and its sending. A pipe might never take more.
        for sender in (sender for sender in self._direct if sender.name != "stdout"):
            sender.sink.is_repeat = True
            with suppress(Undelivered, StoreError):
                sender.send_waiting()
        for sender in self._threaded:
            sender.sink.is_closing = True
            sender.wake.set()
        for sender in self._threaded:
            sender.finish(_TIMEOUT if patient else _MOMENT, patient)
        waiting = self._waiting()
        fate = "are lost without --state" if self._store.folder is None else "wait in the state"
        for sender in (sender for sender in self._threaded if sender.name in waiting):
            count = counted(waiting[sender.name], "event")
            log.warning("%s", f"{count} did not reach {sender.sink}. Such events {fate}.")

    def _add(self, sinks: list[str], line: str) -> None:
        for name in sinks:
            self._store.execute("INSERT INTO outbox (sink, line) VALUES (?, ?)", name, line)
        self._has_news = True

    def _waiting(self) -> dict[str, int]:
        return dict(self._store.execute("SELECT sink, count(*) FROM outbox GROUP BY sink"))


class _Sender:
    """Delivers one sink's lines in order. One that fails keeps the later ones waiting."""

    def __init__(self, store: Store, name: str, sink: Sink) -> None:
        self._store, self.name, self.sink = store, name, sink
        self.wake, self._stopped = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.trouble: str | None = None
        self._answers = 0  # from the receiver

    def finish(self, seconds: float, while_answering: bool) -> None:
        before = -1
        while self._answers > before and (while_answering or before < 0):
            before = self._answers
            self.thread.join(seconds)
        self._stopped.set()

    def send_waiting(self) -> bool:
        """Whether none is left."""
        query = "SELECT number, line FROM outbox WHERE sink = ? ORDER BY number LIMIT ?"
        while not self._stopped.is_set():
            if not (found := self._store.execute(query, self.name, self.sink.most)):
                return True
            try:
                done = self.sink.send([line for _, line in found])
            except Undelivered as error:
                if not error.permanent:
                    raise
                log.warning("%s", f"Dropped an event that {self.sink} refuses: {error}.")
                done = 1
            self._answers += 1
            if done:
                self.sink.is_repeat = True  # until they are out of the store
                last = found[done - 1][0]
                self._store.execute(
                    "DELETE FROM outbox WHERE sink = ? AND number <= ?", self.name, last
                )
                self.sink.is_repeat = False
            else:
                break
        return False

    def _run(self) -> None:
        failures = 0
        while not self._stopped.is_set():
            self.wake.clear()
            is_closing = self.sink.is_closing
            try:
                if self.send_waiting():
                    if is_closing:
                        return
                    self.sink.idle()
            except Undelivered as error:
                self._tell(f"Cannot reach {self.sink}: {error}. Events will wait.")
                if is_closing and failures >= len(PAUSES):
                    return
                self.sink.is_repeat = True
                self._stopped.wait(PAUSES[min(failures, len(PAUSES) - 1)])
                failures += 1
                continue
            except StoreError:  # the main thread meets it too, and says so
                if is_closing:
                    return
                self._stopped.wait(PAUSES[-1])
            failures = 0
            self._tell(None)
            self.wake.wait(1)

    def _tell(self, trouble: str | None) -> None:
        if trouble and not self.trouble:
            log.warning("%s", trouble)
        elif self.trouble and not trouble:
            log.info("Reached %s again.", self.sink)
        self.trouble = trouble
