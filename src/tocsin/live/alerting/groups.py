"""One cause, one message: alerts on their way to chats and pagers, gathered by their kind.

Alertmanager groups by itself, and gets each alert as it comes. Here an alert waits a moment for its
like. A group is announced once, is brought up to date seldom, and is resolved when all of it is.
"""

import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

from tocsin.formats.json_records import Record
from tocsin.live.alerting import group_wording
from tocsin.live.alerting.causes import Cause
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.sinks.sink import Notice
from tocsin.live.state.history import History
from tocsin.live.state.store import Store

GATHER, LONGEST_GATHER = 3.0, 15.0  # seconds: without a further alert, and in all
UPDATE, _LONGEST_UPDATE = 300.0, 3600.0  # seconds from a group's last message; half its age
_GROWTH = 4  # times as large, at which a group is told of sooner
_OPEN_FOR = 3600.0  # seconds after its last new member, in which a group takes in more
_MOST_OPEN = 50  # groups that take in more, which are those that last did
_SAMPLE = 10  # members, by whose signatures a group is known


@dataclass
class _Member:
    """An alert, as the table `news` has it."""

    history: History
    number: int
    stream: str
    name: str
    detail: str
    raised: str  # a notice, as is the next
    cleared: str | None
    cleared_after: int  # the last alert that had been raised by then
    is_superseded: bool
    group: int | None
    added: float
    told: float | None

    @property
    def has_ended(self) -> bool:
        return bool(self.cleared or self.is_superseded)

    @cached_property
    def incident(self) -> Record:
        """As it stands now, and so with more of its signature than it opened with."""
        opened = json.loads(self.detail).get("opened")
        found = None if opened is None else self.history.incident(self.stream, int(opened))
        return found or {"columns": []}

    @cached_property
    def cause(self) -> Cause:
        if self.name == "Incident":
            return Cause.of(self.incident)
        return Cause({(self.name, json.loads(self.detail).get("kind", "")): 1.0})

    @property
    def severity(self) -> float:
        return float(self.incident.get("severity") or 0)


class Groups:
    """All but `is_due` is for use inside a transaction."""

    def __init__(self, store: Store, outbox: Outbox) -> None:
        self._store, self._outbox, self._history = store, outbox, History(store)
        self._first = self._last = 0.0  # of the changes that have not been looked at
        self._next_update = math.inf

    def is_due(self, at_once: bool) -> bool:
        now = time.time()
        gathered = min(self._last + GATHER, self._first + LONGEST_GATHER)
        return now >= min(gathered, self._next_update) or (at_once and self._first < math.inf)

    def add(self, stream: str, name: str, detail: str, notice: Notice) -> None:
        query = "INSERT INTO news (stream, name, detail, raised, added) VALUES (?, ?, ?, ?, ?)"
        self._store.execute(query, stream, name, detail, notice.as_line(), time.time())
        self._note_change()

    def end(self, stream: str, name: str, detail: str | None, notice: Notice) -> None:
        """With no detail, all of the name."""
        where = "stream = ?1 AND name = ?2 AND (?3 IS NULL OR detail = ?3) AND cleared IS NULL"
        if not self._store.execute(f"SELECT 1 FROM news WHERE {where}", stream, name, detail):
            self._outbox.add_message(notice)  # raised by an older release
            return
        last = "(SELECT max(number) FROM news)"
        query = f"UPDATE news SET cleared = ?4, cleared_after = {last} WHERE {where}"
        self._store.execute(query, stream, name, detail, notice.as_line())
        self._note_change()

    def supersede(self, stream: str, latest: str) -> None:
        query = "UPDATE news SET is_superseded = 1 WHERE stream = ? AND name = 'Incident' AND "
        self._store.execute(query + "detail != ?", stream, latest)

    def revise(self, stream: str, detail: str, notice: Notice, is_renamed: bool) -> None:
        """An incident has developed. That is news if it is now known, or is unlike its group."""
        for member in self._members(
            "stream = ? AND detail = ? AND NOT is_superseded", stream, detail
        ):
            if member.told is None:
                self._set([member], raised=notice.as_line(), grp=None)
                continue
            others = self._members("grp = ? AND stream != ? LIMIT ?", member.group, stream, _SAMPLE)
            if others and member.cause.fit(_common(others)) < 1:
                self._set([member], is_superseded=True)
                self.add(stream, member.name, detail, notice)
            elif is_renamed and not others:
                self._outbox.add_message(notice)

    def tell(self, is_last: bool = False) -> None:
        """Send what is due, or all that waits if this `is_last` chance."""
        self._first = self._last = self._next_update = math.inf
        groups: dict[int | None, list[_Member]] = defaultdict(list)
        for member in self._members("1 ORDER BY number"):
            groups[member.group].append(member)
        self._sort_in(groups.pop(None, []), groups)
        due = [own for members in groups.values() for own in self._due(members, is_last)]
        due.sort(key=itemgetter(0))
        # The incidents of a lone chain are resolved as one.
        for _, line in dict.fromkeys((place, notice.as_line()) for place, notice in due):
            self._outbox.add_message(Notice.parse(line))

    def _sort_in(self, new: list[_Member], groups: dict[int | None, list[_Member]]) -> None:
        """The plainest founds a group, and may prove unlike the faint ones that then join it."""
        new = sorted(new, key=lambda member: -member.severity)
        self._place(new, groups, is_strict=False)
        misfits = [own for own in new if not _belongs(own, groups[own.group])]
        for member in misfits:
            groups[member.group].remove(member)
        for number in [number for number, members in groups.items() if not members]:
            del groups[number]
        self._place(misfits, groups, is_strict=True)
        for member in new:
            self._set([member], grp=member.group)

    def _place(
        self, new: list[_Member], groups: dict[int | None, list[_Member]], is_strict: bool
    ) -> None:
        since = time.time() - _OPEN_FOR
        kinds = {n: _common(own) for n, own in groups.items() if new and own[-1].added > since}
        for member in new:
            fits = {
                n: member.cause.fit(kind)
                for n, kind in kinds.items()
                if _takes(groups[n], member) and (not is_strict or member.cause.marked <= kind.seen)
            }
            best = max(fits, key=fits.__getitem__, default=None)
            unused = -member.number if member.number in groups else member.number
            member.group = best if best is not None and fits[best] >= 1 else unused
            groups[member.group].append(member)
            kind, own = kinds.pop(member.group, None), groups[member.group]
            kinds[member.group] = kind if kind and len(own) > _SAMPLE else _common(own)
            if len(kinds) > _MOST_OPEN:
                del kinds[next(iter(kinds))]

    def _due(self, members: list[_Member], is_last: bool) -> Iterator[tuple[float, Notice]]:
        """Of a group's start, growth or end, each with its place in the order of events."""
        now, told = time.time(), [own for own in members if own.told is not None]
        has_ended = all(own.has_ended for own in members)
        last = max((own.told or 0 for own in told), default=-math.inf)
        age = last - min(own.added for own in members)
        due = last + min(max(UPDATE, age / 2), _LONGEST_UPDATE)
        is_due = is_last or has_ended or now >= due
        if len(told) < len(members):
            before, count = _size(told), _size(members)
            if count > before and not (is_due or before < 2 or count >= _GROWTH * before):
                self._next_update = min(self._next_update, due)
                return
            if count > before:
                yield (
                    min(own.number for own in members if own.told is None),
                    _raising(members, before),
                )
            self._set(
                [own for own in members if own.told is None], told=now if count > before else last
            )
        cleared = [own for own in members if own.cleared]
        if not cleared and not (has_ended and members[1:]):
            return
        if not is_due:
            self._next_update = min(self._next_update, due)
            return
        yield (
            max(max(own.number, own.cleared_after) for own in members) + 0.5,
            _ending(members, has_ended),
        )
        for own in members if has_ended else cleared:
            self._store.execute("DELETE FROM news WHERE number = ?", own.number)
        self._set([] if has_ended else members, told=now)

    def _members(self, where: str, *values: object) -> list[_Member]:
        found = self._store.execute(f"SELECT * FROM news WHERE {where}", *values)
        return [_Member(self._history, *row) for row in found]

    def _set(self, members: list[_Member], **fields: object) -> None:
        query = f"UPDATE news SET {', '.join(f'{name} = ?' for name in fields)} WHERE number = ?"
        for member in members:
            self._store.execute(query, *fields.values(), member.number)

    def _note_change(self) -> None:
        self._first, self._last = min(self._first, now := time.time()), now


def _takes(members: list[_Member], new: _Member) -> bool:
    """Each of a lone stream's incidents is told by itself."""
    is_alone = all(own.stream == new.stream for own in members)
    return members[0].name == new.name and not (is_alone and new.name != "SensorOutage")


def _belongs(member: _Member, group: list[_Member]) -> bool:
    """Whether the others have shown some sign of each of its marked moves."""
    others = [own for own in group[: _SAMPLE + 1] if own is not member]
    return not others or member.cause.marked <= _common(others).seen


def _common(members: list[_Member]) -> Cause:
    lasting = [own for own in members if not own.is_superseded] or members
    return Cause.common([own.cause for own in lasting[:_SAMPLE]])


def _size(members: list[_Member]) -> int:
    return len({(own.stream, own.detail if own.name == "SensorOutage" else "") for own in members})


def _raising(members: list[_Member], before: int) -> Notice:
    first = Notice.parse(min(members, key=lambda own: own.number).raised)
    if not members[1:]:
        return first
    worst = sorted(members, key=lambda own: -own.severity)
    entries = [(own.stream, json.loads(own.detail), own.incident) for own in worst]
    text = group_wording.raised(members[0].name, entries, _common(worst).spelled(), before)
    return Notice("raised", _lone_stream(members), *text, first.alerts)


def _ending(members: list[_Member], has_ended: bool) -> Notice:
    """A pager knows a group by its first alert, whose page must stay while that is in trouble."""
    first = min(members, key=lambda own: own.number)
    if not members[1:] and first.cleared:
        return Notice.parse(first.cleared)
    notices = {own.number: Notice.parse(own.cleared) for own in members if own.cleared}
    entries = [
        (own.stream, json.loads(own.detail), notices.get(own.number), own.is_superseded)
        for own in members
    ]
    text = group_wording.ended(first.name, entries, _common(members).spelled(), has_ended)
    alerts = Notice.parse(first.raised).alerts if has_ended and first.cleared else ()
    is_muted = bool(notices) and all(notice.is_muted for notice in notices.values())
    return Notice("cleared", _lone_stream(members), *text, alerts, is_muted)


def _lone_stream(members: list[_Member]) -> str:
    return members[0].stream if all(own.stream == members[0].stream for own in members) else ""
