"""What the user asked of `fit`, checked."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo

from tocsin.calibration import run_length
from tocsin.errors import TocsinError
from tocsin.expectation.calendar import holiday_numbers, zone
from tocsin.learning.selection import ranges_as_text, spans_as_text
from tocsin.scores.methods import METHODS, NAMES, as_published
from tocsin.scores.scorer import Method
from tocsin.support.wording import counted, option, quoted
from tocsin.tables import parse_duration
from tocsin.tables.table import as_strings

AUTO = "auto"
_ANSWERS = {"true": "yes", "on": "yes", "false": "no", "off": "no", "none": "no"}
_UNPUBLISHED = (
    "seasons",
    "context",
    "direction",
    "least_change",
    "angles",
    "counters",
    "least_duration",
)
FEWEST_ROWS = 30  # to fit on: five held-out blocks, and p-values that can fall below alpha
WINDOW_ROWS = 4000  # the most that a refit takes from the stream, and from the normal data


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, with durations turned into rows."""

    method: str
    false_alarm_period: float
    paper: bool
    adapt: int | None
    alpha: float
    k: int
    reference_size: int | None
    variance: float
    rank: int | None
    threshold: float | None
    seed: int
    approximate: bool
    spikes: bool
    small_shifts: str  # AUTO, "yes" or "no"
    seasons: tuple[str, ...]  # or AUTO alone
    timezone: str | None
    context: tuple[str, ...]
    direction: tuple[str, ...]  # each as "NAME=up", or a value for all the columns
    least_change: tuple[str, ...]
    when: str | None
    exclude: tuple[str, ...]  # each as "START..END"
    valid: tuple[str, ...] = ()  # each as "NAME=LOW..HIGH"
    angles: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()  # each as "NAME", or "NAME=no"
    holidays: tuple[str, ...] = ()  # dates and regions
    settle: int | None = None
    least_duration: int | None = None
    clean: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise TocsinError(
                f'There is no method "{self.method}". Choose one of {", ".join(NAMES)}.'
            )
        if self.threshold is None:
            period = self.false_alarm_period
            run_length.threshold(period, self.alpha)  # refuses what it cannot serve
        else:
            self._keep("threshold", _positive("threshold", self.threshold))
            period = run_length.exact_period(self.threshold, self.alpha)
        # Each chart takes a share of the false alarms, and its period must be finite too.
        self._keep("false_alarm_period", min(float(period), 1e300))
        self._keep("alpha", float(self.alpha))
        for name in ("paper", "approximate", "spikes", "clean"):
            if (value := getattr(self, name)) not in (True, False):
                raise TocsinError(f"{name} is {value!r}, but must be True or False.")
            self._keep(name, bool(value))
        if self.paper:
            self._keep("method", as_published(self.chosen).kind)
            self._keep("spikes", False)
        self._check_knowledge()
        self._keep("k", whole("k", self.k, least=1))
        self._keep("seed", whole("seed", self.seed, least=0))
        self._keep("variance", _positive("variance", self.variance, most=1))
        shortest = max(FEWEST_ROWS, 2 * self.k)  # enough to learn a new normal from
        leasts = {
            "reference_size": 2,
            "rank": 1,
            "adapt": shortest,
            "settle": 0,
            "least_duration": 0,
        }
        for name, least in leasts.items():
            if getattr(self, name) is not None:
                self._keep(name, whole(name, getattr(self, name), least))
        if self.settle and self.when is None:
            raise TocsinError(
                f"{option('settle')} is a wait after {option('when')} comes true. Give that too."
            )
        if self.adapt and (self.least_duration or 0) >= self.adapt:
            raise TocsinError(
                f"{option('least_duration')} must be shorter than {option('adapt')}, or a change "
                "would be accepted before it is reported."
            )
        if self.paper and self.adapt is not None:
            raise TocsinError("The published procedure does not adapt. Drop paper or adapt.")
        if self.approximate and not self.chosen.approximates:
            *others, last = (name for name in NAMES if METHODS[name].approximates)
            raise TocsinError(
                f"Only {', '.join(others)} and {last} score a row by its neighbours. Drop "
                "approximate, or choose one of those."
            )

    @property
    def chosen(self) -> type[Method]:
        return METHODS[self.method]

    @property
    def has_charts(self) -> bool:
        return self.chosen.has_charts and not self.paper

    def check_sizes(self, rows: int, columns: int) -> None:
        """Refuse what normal data of this shape cannot serve."""
        method = self.chosen
        spare = self.paper and not as_published(method).calibrates_on_all
        if self.reference_size and self.reference_size > rows - spare:
            raise TocsinError(
                f"reference_size is {self.reference_size:,}, but there are only "
                f"{counted(rows, 'normal row')}{', and some must be left to calibrate on' * spare}."
            )
        if columns < method.fewest_columns:
            raise TocsinError(
                f'{self.method} judges how columns relate, so it needs two or more. Use "auto".'
            )
        if self.rank and (most := method.most_rank(columns)) and self.rank > most:
            raise TocsinError(
                f"rank is {self.rank}, but with {counted(columns, 'column')} "
                f"{self.method} can keep at most {most}."
            )

    def _check_knowledge(self) -> None:
        """As far as can be done without the columns. Each becomes text, as on the command line."""
        for name in ("context", "direction", "least_change", "angles"):
            self._keep(name, as_strings(getattr(self, name)))
        self._keep("counters", ("*=no",) if self.counters is False else as_strings(self.counters))  # type: ignore[comparison-overlap]
        self._keep("valid", ranges_as_text(self.valid))
        self._keep("holidays", _entries(self.holidays))
        self._keep("exclude", spans_as_text(self.exclude))
        for name in ("when", "timezone"):
            if isinstance(value := getattr(self, name), ZoneInfo):
                self._keep(name, value.key)
            elif not isinstance(value, str | None):
                raise TocsinError(f"{option(name)} takes text, not {value!r:.60}.")
        shifts = _ANSWERS.get(text := str(self.small_shifts).lower(), text)
        if shifts not in (AUTO, "yes", "no"):
            raise TocsinError(
                f'small_shifts is {self.small_shifts!r}, but must be "auto", True or False.'
            )
        if shifts == "yes" and not self.has_charts:
            judge = "The published procedure" if self.paper else "A scorer of your own"
            raise TocsinError(
                f"{judge} has no control charts for small shifts. Drop {option('small_shifts')}."
            )
        self._keep("small_shifts", shifts if self.method == AUTO or shifts == "yes" else "no")
        self._keep("seasons", self._seasons())
        if self.timezone is not None:
            zone(self.timezone)
        holiday_numbers(self.holidays)
        for name in ("timezone", "holidays"):
            if getattr(self, name) not in (None, ()) and not self.seasons:
                raise TocsinError(f"{option(name)} is for seasons, which are off. Drop it.")
        for name in _UNPUBLISHED:
            if self.paper and getattr(self, name):
                raise TocsinError(
                    f"The published procedure takes rows as they are. Drop paper or {name}."
                )

    def _seasons(self) -> tuple[str, ...]:
        seasons = tuple(
            entry for entry in _entries(self.seasons) if _ANSWERS.get(entry.lower(), entry) != "no"
        )
        if seasons in ((AUTO,), ("True",)):
            return () if self.paper or self.method not in NAMES else (AUTO,)
        for season in seasons:
            if not season.isdecimal():
                try:
                    parse_duration(season)
                except TocsinError:
                    raise TocsinError(
                        f'{option("seasons")} is "auto", "none", or periods such as "1d" or a '
                        f"number of rows, not {quoted(season)}."
                    ) from None
        return seasons

    def _keep(self, name: str, value: object) -> None:
        """Store a plain Python number in place of, say, numpy's."""
        object.__setattr__(self, name, value)


def _entries(given: Any) -> tuple[str, ...]:
    parts = (part.strip() for entry in as_strings(given) for part in entry.split(","))
    return tuple(filter(None, parts))


def whole(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= value < 2**62:
        bound = "below 2**62" if is_whole and value >= 2**62 else f"at least {least}"
        raise TocsinError(f"{name} is {value!r}, but must be a whole number, {bound}.")
    return int(value)


def _positive(name: str, value: Any, most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not 0 < value <= most:
        limit = "" if most == math.inf else f" and at most {most:g}"
        raise TocsinError(f"{name} is {value!r}, but must be a number above 0{limit}.")
    return float(value)
