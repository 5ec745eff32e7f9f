"""The streams of one server. Nothing counts, or can be seen, until the store has it."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import orjson

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live.service.limits import Limits, Refusal
from tocsin.live.service.models import Models, Served
from tocsin.live.service.persistence import Answer, Ledger
from tocsin.live.service.summaries import Summary
from tocsin.live.store import Store, StoreError
from tocsin.live.streams import NamedStream
from tocsin.results import Result
from tocsin.support.wording import counted, quoted

log = logging.getLogger(__name__)


class Service:
    """Any thread may call it, but only one at a time may post to or reset a given stream."""

    def __init__(self, models: Models, store: Store, limits: Limits) -> None:
        self.models, self.limits, self.ledger = models, limits, Ledger(store)
        self.trouble: str | None = None  # why the last write failed, if it did
        self._store = store
        self._summaries: dict[str, Summary] = {}
        self._streams: dict[str, NamedStream] = {}  # only those that agree with the store
        for summary, identity in self.ledger.summaries():
            self._restore(summary, identity)

    def summaries(self, containing: str = "") -> list[Summary]:
        wanted, summaries = containing.casefold(), self._summaries.copy().values()
        return [summary for summary in summaries if wanted in summary.name.casefold()]

    def summary(self, name: str) -> Summary:
        if (summary := self._summaries.get(name)) is None:
            raise Refusal(404, f"There is no stream {quoted(name)}. Posting a row starts one.")
        return summary

    def post(self, name: str, body: bytes, model: str | None, key: str | None) -> bytes:
        """Judge the rows in a body, and give the answer as JSON."""
        before = self._summaries.get(name)
        served = self._model_of(before, model)
        digest = b"" if key is None else hashlib.sha256(body).digest()
        if key is not None and (known := self.ledger.answer(name, key)):
            if known.digest != digest:
                raise Refusal(
                    409,
                    f"The Idempotency-Key {quoted(key)} came with another body before. "
                    "Give each batch a key of its own.",
                )
            return known.text
        rows = served.batches.rows(body)
        # It is put back only after the commit, so any failure leaves the store's version in force.
        stream = self._streams.pop(name, None) or NamedStream(
            name, served.model, self.ledger.state(name) if before else None
        )
        result, events = stream.advance(rows)
        summary = (before or Summary(name, served.name)).after(result)
        answer, state = _answer(name, result, events), stream.monitor.state()
        with self._writing():
            if before is None:
                self._check_room()
            self._store.set_state(name, state)
            self.ledger.set_summary(summary, served.identity)
            self.ledger.set_incidents(name, result.incidents, summary.received)
            if key is not None:
                self.ledger.set_answer(name, key, Answer(digest, answer))
        self._summaries[name], self._streams[name] = summary, stream
        return answer

    def reset(self, name: str) -> None:
        self.summary(name)
        with self._writing():
            self.ledger.forget(name)
        del self._summaries[name]
        self._streams.pop(name, None)

    def _model_of(self, summary: Summary | None, asked: str | None) -> Served:
        if summary is None:
            return self.models.named(asked)
        if asked not in (None, summary.model):
            raise Refusal(
                409,
                f"The stream {quoted(summary.name)} belongs to the model {quoted(summary.model)}. "
                "To give it another, reset it first with DELETE.",
            )
        return self.models.named(summary.model)

    def _check_room(self) -> None:
        """By the store's count, since other threads may be adding streams too."""
        if self.ledger.count() >= self.limits.streams:
            raise Refusal(
                409,
                f"The server has reached its limit of {counted(self.limits.streams, 'stream')}. "
                "Remove one with DELETE, or raise --max-streams.",
            )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._store.transaction():
                yield
        except StoreError as error:
            if self.trouble is None:
                log.warning("%s Until then, rows are refused.", error)
            self.trouble = str(error)
            raise
        if self.trouble is not None:
            self.trouble = None
            log.info("The state can be written again.")

    def _restore(self, summary: Summary, identity: str) -> None:
        name = summary.name
        if (served := self.models.with_identity(identity, summary.model)) is None:
            raise TocsinError(
                f"The state in {self._store.folder} belongs to another model: its stream "
                f"{quoted(name)} was judged by a {quoted(summary.model)} that is not among those "
                "given. Give that model too, under any file name, or give --state a new folder."
            )
        try:
            stream = self._streams[name] = NamedStream(name, served.model, self.ledger.state(name))
        except TocsinError as error:
            raise StoreError(
                f"Cannot restore the stream {quoted(name)} from {self._store.folder}. {error}"
            ) from None
        outages = tuple(sorted(stream.monitor.outages, key=lambda outage: outage.start))
        self._summaries[name] = replace(summary, model=served.name, outages=outages)


def _answer(name: str, result: Result, events: list[Record]) -> bytes:
    columns = (result.score, result.p_value, result.statistic, result.in_alarm)
    rows = enumerate(zip(*(column.tolist() for column in columns), strict=True), result.first_row)
    steps = [
        {"row": row, "score": score, "p_value": p_value, "statistic": statistic, "in_alarm": alarm}
        for row, (score, p_value, statistic, alarm) in rows
    ]
    return orjson.dumps({"stream": name, "steps": steps, "events": events})  # NaN becomes null
