"""Any source, with the single readings in its batches made into rows."""

import json
import logging
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.rows import Rows
from tocsin.live.sources.assembly import Assembly
from tocsin.live.sources.readings import Readings, Recipe, RecipeOf
from tocsin.live.sources.source import Batch, Part, Skip, Source
from tocsin.live.state.store import READINGS, Store, StoreError
from tocsin.support.wording import listed, quoted

_MOST_CELLS = 4_000_000  # in the rows of a batch
_SWEEP = 100_000  # microseconds between looks for rows that are due without a reading
_LONGEST_TURN = 250_000  # the rest of a longer one was work, during which readings piled up
_MOST_TOLD = 10_000

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Assembled:
    """`wait` and `is_pushed` are those of `Assembly`.

    Args:
        goes_on: Whether the next run takes up where this one ends, so that rows may stay open.
    """

    def __init__(
        self,
        source: Source,
        recipes: RecipeOf,
        store: Store,
        most_streams: int,
        wait: int | None,
        *,
        is_pushed: bool = False,
        goes_on: bool = False,
    ) -> None:
        self._source, self._recipes, self._most = source, recipes, most_streams
        self._wait, self._is_pushed, self._goes_on = wait, is_pushed, goes_on
        self._streams: dict[str, Assembly] = {}
        self._due: dict[str, None] = {}  # streams that may have closed rows, in order
        self._changed: set[str] = set()
        self._told: set[str] = set()  # names that no model has
        self._clock, self._swept, self._turn = 0, 0, time.monotonic()
        self._is_finished = self._is_crowded = self.ended = False
        for note, saved in store.execute("SELECT * FROM notes WHERE name GLOB ?", f"{READINGS}*"):
            assembly = Assembly(note.removeprefix(READINGS), wait, is_pushed)
            try:
                assembly.restore(json.loads(saved))
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                raise store.damaged() from error
            self._streams[assembly.name] = assembly
            self._due[assembly.name] = None

    @property
    def trouble(self) -> str | None:
        return self._source.trouble

    def poll(self) -> Batch | None:
        polled = None if self._due or self._is_finished else self._source.poll()
        batch = polled or Batch()
        self._advance(batch.behind)
        for readings in batch.readings:
            try:
                self._add(readings, batch.skipped)
            except StoreError:
                raise
            except TocsinError as error:
                batch.skipped.append(Skip(readings.stream, f"a reading: {error}"))
        if self._source.ended and not self._is_finished:
            self._is_finished = True
            for name in [] if self._goes_on else self._streams:
                if assembly := self._followed(name):
                    assembly.finish(self._clock)
                    self._due[name] = None
        elif self._clock >= self._swept + _SWEEP:
            self._swept = self._clock
            if self._is_crowded:
                self._make_room()
            self._due |= {n: None for n, own in self._streams.items() if own.is_due(self._clock)}
        made = self._make_rows()
        self.ended = self._is_finished and not self._due
        if made:
            return replace(
                batch, parts=self._parts(made, batch.parts), behind=batch.behind or bool(self._due)
            )
        return polled

    def save(self, store: Store) -> None:
        self._source.save(store)
        for name in self._changed:
            assembly = self._streams.get(name)
            store.set_note(READINGS + name, assembly and assembly.state())

    def acknowledge(self) -> None:
        self._changed.clear()
        self._source.acknowledge()

    def close(self) -> None:
        self._source.close()

    def forget(self, stream: str) -> None:
        """Drop its open rows and standing values."""
        self._due.pop(stream, None)
        if self._streams.pop(stream, None):
            self._changed.add(stream)

    def _make_room(self) -> None:
        """The runtime knows only the streams that have had a row."""
        self._is_crowded = False
        for name in [name for name, own in self._streams.items() if own.is_abandoned(self._clock)]:
            self.forget(name)

    def _advance(self, is_behind: bool) -> None:
        before, self._turn = self._turn, time.monotonic()
        if not (is_behind or self._due or self._source.trouble):
            self._clock += min(round(1e6 * (self._turn - before)), _LONGEST_TURN)

    def _add(self, readings: Readings, skipped: list[Skip]) -> None:
        name, recipe = readings.stream, self._recipes(readings.stream)
        is_known = self._tell_of_strangers(readings, recipe, skipped)
        if name not in self._streams:
            if not is_known:
                return
            if len(self._streams) >= self._most:
                self._is_crowded = True
                raise TocsinError(
                    f"{quoted(name)} would be one stream more than {self._most:,}. Raise "
                    "--max-streams."
                )
            self._streams[name] = Assembly(name, self._wait, self._is_pushed)
        self._streams[name].add(readings, recipe, self._clock)
        self._due[name] = None
        self._changed.add(name)

    def _tell_of_strangers(self, readings: Readings, recipe: Recipe, skipped: list[Skip]) -> bool:
        """Whether any of the signals is wanted."""
        if recipe.columns is None:
            return True
        names = [*readings.names, *readings.kept]
        strangers = [name for name in names if not recipe.column(name)]
        new = [name for name in strangers if name not in self._told]
        if new:
            if len(self._told) >= _MOST_TOLD:  # names come and go
                self._told.clear()
            self._told.update(new)
            text = (
                f"{listed(new, most=3)} of the stream {quoted(readings.stream)}, whose model has "
                f"{listed(recipe.columns, most=5)}. To match names, give --rename."
            )
            if readings.stream in self._streams or len(strangers) < len(names):
                log.info("Left out %s", text)
            else:
                skipped.append(Skip(readings.stream, text))
        return len(strangers) < len(names)

    def _followed(self, name: str) -> Assembly | None:
        """None if the stream has lost its model. Its readings are then refused, saying so."""
        with suppress(TocsinError):
            self._streams[name].follow(self._recipes(name))
            return self._streams[name]
        return None

    def _make_rows(self) -> dict[str, list[Rows]]:
        made: dict[str, list[Rows]] = defaultdict(list)
        cells = 0
        for name in [*self._due]:
            assembly = self._followed(name)
            while assembly and cells < _MOST_CELLS and (rows := assembly.take(self._clock)):
                made[name].append(rows)
                self._changed.add(name)
                cells += rows.values.size
            if cells >= _MOST_CELLS:
                break
            del self._due[name]
        return made

    def _parts(self, made: dict[str, list[Rows]], whole: list[Part]) -> list[Part]:
        """A batch has one part for each stream. Events go in the order of the rows' times."""
        parts = [part for part in whole if part.stream not in made]
        first = {part.stream: [part.rows] for part in whole}
        for name, own in made.items():
            rows, assembly = Rows.joined([*first.get(name, []), *own]), self._streams[name]
            places = np.maximum.accumulate(rows.times.view(np.int64)).tolist()
            parts.append(Part(name, rows, places, strays=assembly.strays))
            assembly.strays = 0
        return parts
