"""Messages that are not just one row: a sensor's value, several rows, or Telegraf's metrics."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tocsin.detection.clock import UnreadableTime, iso_time
from tocsin.detection.row_time import TimeFinder
from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.messages import is_batch, without_key
from tocsin.live.sources.readings import LONE, Readings, Recipe
from tocsin.live.sources.source import Batch, Collector, Routing, Skip
from tocsin.support.wording import option, quoted
from tocsin.tables import Reading, size_limits
from tocsin.tables.cells.quality import is_no_reading
from tocsin.tables.columns.long_tables import Roles, roles_by_name
from tocsin.tables.columns.time_columns import epoch_ticks, has_time_name
from tocsin.tables.formats import telegraf
from tocsin.tables.formats.line_protocol import Metric, is_line_protocol, metrics_in
from tocsin.tables.names import tidy
from tocsin.tables.rows.cadence import ticks_at

_LISTS = ("metrics", "values")  # under which gateways send several at once
_LONGEST_TEXT = 100  # of a bare value
_PLAIN = Reading()

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Payloads(Collector):
    """Makes one batch. Whatever the model can take as a row is one."""

    def __init__(self, routing: Routing, parse: Callable[[Any], Any]) -> None:
        super().__init__(routing, lambda message: message)
        self._decode, self._recipes = parse, lru_cache(maxsize=None)(routing.recipes)
        self._common = self._recipes(None)
        self._found: dict[str, list[tuple[str, int, float]]] = defaultdict(list)
        self._kept: dict[str, dict[str, float]] = defaultdict(dict)
        self._utc: dict[str, bool] = {}
        self._series: dict[tuple[str, str], str] = {}  # of Telegraf, by stream and signal
        self._routes: dict[tuple[Any, ...], tuple[str, str]] = {}  # to a stream and a signal
        self._arrival: int | None = 0  # of the message at hand; None if it was retained

    def add(
        self, payload: bytes | str, where: str, name: str | None = None, age: float | None = 0.0
    ) -> None:
        """`name` is the topic. `age` is in seconds, or None for a retained message.

        A retained row is old, and is left out. A retained value stands.
        """
        self._arrival = None if age is None else round(1e6 * (time.time() - age))
        try:
            messages = _unwrapped(self._decode(payload))
        except TocsinError as error:
            messages = self._other_than_json(payload, where, name, error)
        for message in messages:
            try:
                if not self._take(message, name) and age is not None:
                    super().add(message, where, name)
            except TocsinError as error:
                self._skipped += [Skip(None, f"{where}: {error}")] * (age is not None)

    def batch(self) -> Batch:
        readings = [
            replace(Readings.of(name, self._found[name], utc), kept=self._kept[name])
            for name, utc in self._utc.items()
        ]
        return replace(super().batch(), readings=readings)

    def _other_than_json(
        self, payload: bytes | str, where: str, topic: str | None, error: TocsinError
    ) -> list[Metric]:
        """The metrics of line protocol. A bare value is taken here, and all else is skipped."""
        text = payload.decode(errors="replace") if isinstance(payload, bytes) else payload
        try:
            if len(text) <= size_limits.LINE_LENGTH and is_line_protocol(text):
                return metrics_in(text)
        except TocsinError as fault:
            error = fault
        with suppress(TocsinError):
            is_comment = topic is None and text.startswith("#")
            if is_comment or (
                not text.lstrip().startswith(("{", "[")) and self._take_value(text, topic)
            ):
                return []
        if self._arrival is not None:
            self._skipped.append(Skip(self._routing.only or topic, f"{where}: {error}"))
        return []

    def _take(self, message: Any, topic: str | None) -> bool:
        """Whether it was readings."""
        if not isinstance(message, dict):
            return not isinstance(message, list) and self._take_value(message, topic)
        reading = self._common.reading
        is_metric = isinstance(message.get("fields"), dict) and "name" in message
        roles = roles_by_name(tuple(message), reading.name_columns, reading.value_column)
        if not (is_metric or roles):
            return False
        key, route = self._routing.key, None
        if roles and roles.value and (key is None or key in message):
            route = topic, *message, *(str(message[name]) for name in (*roles.names, key) if name)
            if (known := self._routes.get(route)) and self._put_known(message, roles, *known):
                return True
        stream = self._routing.only or topic
        if key is not None and not is_metric:
            with suppress(TocsinError):
                stream, message = without_key(message, key)
                roles = roles_by_name(tuple(message), reading.name_columns, reading.value_column)
        recipe = self._recipe_or_none(stream)
        if recipe and (recipe.by_position or any(map(recipe.has_field, message))):
            return False
        if is_metric:
            return self._take_metric(message, topic)
        if not (roles and (found := self._take_object(message, roles, stream, topic))):
            return False
        if route and found[0] in self._utc and (roles.is_sure or self._recipes(found[0]).columns):
            self._routes[route] = found
        return True

    def _put_known(self, message: dict[str, Any], roles: Roles, stream: str, signal: str) -> bool:
        """The like of a message that this batch has had."""
        if isinstance(cell := message[roles.value or ""], dict | list):
            return False
        spent = (roles.value, self._routing.key, *roles.names)
        stamp = self._time({key: own for key, own in message.items() if key not in spent}, stream)
        is_bad = any(is_no_reading(message[key]) for key in roles.qualities)
        self._put(stream, signal, None if is_bad else cell, stamp)
        return True

    def _take_value(self, cell: Any, topic: str | None) -> bool:
        if topic is None or len(str(cell)) > _LONGEST_TEXT:
            return False
        own = self._recipe_or_none(self._routing.only or topic)
        if own and own.columns and not own.columns[1:] and isinstance(cell, int | float):
            return False  # a whole row of that model
        stream, signal = self._sensor(topic)
        return self._put(stream, signal, cell, self._time({}, stream))

    def _take_object(
        self, message: dict[str, Any], roles: Roles, stream: str | None, topic: str | None
    ) -> tuple[str, str] | None:
        """The stream and the last signal, if it was readings."""
        texts = {key: telegraf.label(message[key]) for key in roles.names}
        label = " ".join(filter(None, texts.values()))
        is_sensor = topic is not None and stream in (topic, self._routing.only)
        if topic and is_sensor and topic.rpartition("/")[2] in texts.values():
            label = ""
        names = [label, *texts.values()]
        if not (label and stream is not None and self._is_named(names, roles, stream)):
            if not (topic and roles.value):
                return None
            sensor, label = self._sensor(topic)
            stream, names = sensor if is_sensor else stream, []
        assert stream is not None
        recipe, spent = self._recipes(stream), {*roles.names, *roles.flags}
        others = [k for k, cell in message.items() if k not in spent and _is_measured(k, cell)]
        if roles.value and (
            isinstance(message[roles.value], dict | list)
            or (recipe.columns is None and not roles.is_sure and set(others) - {roles.value})
        ):
            return None
        keys, signal = [roles.value] if roles.value else others, label
        rest = {key: cell for key, cell in message.items() if key not in (*keys, *roles.names)}
        stamp = self._time(rest, stream)
        is_bad = any(is_no_reading(message[key]) for key in roles.qualities)
        for key in keys:
            usual = f"{label} {key}" if keys[1:] else label
            signal = recipe.signal([f"{label} {key}", *names], usual) if names else label
            self._put(stream, signal, None if is_bad else message[key], stamp)
        return stream, signal

    def _is_named(self, names: list[str], roles: Roles, stream: str) -> bool:
        """Whether the object names its signal, rather than just its device."""
        if roles.is_sure or not (recipe := self._recipe_or_none(stream)):
            return roles.is_sure
        return bool(recipe.signal(names, ""))

    def _take_metric(self, metric: dict[str, Any], topic: str | None) -> bool:
        tags, stream = telegraf.tags_of(metric), self._routing.only
        key = self._routing.key and self._routing.key.removeprefix("tags.")
        if key is not None and not (stream := tags.get(key)):
            raise TocsinError(
                f"The metric {quoted(telegraf.label(metric['name']))} has no tag {quoted(key)}."
            )
        for names, cell in zip(
            telegraf.possible_names(metric, key), metric["fields"].values(), strict=True
        ):
            is_shared = names[0] != names[1] and self._common.column(names[0])
            own = stream or (LONE if is_shared else tags.get("host") or topic or LONE)
            signal = self._recipes(own).signal(names, names[1])
            if self._series.setdefault((own, signal), names[0]) != names[0]:
                log.warning(
                    "%s",
                    f"{quoted(names[0])} and {quoted(self._series[own, signal])} both give "
                    f"{quoted(signal)}, and are averaged. Name the tag that differs with --key.",
                )
            self._put(own, signal, cell, self._time({"timestamp": metric.get("timestamp")}, own))
        return True

    def _sensor(self, topic: str) -> tuple[str, str]:
        """The stream and the signal. A column may have more of the topic than its last level."""
        common, only = self._common, self._routing.only
        stream, _, signal = topic.rpartition("/")
        if (new := common.rename(topic)) != topic:
            if "/" not in new or common.column(new):
                return only or stream or LONE, new
            stream, _, signal = (topic := new).rpartition("/")
        levels = topic.split("/")
        for cut in range(len(levels) - 1) if common.columns else ():
            if column := common.column("/".join(levels[cut:])):
                return only or "/".join(levels[:cut]) or LONE, column
        stream = only or stream or LONE
        return stream, self._recipes(stream).rename(tidy(signal))

    def _recipe_or_none(self, stream: str | None) -> Recipe | None:
        with suppress(TocsinError):
            return self._recipes(stream)
        return None

    def _time(self, rest: dict[str, Any], stream: str) -> tuple[int | None, bool]:
        if "t" in rest and not any(map(has_time_name, rest)):
            rest["time"] = rest.pop("t")
        if rest and self._arrival is not None:
            reading, names = self._recipes(stream).reading, [*filter(has_time_name, rest)]
            is_plain = len(names) == 1 and not reading.time_format
            is_plain &= rest.keys() & reading.time <= {*names}
            if is_plain and (stamp := _plain_time(rest[names[0]])):
                return stamp
            try:
                moment, utc = _finder(reading.time, reading.time_format).pop(dict(rest))
            except UnreadableTime:  # the format may be that of the file which was fitted
                moment, utc = _finder((), None).pop(rest)
            if not np.isnat(moment):
                return int(moment.astype(np.int64)), utc
        return self._arrival, True

    def _put(self, stream: str, signal: str, cell: Any, stamp: tuple[int | None, bool]) -> bool:
        """False for text that is no reading, unless a model has the signal: then it is a gap."""
        recipe = self._recipes(stream)
        if (value := recipe.cells.number(signal, cell)) is None:
            if not recipe.column(signal):
                return False
            value = math.nan
            log.warning(
                "%s",
                f"{quoted(signal)} of the stream {quoted(stream)} is {quoted(str(cell))}, which is "
                f"read as missing. To declare such words, give {option('missing')}.",
            )
        self._utc[stream] = stamp[1]
        if stamp[0] is None:
            self._kept[stream][signal] = value
        else:
            self._found[stream].append((signal, stamp[0], value))
        return True


def _plain_time(cell: Any) -> tuple[int, bool] | None:
    """What `TimeFinder` makes of the usual forms, in a tenth of the time."""
    if isinstance(cell, str) and ":" in cell and (moment := iso_time(cell)):
        return ticks_at(moment), moment.tzinfo is not None
    ticks = epoch_ticks(cell) if isinstance(cell, int | float) else None
    return None if ticks is None else (ticks, True)


@lru_cache(maxsize=16)
def _finder(time: tuple[str, ...], form: str | None) -> TimeFinder:
    return TimeFinder((), replace(_PLAIN, time=time, time_format=form))


def _unwrapped(message: Any) -> Sequence[Any]:
    """What a wrapper has beside its list, such as the time, holds for each item."""
    if isinstance(message, dict) and len(message) < 5:
        for key in _LISTS:
            items = message.get(key)
            if items and isinstance(items, list) and all(type(item) is dict for item in items):
                rest = {name: cell for name, cell in message.items() if name != key}
                if not any(_is_measured(*field) for field in rest.items()):
                    return [item if "t" in item else rest | item for item in items]
    return message if is_batch(message) else [message]


def _is_measured(key: str, cell: Any) -> bool:
    return isinstance(cell, int | float) and key != "t" and not has_time_name(key)
