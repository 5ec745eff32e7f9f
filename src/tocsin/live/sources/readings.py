"""Single readings on their way to rows, and what a stream wants of them. Times are microseconds."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from tocsin.learning.learned import Learned
from tocsin.live.models import Loaded, NoModel
from tocsin.model import learned_by
from tocsin.support.arrays import Floats, Integers
from tocsin.tables import Reading
from tocsin.tables.cells.lone import CellReader
from tocsin.tables.names import Renamer, normalized
from tocsin.tables.rows.cadence import rounded, ticks_of
from tocsin.tables.table import pairs

if TYPE_CHECKING:
    from tocsin.live.runtime import Runtime

LONE = "default"  # the stream of readings that name none


@dataclass(frozen=True)
class Readings:
    """Some of one stream's, in the order of their arrival. `signals` are places in `names`.

    Attributes:
        kept: Values of unknown age, such as retained ones. They count as the first to arrive.
        is_whole: Whether nothing more will come for the rows that these are in.
    """

    stream: str
    names: Sequence[str] = ()
    signals: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    ticks: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))
    utc: bool = True
    kept: Mapping[str, float] = field(default_factory=dict)
    is_whole: bool = False

    @classmethod
    def of(cls, stream: str, found: Sequence[Sequence[Any]], utc: bool = True) -> Self:
        """From the name, the time and the value of each."""
        places: dict[str, int] = {}
        signals = np.array([places.setdefault(one[0], len(places)) for one in found], np.int64)
        ticks = np.array([one[1] for one in found], np.int64)
        values = np.array([one[2] for one in found], np.float64)
        return cls(stream, [*places], signals, ticks, values, utc)

    def listed(self) -> list[tuple[str, int, float]]:
        names = (self.names[signal] for signal in self.signals.tolist())
        return list(zip(names, self.ticks.tolist(), self.values.tolist(), strict=True))

    def where(self, chosen: Any) -> Self:
        signals, ticks, values = self.signals[chosen], self.ticks[chosen], self.values[chosen]
        return replace(self, signals=signals, ticks=ticks, values=values)


class Recipe:
    """How a stream's readings are named and made into rows.

    Attributes:
        columns: Those of its model, or None while it learns.
        step: The span of a row, if that is known.
        is_even: False if each time is a row, as in the long table that the model was fitted on.
        knows_stale: Whether `reading` says of every signal how long its value stands.
    """

    def __init__(self, learned: Learned | None, given: Mapping[str, Any]) -> None:
        self.reading = (learned.reading_later if learned else Reading()).but(given)
        self.columns = learned.columns if learned else None
        self.by_position = bool(learned and not learned.named)
        pace = rounded(1e6 * learned.pace.step) if learned and learned.pace else None
        self.step = ticks_of(step) if (step := self.reading.step or pace) else None
        self.is_even = bool(self.reading.step or not pace)
        self.knows_stale = bool(pace) or not all(name for name, _ in pairs(self.reading.stale))
        self.rename = Renamer(self.reading.rename)
        self.cells = CellReader(self.reading, takes_units=True)
        self._exact = frozenset(self.columns or ())
        self._alike = {normalized(name): name for name in self.columns or ()}
        self._outer = {normalized(name.partition(".")[0]) for name in self.columns or ()}

    def column(self, name: str) -> str | None:
        """The model's spelling of a name, if it has that column."""
        return name if name in self._exact else self._alike.get(normalized(name))

    def has_field(self, key: str) -> bool:
        """Whether this field of a message is a column of the model, or has some nested in it."""
        return bool(self.column(name := self.rename(key))) or normalized(name) in self._outer

    def signal(self, names: Sequence[str], usual: str) -> str:
        """The first of a reading's possible names that the model or --rename knows."""
        for name in names:
            if self.column(new := self.rename(name)) or (new != name and self.columns is None):
                return new
        return self.rename(usual)


class Recipes:
    """Those of a runtime's streams. `given` are the options for reading that overrule a model's."""

    def __init__(self, runtime: "Runtime", given: Mapping[str, Any]) -> None:
        self._runtime, self._given = runtime, given
        self._learning = Recipe(None, {**given, "states": runtime.models.reading.states})
        self._known: WeakKeyDictionary[Loaded, Recipe] = WeakKeyDictionary()

    def __call__(self, stream: str | None) -> Recipe:
        """For None, what holds for all streams. Raises if the stream cannot be watched."""
        runtime, file = self._runtime, None
        if stream is not None:
            runtime.reader(stream)
        if stream is not None and (watched := runtime.streams.get(stream)):
            file = watched.file
        elif stream is not None or not runtime.models.folder:
            with suppress(NoModel):
                file = runtime.models.find(stream or "")
        if file is None:
            return self._learning
        if (recipe := self._known.get(loaded := file.latest())) is None:
            recipe = self._known[loaded] = Recipe(learned_by(loaded.model), self._given)
        return recipe


RecipeOf = Callable[[str | None], Recipe]


def no_recipe(stream: str | None) -> Recipe:
    """For readings that no model or option has a say in."""
    return Recipe(None, {})
