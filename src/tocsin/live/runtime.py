"""The streams of one process, for `watch` and `serve` alike.

Every change goes through `changing`, which commits monitors, events and the source's place
together. So after a crash the state is that of some moment between two changes, and nothing was
sent or shown that it does not know of.
"""

import fnmatch
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import attrgetter, itemgetter

from tocsin.detection.band import LINES
from tocsin.errors import TocsinError
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.live.alerting.alerts import Alerts
from tocsin.live.limits import RECENT_ROWS, Refusal
from tocsin.live.messages import AnyMessages, Reader
from tocsin.live.models import ModelFile, Models, NoModel
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.state.history import History
from tocsin.live.state.store import Store, StoreError
from tocsin.live.streams.journal import Pending
from tocsin.live.streams.learning import Fitter, is_congested
from tocsin.live.streams.named import check_name
from tocsin.live.streams.options import Options
from tocsin.live.streams.watched import Watched
from tocsin.support.wording import listed, quoted

_RECENT_CELLS = 8_000_000  # in the recent rows of all streams, and half as many again at times
_FEWEST_RECENT = 10
_ABANDONED = 30 * 86400  # seconds of silence

log = logging.getLogger(__name__)


class Change:
    """`writes` go into the same transaction as the streams.

    `places` has, for a stream, where each of its rows was among those of all. Events are sent in
    that order, so they do not depend on how the rows were cut into batches.
    """

    def __init__(self) -> None:
        self.writes: list[Callable[[], object]] = []
        self.places: dict[str, Sequence[int]] = {}


class Runtime:
    """Any thread may call it, but only one may wait for several streams at once."""

    def __init__(self, models: Models, store: Store, outbox: Outbox, options: Options) -> None:
        self.models, self.store, self.outbox, self.options = models, store, outbox, options
        self.history, self.alerts = History(store), Alerts(store, outbox, options)
        self.streams: dict[str, Watched] = {}
        self.congested: set[str] = set()  # the streams that can take no rows until they are fitted
        self.trouble: str | None = None  # why the last write failed, if it did
        self.source_trouble: str | None = None
        self.skipped = 0  # bad rows of the source
        self.refusal: tuple[float, str] | None = None  # the last of no known stream, and when
        self._is_saved = store.folder is not None or options.has_clients
        self._any, self._fitter = AnyMessages(models.reading), Fitter()
        self._lock, self._is_crowded = threading.Lock(), False

    def restore(self) -> None:
        """The streams in the store. Those whose model has changed go on with the new one."""
        saved = self.store.execute("SELECT stream, model, identity FROM streams ORDER BY stream")
        is_uniform = len({model for _, model, _ in saved}) == 1
        for name, model, identity in saved:
            try:
                file = self._file_of(name, model, identity, is_uniform)
            except TocsinError as error:
                if not self.models.folder:
                    raise
                log.warning("%s Until then its state is kept, and its rows are refused.", error)
                self.alerts.forget(name)
                continue
            self.streams[name] = Watched(name, file, self.models, self.store, self.options)
        self.tend(check_silence=False)
        with self.store.transaction():
            for stream in self.streams.values():
                self.alerts.resume(stream)
        self.outbox.wake()

    def close(self) -> None:
        self._fitter.close()

    def shown(self, pattern: str = "*") -> list[Watched]:
        """Those whose whole name fits, in either case, where `*` is any text and `?` one letter."""
        streams = [stream for stream in self.streams.copy().values() if not stream.is_new]
        fits = re.compile(fnmatch.translate(pattern.casefold().replace("[", "[[]"))).match
        return streams if pattern == "*" else [own for own in streams if fits(own.name.casefold())]

    def find(self, name: str) -> Watched:
        if (stream := self.streams.get(name)) is None or stream.is_new:
            raise Refusal(404, f"There is no stream {quoted(name)}. Its first row starts one.")
        return stream

    def model_files(self) -> list[ModelFile]:
        if not self.models.folder:
            return [*self.models.files.values()]
        return sorted((s.file for s in self.shown() if s.file), key=attrgetter("name"))

    def troubles(self) -> list[str]:
        """What is wrong beyond any one stream."""
        found = [self.trouble and f"Rows are being refused. {self.trouble}", self.source_trouble]
        found += [*self.outbox.troubles, *(file.trouble for file in self.model_files())]
        return [trouble for trouble in found if trouble]

    def reader(self, name: str, asked: str | None = None) -> Reader:
        """For the messages of a stream, which need not exist yet. `asked` names its model."""
        if stream := self.streams.get(name):
            file = stream.file
            if asked not in (None, stream.status.model):
                raise Refusal(
                    409,
                    f"The stream {quoted(name)} belongs to the model {quoted(stream.status.model)}."
                    " To give it another, reset it first with DELETE.",
                )
        else:
            self._check_room(name)
            file = self._file_for(name, asked)
        return file.latest().messages if file else self._any

    def stream(self, name: str, asked: str | None = None) -> Watched:
        """It is started if it is new, but counts only once it has been through `changing`."""
        if (stream := self.streams.get(name)) is None:
            with self._lock:
                self._check_room(name)
                file = self._file_for(name, asked)
                stream = Watched(name, file, self.models, self.store, self.options)
                self.streams[name] = stream
        return stream

    def recent_rows(self, columns: int) -> int:
        """How many there is memory for, in each stream."""
        share = _RECENT_CELLS // (len(self.streams) * columns * (1 + len(LINES)) or 1)
        return max(_FEWEST_RECENT, min(share, RECENT_ROWS))

    @contextmanager
    def changing(self, streams: list[Watched], wait: bool = True) -> Iterator[Change]:
        """All that is done to the streams inside is committed at the end, or else undone.

        Unless `wait`, those that are busy or were just forgotten are taken out of the list.
        """
        streams[:] = [stream for stream in streams if self._hold(stream, wait)]
        try:
            for stream in streams:
                if stream.is_stale:
                    stream.restore()
            yield (change := Change())
            self._commit(streams, change)
        except BaseException:
            for stream in streams:
                stream.is_stale = self._is_saved
                if stream.is_new:
                    self.streams.pop(stream.name, None)
            raise
        finally:
            for stream in streams:
                stream.lock.release()

    def forget(self, name: str) -> None:
        with self.changing([stream := self.find(name)]) as change:
            stream.is_forgotten = True
            change.writes += [lambda: self.store.forget(name), lambda: self.alerts.forget(name)]
        self.models.release(name)

    def make_room(self) -> list[str]:
        """If a stream was refused for lack of room, forget those that are not worth theirs."""
        if not self._is_crowded:
            return []
        self._is_crowded, now = False, time.time()
        names = [stream.name for stream in self.shown() if _is_abandoned(stream, now)]
        for name in names:
            with suppress(Refusal):  # someone else was quicker
                self.forget(name)
        if names:
            log.warning("To make room for new streams, retired the silent %s.", listed(names))
        return names

    def note_refusal(self, name: str | None, reason: str) -> None:
        """So that the silence which comes of it can be explained."""
        if stream := self.streams.get(name or ""):
            stream.refusal = reason
        else:
            self.refusal = time.monotonic(), reason

    def tend(self, check_silence: bool = True) -> None:
        """What falls due without a row: new models, fits, silence, and the end of a mute."""
        streams = [*self.streams.copy().values()]
        look_at_files(streams)
        now = time.monotonic() if check_silence else 0.0
        if due := [stream for stream in streams if self._is_due(stream, now)]:
            with self.changing(due, wait=False):
                for stream in due:
                    self._tend(stream, now)
        self.alerts.tell()
        self.outbox.wake()

    def _hold(self, stream: Watched, wait: bool) -> bool:
        if not stream.lock.acquire(wait):
            return False
        if self.streams.get(stream.name) is stream:
            return True
        stream.lock.release()  # saving it would bring it back
        if wait:
            raise Refusal(404, f"The stream {quoted(stream.name)} has just been reset.")
        return False

    def _is_due(self, stream: Watched, now: float) -> bool:
        if stream.is_new:
            return False
        status = stream.seen
        if (learner := stream.learner) and (progress := status.learning) and progress.is_complete:
            if not learner.is_fitting:
                self._fitter.add(learner, progress)
            elif learner.is_done:
                return True
        is_unmuted = status.muted_until and not status.is_muted
        return bool(is_unmuted or stream.has_other_model() or _has_fallen_silent(stream, now))

    def _tend(self, stream: Watched, now: float) -> None:
        is_fitted = stream.learner and stream.learner.is_done  # before the look for its file
        stream.follow_model()
        status = stream.status
        if is_fitted and (learner := stream.learner) and status.learning:
            error = learner.error or "Its file was removed."
            log.warning("The stream %s has no model yet. %s", quoted(stream.name), error)
            stream.set(learning=learner.go_on(status.learning, status.rows, stream.writes))
            stream.tell("unfitted", reason=error)
        if status.muted_until and not status.is_muted:
            stream.set(muted_until=0.0)
            stream.tell("muted", until=None)
        if _has_fallen_silent(stream, now):
            since, other = self.refusal or (0.0, None)
            reason = stream.refusal or (other if since > stream.heard else None)
            stream.tell_of_silence("silent", reason=reason)

    def _commit(self, streams: list[Watched], change: Change) -> None:
        events: list[tuple[int, Pending, Watched]] = []
        for stream in streams:
            if stream.events:
                places = change.places.get(stream.name)
                events += (
                    (places[e.place] if places else e.place, e, stream) for e in stream.events
                )
                stream.events = []
        events.sort(key=itemgetter(0))
        with self._writing():
            for stream in streams:
                stream.save(stream.state() if self._is_saved else None)
            for _, (_, event, chain, facts), stream in events:
                self.outbox.add_event(event)
                self.alerts.follow(event | facts, stream.status, chain)
            if events:  # a lone stream has none to wait for
                self.alerts.tell(at_once=len(self.streams) == 1)
            for write in change.writes:
                write()
        for stream in streams:
            stream.seen, stream.is_new = stream.status, False
            if stream.is_forgotten:
                self._drop(stream)
            elif stream.status.learning and is_congested(stream.status):
                self.congested.add(stream.name)
            elif self.congested:
                self.congested.discard(stream.name)
        self.outbox.wake()

    def _drop(self, stream: Watched) -> None:
        del self.streams[stream.name]
        self.congested.discard(stream.name)
        if stream.learner:
            stream.learner.cancel()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self.store.transaction():
                yield
        except StoreError as error:
            if self.trouble is None and self.options.has_clients:
                log.warning("%s Until then, rows are refused.", error)
            self.trouble = str(error)
            raise
        if self.trouble is not None:
            self.trouble = None
            log.info("The state can be written again.")

    def _check_room(self, name: str) -> None:
        check_name(name)
        if len(self.streams) >= (most := self.options.most_streams):
            self._is_crowded = True
            raise Refusal(
                409,
                f"{quoted(name)} would be one stream more than {most:,}. Check the key, retire "
                "one with DELETE, or raise --max-streams.",
            )

    def _file_for(self, name: str, asked: str | None = None) -> ModelFile | None:
        """None if the stream is to learn its model."""
        try:
            return self.models.find(name, asked)
        except NoModel:
            if self.options.learn is None:
                raise
            return None

    def _file_of(self, name: str, model: str, identity: str, is_uniform: bool) -> ModelFile | None:
        """For a saved stream: its own model under any name, or else a new one in its place."""
        if self.models.folder:
            return self._file_for(name)
        files = self.models.files
        same = [file for file in files.values() if file.loaded.identity == identity]
        if found := min(same, key=lambda file: file.name != model, default=files.get(model)):
            return found
        if len(files) == 1 and is_uniform:
            return self.models.find(name)
        raise TocsinError(
            f"The state in {self.store.folder} belongs to another model: its stream {quoted(name)} "
            f"was judged by a {quoted(model)} that is not among those given. Give that model too, "
            "or a new one of that name, or give --state a new folder."
        )


def look_at_files(streams: list[Watched]) -> None:
    for file in {stream.file for stream in streams}:
        if file:
            file.latest()


def _is_abandoned(stream: Watched, now: float) -> bool:
    """A junk key has had few rows. A device that is away for the weekend keeps its place."""
    status = stream.seen
    is_junk = status.rows < FEWEST_ROWS and not status.incidents
    return status.silent and (is_junk or now - status.received > _ABANDONED)


def _has_fallen_silent(stream: Watched, now: float) -> bool:
    return not stream.status.silent and now - stream.heard > stream.silence
