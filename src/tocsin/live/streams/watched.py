"""One stream in the runtime: its model, and its monitor or its learning."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record, incident_record, outage_record
from tocsin.formats.state import DamagedState
from tocsin.incidents import Incident
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.live.limits import RECENT_ROWS
from tocsin.live.models import Loaded, ModelFile, Models
from tocsin.live.rows import Rows
from tocsin.live.state.history import action
from tocsin.live.state.row_log import MARGIN, Recent, with_band
from tocsin.live.state.status import Progress
from tocsin.live.state.store import Store, StoreError
from tocsin.live.streams.journal import Journal
from tocsin.live.streams.learning import Learner
from tocsin.live.streams.named import (
    NamedStream,
    Place,
    closed_by_refit,
    restored,
    warn_of_blindness,
    warn_of_order,
    warn_of_stray,
)
from tocsin.live.streams.options import SILENCE, Options
from tocsin.model import learned_by
from tocsin.monitor import activity, levels_known
from tocsin.results import Result
from tocsin.support.arrays import Floats
from tocsin.support.wording import in_natural_order, quoted
from tocsin.tables.ndarrays import with_gaps

_SILENT_STEPS = 10

log = logging.getLogger(__name__)


class Taken(NamedTuple):
    first_row: int
    rows: int  # without those that were dropped as late
    result: Result | None  # None while the stream learns


class Watched(Journal):
    """Only `Runtime.changing` may change it."""

    def __init__(
        self, name: str, file: ModelFile | None, models: Models, store: Store, options: Options
    ) -> None:
        super().__init__(name, store, options)
        self.file, self._models, self.lock = file, models, threading.Lock()
        self.order = in_natural_order(name)
        self.heard = time.monotonic()  # of a row
        self.refusal: str | None = None  # why the last row was refused, if none came after it
        self._told_of_order, self._dropped = False, 0  # rows, since the last that was judged
        self._course: object = None
        self.learner: Learner | None = None
        self.is_new = True  # until it has been committed
        self.restore()

    def restore(self) -> None:
        """Go back to what the store has."""
        self.loaded: Loaded | None = None
        self._named: NamedStream | None = None
        saved, self.is_stale, self.is_forgotten = self._roll_back(), False, False
        if saved and self.file and not saved.learning:
            try:
                named = restored(self.name, self.file.loaded.model, self._store.state(self.name))
            except DamagedState:
                raise self._store.damaged() from None
            except TocsinError as error:
                raise StoreError(
                    f"Cannot restore the stream {quoted(self.name)} from {self._store.folder}. "
                    f"{error}"
                ) from None
            if named:
                self._use(self.file, named)
        self.seen, self.is_new = self.status, self.is_new and not saved

    @property
    def silence(self) -> float:
        """The seconds without a row after which it is silent."""
        if self._options.silence is not None:
            return self._options.silence
        pace = self.loaded and learned_by(self.loaded.model).pace
        return max(SILENCE, _SILENT_STEPS * pace.step) if pace else SILENCE

    @property
    def is_silent(self) -> bool:
        return time.time() - self.seen.received > self.silence

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.loaded.model.warnings if self.loaded else ()

    @property
    def learning(self) -> Record | None:
        """How far it is, as of the last commit."""
        if not (progress := self.seen.learning):
            return None
        learner = self.learner  # gone while the rows that waited for the model are judged
        share = learner.goal.share(progress) if learner else 1.0
        return {"share": share, "error": learner and learner.error}

    @property
    def incident(self) -> Record | None:
        """The open one."""
        if self._named is None:
            return self.history.open_incident(self.name)
        return incident_record(found) if (found := self._named.monitor.incident) else None

    def has_other_model(self) -> bool:
        """Whether a model has appeared, changed or gone, so that `follow_model` has work to do."""
        if self.file is None:
            with suppress(TocsinError):
                self.file = self._models.find(self.name)
        return self.file.loaded is not self.loaded if self.file else self.learner is None

    def follow_model(self) -> None:
        """Take up the file's latest model. Without a file, learn one."""
        if not self.has_other_model():
            return
        progress = self.status.learning
        if self.file is None:
            if progress is None:
                self._end_model()
                self.set(learning=Progress(self.status.rows), identity="", threshold=0.0)
            assert self._options.learn
            self.learner = Learner(
                self._options.learn, self.row_log, partial(self._models.path_of, self.name)
            )
            return
        model, state = self.file.loaded.model, self._named.monitor.state() if self._named else None
        with suppress(DamagedState):
            if named := restored(self.name, model, state):  # the file is new, but not its model
                self._use(self.file, named)
                return
        if self.status.identity:
            log.info("The stream %s goes on with its new model.", quoted(self.name))
        self._end_model()
        first = progress.first_row + progress.rows if progress else self.status.rows
        self._use(self.file, NamedStream(self.name, model, row=first))
        self.set(first_row=first, learning=None, threshold=model.threshold)
        self.recent = Recent(first)
        if progress:
            self._end_learning(progress)

    def take(self, rows: Rows, recent: int) -> Taken:
        """The stream's next rows. `recent` is how many of them there is memory to keep."""
        self.follow_model()
        if self.loaded:
            rows = self._for_model(rows, self.loaded)
        status, drop = self.status, self._options.drop_late
        latest, late, strays = status.latest.after(rows, drop)
        if strays:
            warn_of_stray(self.name, strays[0])
            self.set(strays=status.strays + len(strays))
        places = None
        if late is not None and drop:
            rows = rows[places := np.flatnonzero(~late)]
            self.set(late=status.late + len(late) - len(rows))
            if not len(rows):
                self.refusal = f"Its time is not after the stream's latest, {latest.spelled()}."
                dropped = self._dropped + len(late)
                if self._dropped < FEWEST_ROWS <= dropped:
                    warn_of_blindness(self.name, dropped, latest)
                self._dropped = dropped
                return Taken(status.rows, 0, None)
        elif late is not None and not self._told_of_order:
            self._told_of_order = True
            warn_of_order(self.name)
        if status.silent:
            self.tell_of_silence("resumed")
        self.heard, self.refusal, self._dropped = time.monotonic(), None, 0
        self.set(rows=status.rows + len(rows), received=time.time(), latest=latest)
        if self.learner and status.learning:
            self.set(learning=self.learner.add(status.learning, status.rows, rows, self.writes))
            return Taken(status.rows, len(rows), None)
        return Taken(status.rows, len(rows), self._judge(rows, recent, places, status.silent))

    def accept(self, columns: Sequence[str] | None = None) -> bool:
        """Close the open incident as the new normal. False if there is none."""
        if self._named is None or not (accepted := self._named.accept(columns)):
            return False
        incident, record = accepted
        self._add_closing(record)
        self._keep(self.recent.close(incident))
        self.set(backoff=self._named.monitor.backoff)
        self._show_calm()
        return True

    def dismiss(self) -> None:
        """Close the open incident, whose like the model has just been taught."""
        assert self._named
        self._close_for_model()
        self._named.calm()
        self._show_calm()

    @property
    def is_impaired(self) -> bool:
        """Whether a sensor is out of order, or most are missing and that is yet to be an outage."""
        status = self.seen
        is_thin = self.loaded and 2 * status.missing > len(self.loaded.model.columns)
        return bool(status.outages or (is_thin and status.activity == "judging"))

    def state(self) -> bytes:
        return self._named.monitor.state() if self._named else b""

    def _use(self, file: ModelFile, named: NamedStream) -> None:
        self.loaded, self._named = file.loaded, named
        monitor, learned = named.monitor, learned_by(named.model)
        saved = {(own["column"], own["kind"], own["start"]): own for own in self.status.outages}
        outages = sorted(monitor.outages, key=lambda outage: outage.start)
        gone = sum(own.kind == "missing" for own in outages)
        self.set(
            model=file.name,
            identity=learned.identity,
            threshold=self.status.threshold or named.model.threshold,
            outages=tuple(
                saved.get((o.column, o.kind, o.start), outage_record(o)) for o in outages
            ),
            backoff=monitor.backoff,
            severity=incident.severity if (incident := monitor.incident) else None,
            activity=activity(monitor, is_empty=gone == len(learned.columns)),
            levels_known=levels_known(monitor),
        )

    def _end_model(self) -> None:
        """What the old monitor held open, the new one will know nothing of."""
        status = self.status
        for record in self._close_for_model():
            self.note(record["opened"], action("refitted"))
        if status.in_alarm:
            self.tell("calm")
        for outage in status.outages:
            self._tell_of_outage(0, outage | {"end": status.rows})
        if self._is_empty is not False:
            self.tell("filled", start=0, end=status.rows)
        self.set(severity=None, activity="judging", missing=0)
        self.set(statistics=np.empty(0), alarms=np.empty(0, bool), outages=(), chain=None)
        self._named = self._incident = None

    def _close_for_model(self) -> list[Record]:
        place = Place(self.status.rows, self.status.latest, self.incident)
        for record in (records := closed_by_refit(self.name, place)):
            self._add_closing(record)
        return records

    def _end_learning(self, progress: Progress) -> None:
        """Judge the rows that have waited for the model."""
        assert self.loaded
        if self.learner:
            self.learner.cancel()
        self.learner = None
        waited = self.row_log.read(self.status.first_row, columns=progress.columns)
        self.writes.append(partial(self.row_log.remove, progress.first_row))
        log.info("The stream %s has its model, and is watched.", quoted(self.name))
        self.tell("learned")
        for _, rows in waited:
            try:
                rows = self._for_model(rows, self.loaded)
            except TocsinError:  # someone put another model there, which has nothing to go on
                gaps = np.full((len(rows), len(self.loaded.model.columns)), np.nan)
                rows = Rows(gaps, rows.times, rows.utc, self.loaded.model.columns)
            self._judge(rows, MARGIN, np.zeros(len(rows), int))

    @staticmethod
    def _for_model(rows: Rows, loaded: Loaded) -> Rows:
        rows = rows.with_columns(loaded.model.columns)
        if codes := loaded.messages.codes:
            return Rows(with_gaps(rows.values, codes), rows.times, rows.utc, rows.columns)
        return rows

    def _judge(self, rows: Rows, recent: int, places: Any, has_resumed: bool = False) -> Result:
        assert self._named
        bands: list[Floats] | None = [] if self._options.has_page else None
        result, records = self._named.advance(rows, bands)
        for event, record in zip(result.events, records, strict=True):
            place = event.row - result.first_row
            facts = self._missing_at(result, rows, place) if event.kind == "closed" else {}
            self._add(place if places is None else int(places[place]), record, **facts)
        is_empty = math.isnan(result.p_value[-1])
        if result.outages or self._gap or is_empty:
            last = len(rows) - 1 if places is None else places[-1]
            self._follow_outages(result, rows, last, has_resumed)
        if result.incidents and (records or result.incidents != [self._incident]):
            self._save_incidents(result)
        status, statistics, alarms = self.status, result.statistic[-1:], result.in_alarm[-1:]
        if bands:
            statistics = _last(status.statistics, result.statistic)
            alarms = _last(status.alarms, result.in_alarm)
            kept = with_band(rows, bands)
            self._keep(self.recent.add(result.first_row, kept, result.incidents, recent))
        monitor, regular = self._named.monitor, learned_by(self._named.model).is_regular
        lasting = own[-1] if (own := result.incidents) and own[-1].closed is None else None
        self.set(
            threshold=result.threshold.item(-1),
            statistics=statistics,
            alarms=alarms,
            backoff=result.backoff,
            severity=lasting.severity if lasting else None,
            activity=activity(monitor, is_empty),
            missing=int(np.count_nonzero(np.isnan(rows.values[-1]) & regular)),
            levels_known=levels_known(monitor),
        )
        if lasting:
            self._follow_course(lasting)
        return result

    def _missing_at(self, result: Result, rows: Rows, place: int) -> Record:
        assert self.loaded
        learned, row = learned_by(self.loaded.model), result.first_row + place
        out = {own.column for own in result.outages if own.start <= row < (own.end or row + 1)}
        gaps = np.flatnonzero(np.isnan(rows.values[place])).tolist()
        missing = [
            learned.columns[n] for n in gaps if learned.is_regular[n] or learned.columns[n] in out
        ]
        return {"missing": missing, "watched": len(learned.columns)}

    def _follow_course(self, incident: Incident) -> None:
        """People may have to hear more, once it has doubled, has spread or has got a name."""
        plain = {own.name for own in incident.columns if (own.severity or 0) > WELL_BEYOND}
        course = incident.opened, math.frexp(incident.severity or 0)[1], plain, incident.name
        if course != self._course:
            self._course = course
            self.tell("developed", **incident_record(incident))


def _last(earlier: Any, later: Any) -> Any:
    return np.concatenate([earlier, later[-RECENT_ROWS:]])[-RECENT_ROWS:]
