"""Events on their way out. Each is committed with the state that gave it, and only then sent."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from tocsin.live.sinks.sinks import Undelivered
from tocsin.live.store import Store, StoreError
from tocsin.support.wording import counted

PAUSES = (0.5, 1, 2, 4, 8)  # seconds between the tries of one round
_REST = 300  # seconds after a round that failed, unless a new event comes
_TIMEOUT = 20  # seconds without a delivery, once the source has ended

log = logging.getLogger(__name__)
Writer = Callable[[str, bool], None]  # lines, and whether an earlier process may have begun them


class Receiver(Protocol):
    def send(self, line: str) -> None:
        """Raises `Undelivered`."""


class Outbox:
    """Writers are served at once. Each receiver has a thread, so that none holds up detection."""

    def __init__(
        self, store: Store, writers: Mapping[str, Writer], receivers: Mapping[str, Receiver]
    ) -> None:
        self._store, self._writers, self._sinks = store, writers, [*writers, *receivers]
        for sink, count in self._waiting().items():
            if sink not in self._sinks:
                log.warning("%s", f"The state keeps {counted(count, 'event')} for --{sink}.")
        self._write(again=True)
        self._senders = [_Sender(store, *entry) for entry in receivers.items()]

    def add(self, lines: Sequence[str]) -> None:
        with self._store.transaction() as db:
            entries = ((sink, line) for line in lines for sink in self._sinks)
            db.executemany("INSERT INTO outbox (sink, line) VALUES (?, ?)", entries)

    def send(self) -> None:
        """What was added has been committed."""
        for sender in self._senders:
            sender.wake.set()
        self._write(again=False)

    def close(self, patient: bool) -> None:
        """Wait for as long as deliveries go on if `patient`, and else only for a moment."""
        for sender in self._senders:
            sender.finish(_TIMEOUT if patient else 1, patient)
        waiting = self._waiting()
        fate = "are lost without --state" if self._store.folder is None else "wait in the state"
        for sender in (sender for sender in self._senders if sender.sink in waiting):
            count = counted(waiting[sender.sink], "event")
            log.warning("%s", f"{count} did not reach {sender.receiver}. Such events {fate}.")

    def _waiting(self) -> dict[str, int]:
        with self._store.transaction() as db:
            return dict(db.execute("SELECT sink, count(*) FROM outbox GROUP BY sink"))

    def _write(self, again: bool) -> None:
        for sink, write in self._writers.items():
            with self._store.transaction() as db:
                found = db.execute("SELECT line FROM outbox WHERE sink = ? ORDER BY number", [sink])
                text = "".join(f"{line}\n" for (line,) in found)
            if text:
                write(text, again)
                with self._store.transaction() as db:
                    db.execute("DELETE FROM outbox WHERE sink = ?", [sink])


class _Sender:
    """Delivers one receiver's events in order. One that fails keeps the later ones waiting."""

    def __init__(self, store: Store, sink: str, receiver: Receiver) -> None:
        self._store, self.sink, self.receiver = store, sink, receiver
        self.wake, self._stopped = threading.Event(), threading.Event()
        self._finishing, self._delivered = False, 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def finish(self, seconds: float, while_delivering: bool) -> None:
        self._finishing, before = True, -1
        self.wake.set()
        while self._delivered > before and (while_delivering or before < 0):
            before = self._delivered
            self._thread.join(seconds)
        self._stopped.set()

    def _run(self) -> None:
        while True:
            self.wake.clear()
            is_last = self._finishing
            try:
                while self._deliver_first():
                    self._delivered += 1
            except StoreError:  # the main thread meets it too, and says so
                pass
            if is_last:
                return
            self.wake.wait(_REST)

    def _deliver_first(self) -> bool:
        with self._store.transaction() as db:
            query = "SELECT number, line FROM outbox WHERE sink = ? ORDER BY number LIMIT 1"
            first = db.execute(query, [self.sink]).fetchone()
        if first is None or not self._try_a_round(first[1]):
            return False
        with self._store.transaction() as db:
            db.execute("DELETE FROM outbox WHERE number = ?", [first[0]])
        return True

    def _try_a_round(self, line: str) -> bool:
        """Whether the event is done with."""
        for pause in (0, *PAUSES):
            if self._stopped.wait(pause):
                return False
            try:
                self.receiver.send(line)
                return True
            except Undelivered as error:
                if error.permanent:
                    log.warning("%s", f"Dropped an event that {self.receiver} refuses: {error}.")
                    return True
                if not pause:
                    log.warning("%s", f"Cannot reach {self.receiver}: {error}. Events will wait.")
        return False
