"""An OPC UA subscription, as a source of readings. It browses and reads, and never writes."""

import asyncio
import logging
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

from asyncua import Client, Node, ua

from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.sources.opcua_client import checked, explained, is_exposed, new_client
from tocsin.live.sources.opcua_nodes import Variable, variables
from tocsin.live.sources.readings import Readings, RecipeOf
from tocsin.live.sources.source import WAIT, Batch, Skip
from tocsin.live.state.store import Store
from tocsin.support.wording import counted, listed
from tocsin.tables.cells.quality import is_no_reading
from tocsin.tables.rows.cadence import ticks_at

_PUBLISHING, _SAMPLING = 250, (10, 1000)  # milliseconds
_QUEUE = 100  # changes of a variable that the server keeps between two publications
_AT_ONCE, _BATCH, _MOST_WAITING = 500, 50_000, 1_000_000  # variables to a request; changes
_LONGEST_PAUSE = 10

log = logging.getLogger(__name__)
log.addFilter(RateLimit())
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # its failures are told in our words


class _Change(NamedTuple):
    variable: Variable
    tick: int | None  # None for "from now on"
    value: float | None  # None for text, arrays and structures


class Monitored:
    """The client has a thread of its own. After a break it connects and browses afresh."""

    ended = False

    def __init__(
        self,
        url: str,
        nodes: Sequence[str],
        recipes: RecipeOf,
        store: Store,
        only: str | None,
        by_server: bool,
    ) -> None:
        """With `by_server`, readings go by the server's stamps, and not their sources'."""
        self._by_server = by_server
        self._url, self._nodes, self._recipes, self._only = checked(url), nodes, recipes, only
        self._common = recipes(None)
        self._has_worked = self._is_known = store.note("opcua") == [self._url, *nodes]
        self.trouble: str | None = f"Cannot connect to {self._url}: it does not answer."
        self._failure: str | None = None
        self._changes: deque[_Change] = deque()
        self._arriving: list[_Change] = []  # so that a publication is not cut between variables
        self._variables: dict[ua.NodeId, list[Variable]] = {}
        self._stamps: dict[ua.NodeId, int | None] = {}  # of each one's last change
        self._subscribed_at, self._loss = 0, ""
        self._closed = threading.Event()
        if is_exposed():
            log.warning("The channel is not encrypted. For one that is, set TOCSIN_OPCUA_CERT.")
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._thread.start()

    def poll(self) -> Batch | None:
        if self._failure:
            raise TocsinError(self._failure)
        if not (count := min(len(self._changes), _BATCH)):
            time.sleep(WAIT)
            return None
        streams = defaultdict(list)
        for change in (self._changes.popleft() for _ in range(count)):
            streams[change.variable.stream].append(change)
        batch = Batch(behind=count == _BATCH)
        for stream, changes in streams.items():
            try:
                batch.readings += self._readings(stream, changes)
            except TocsinError as error:
                batch.skipped.append(Skip(stream, f"a reading: {error}"))
        return batch

    def save(self, store: Store) -> None:
        store.set_note("opcua", [self._url, *self._nodes])

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2)

    def datachange_notification(self, node: Node, cell: Any, data: Any) -> None:
        """Called by the client."""
        if len(self._changes) > _MOST_WAITING:
            self._loss = "Its changes come faster than they are judged."
            return
        reading = data.monitored_item.Value
        stamps = [reading.SourceTimestamp, reading.ServerTimestamp][self._by_server :]
        tick = stamp = next(filter(None, map(_ticks, stamps)), None)
        if node.nodeid not in self._stamps:  # the present value, however long it has stood
            tick = max(stamp or 0, self._subscribed_at)
        elif stamp == self._stamps[node.nodeid]:  # only its quality has changed
            tick = None
        self._stamps[node.nodeid] = stamp
        is_bad = reading.StatusCode is not None and (
            reading.StatusCode.is_bad() or is_no_reading(reading.StatusCode.name)
        )
        value = math.nan if is_bad else self._common.cells.number("", cell)
        self._arriving += (_Change(one, tick, value) for one in self._variables[node.nodeid])

    def status_change_notification(self, status: ua.StatusChangeNotification) -> None:
        """Called by the client."""
        self._loss = f"The subscription has ended ({status.Status.name})."

    def _readings(self, stream: str, changes: list[_Change]) -> list[Readings]:
        recipe = self._recipes(stream)
        names = {
            names: recipe.signal(names, names[0]) for names in {c.variable.names for c in changes}
        }
        found = [
            (name, tick, math.nan if value is None else value)
            for variable, tick, value in changes
            if recipe.column(name := names[variable.names]) or value is not None
        ]
        return [
            Readings(stream, kept={name: value for name, _, value in run})
            if is_unstamped
            else Readings.of(stream, [*run])
            for is_unstamped, run in groupby(found, lambda one: one[1] is None)
        ]

    async def _run(self) -> None:
        pause = 1
        while not self._closed.is_set():
            try:
                async with await new_client(self._url) as client:
                    await self._subscribe(client)
                    pause = 1
                    while not (self._closed.is_set() or self._loss):
                        await asyncio.sleep(WAIT)
                        self._hand_over()
                        await client.check_connection()
                    self._lose(f"Lost {self._url}. {self._loss}")
            except Exception as error:  # of whatever kind the server or the library has
                # What fails from the start is a mistake, which waiting would not mend.
                if not (self._has_worked and (isinstance(error, OSError) or not self._is_known)):
                    self._failure = explained(error, self._url)
                    return
                self._lose(explained(error, self._url))
            await asyncio.to_thread(self._closed.wait, pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _lose(self, trouble: str) -> None:
        if self.trouble is None:
            self._end_values()
        if trouble != self.trouble and not self._closed.is_set():
            log.warning("%s Tocsin keeps trying.", trouble)
        self.trouble = trouble

    def _hand_over(self) -> None:
        self._changes += self._arriving
        self._arriving = []

    def _end_values(self) -> None:
        """Nothing is known of a variable while no change could get through."""
        self._hand_over()
        for own in self._variables.values():
            self._changes += (_Change(one, None, None) for one in own)

    async def _subscribe(self, client: Client) -> None:
        self._loss, self._stamps, self._variables = "", {}, defaultdict(list)
        found = self._wanted(await variables(client, self._nodes, self._only))
        for one in found:
            self._variables[one.node].append(one)
        self._end_values()  # those from before a restart
        now = await client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_value()
        self._subscribed_at = _ticks(now) or time.time_ns() // 1000
        half = self._common.step / 2000 if self._common.step else _PUBLISHING
        sampling = min(max(half, _SAMPLING[0]), _SAMPLING[1])
        subscription = await client.create_subscription(_PUBLISHING, self)
        nodes, refused = [*map(client.get_node, self._variables)], {}
        most = await _most_in_a_call(client)
        for start in range(0, len(nodes), most):
            part = nodes[start : start + most]
            answers = await subscription.subscribe_data_change(
                part, queuesize=_QUEUE, sampling_interval=sampling
            )
            for node, answer in zip(part, answers, strict=True):
                if isinstance(answer, ua.StatusCode):
                    refused[self._variables[node.nodeid][0].names[0]] = answer.name
        if refused:
            message = f"{self._url} will not report {listed([*refused])} ({min(refused.values())})."
            if len(refused) == len(nodes):
                raise TocsinError(message)
            log.warning("%s", message)
        log.info(
            "Subscribed to %s on %s.", counted(len(nodes) - len(refused), "variable"), self._url
        )
        self.trouble, self._has_worked, self._is_known = None, True, False

    def _wanted(self, found: list[Variable]) -> list[Variable]:
        """A lone model's, since each variable costs the server."""
        if (recipe := self._common).columns is None:
            return found
        wanted = [one for one in found if recipe.signal(one.names, "")]
        if not wanted:
            raise TocsinError(
                f"The server has {listed([one.names[0] for one in found])}, but the model has "
                f"{listed(recipe.columns)}. To match names, give --rename. To make a stream of "
                "each object under a node, end it with /*."
            )
        return wanted


async def _most_in_a_call(client: Client) -> int:
    """A server need not state its limit, and 0 is none."""
    limit = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall
    with suppress(ua.UaStatusCodeError):
        return min(int(await client.get_node(limit).read_value() or _AT_ONCE), _AT_ONCE)
    return _AT_ONCE


def _ticks(moment: datetime | None) -> int | None:
    """OPC UA's zero is in 1601, and means no time."""
    ticks = moment and ticks_at(moment)
    return ticks if ticks and ticks > 0 else None
