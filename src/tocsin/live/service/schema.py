"""The answers, as OpenAPI describes them. The field names are public."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from tocsin.live.limits import MOST_ROWS, RECENT_ROWS


def _is(meaning: str) -> Any:
    return Field(description=meaning)


RowTime = Annotated[str | None, _is("That row's own time in ISO 8601, if it had one.")]
Statistic = Annotated[float, _is("The evidence of a change, gathered so far.")]
InAlarm = Annotated[bool, _is("Whether an incident is open.")]
Name = Annotated[str, _is("The stream's name.")]
Total = Annotated[int, _is("How many there are on all pages.")]


class Error(BaseModel):
    error: str = _is("The cause and the mend.")


class Health(BaseModel):
    status: Literal["ok"] = _is("The server answers.")


class Step(BaseModel):
    row: int = _is("The row's number in its stream, from 0.")
    score: float | None = _is("How strange the row is; null if it gave nothing to go on.")
    p_value: float | None = _is("The share of normal rows that are at least as strange.")
    statistic: Statistic
    in_alarm: InAlarm


class Contribution(BaseModel):
    name: str = _is("The column's name.")
    share: float | None = _is("Its share of the blame, from 0 to 1.")
    observed: float | None = _is("Its mean over a few rows: the latest, or the worst once closed.")
    expected: float | None = _is("Its normal value, given the columns that are not to blame.")
    change: str = _is('What changed: its "level", or its spread, to "noisier" or "quieter".')
    word: str | None = _is("For a column of states, the one that was never seen.")
    peak: float | None = Field(None, description="Its furthest value so far.")
    onset: int | None = Field(None, description="The row where it began to move, if it has.")
    severity: float | None = Field(None, description="How far it has gone; 1 is its band's edge.")


class Change(BaseModel):
    stream: Name
    onset: int = _is("About the row where the change began.")
    opened: int = _is("The first row in alarm.")
    closed: int | None = _is("The row that closed it; null while it lasts.")
    onset_time: RowTime
    opened_time: RowTime
    closed_time: RowTime
    accepted: bool = _is("Whether it closed by becoming the new normal, under adapt or by hand.")
    superseded: bool = Field(False, description="True if a further change opens the next one.")
    ended: int | None = Field(None, description="The first row that looked normal again.")
    ended_time: str | None = Field(None, description="That row's time, if rows have times.")
    refitted: bool = Field(False, description="True if it closed as its model was replaced.")
    severity: float | None = Field(None, description="That of its worst column.")
    like: int | None = Field(None, description="When the stream's first of this kind opened.")
    name: str | None = Field(None, description="That of the taught fault which it is like.")
    columns: list[Contribution] = _is("The columns to blame, largest share first.")


class Event(Change):
    event: Literal["opened", "closed"] = _is("What the incident did.")
    id: str = _is("The same whenever these rows reach this stream and model.")


class Action(BaseModel):
    action: Literal[
        "acknowledged", "accepted", "taught", "muted", "unmuted", "refitted", "named", "forgotten"
    ] = _is("What was done.")
    time: str = _is("When, by the server's clock.")
    note: str = _is("What the operator wrote; it may be empty.")
    until: str | None = _is("The end of a mute.")
    warnings: list[str] = _is("What limits how far a lesson can be trusted.")
    lesson: str | None = Field(None, description="The one that was taught, named or forgotten.")


class Incident(Change):
    history: list[Action] = _is("What was done about it, oldest first.")
    received_time: str = _is("When the row that opened it arrived, by the server's clock.")


class Judged(BaseModel):
    stream: Name
    steps: list[Step] = _is("One for each row, in order, but for those dropped as late.")
    events: list[Event] = _is("The incidents that opened or closed since the last answer.")
    late: int = _is("How many of the rows --drop-late has dropped.")


class Outage(BaseModel):
    column: str = _is("The column's name.")
    kind: Literal["missing", "frozen", "rounded"] = _is("No values, one value or fewer digits.")
    start: int = _is("The first row affected.")
    end: int | None = _is("Null, since it lasts.")
    noticed_time: str | None = _is("The time of the row where it was noticed, if it had one.")
    start_time: str | None = Field(None, description="That of its first row, if known.")
    received_time: str | None = Field(None, description="When it was noticed, by the server.")


class Learning(BaseModel):
    share: float = _is("How much of --learn is done. At 1 the model is being fitted.")
    error: str | None = _is("Why the last fit failed, if it did.")


class RaisedLimits(BaseModel):
    name: str = _is("The column's name.")
    low: float = _is("The factor on its low limits, from 1 to 2.")
    high: float = _is("The same for its high limits.")


class Backoff(BaseModel):
    threshold: float = _is("The factor on the threshold; 1 if it is not raised.")
    limits: list[RaisedLimits] = _is("The columns whose limits are raised.")


class Stream(BaseModel):
    stream: Name
    model: str = _is("The name of the model that judges it.")
    rows: int = _is("How many rows it has had.")
    incidents: int = _is("How many incidents have opened.")
    statistic: Statistic
    threshold: float = _is("The statistic at which an incident opens.")
    in_alarm: InAlarm
    chain_length: int = _is("The incidents of this alarm: 1, and one for each further change.")
    silent: bool = _is("Whether no row has arrived for longer than --silence.")
    received_time: str = _is("When the last row arrived, by the server's clock.")
    outages: list[Outage] = _is("The sensors that are out of order now.")
    backoff: Backoff = _is("How far frequent alarms have made it less sensitive.")
    late: int = _is("How many rows --drop-late has dropped.")
    strays: int = _is("How many rows or readings were dated far ahead of the rest.")
    muted_until: str | None = _is("Until when people are told nothing of it; null if they are.")
    mute_note: str | None = _is("What was written with the mute that lasts.")
    severity: float | None = _is("That of the open incident.")
    activity: Literal["judging", "stopped", "settling", "blind", "learning", "waiting"] = _is(
        "What became of its last row. Only under judging does a quiet stream mean a normal one. "
        "A blind one had no values to go on, and a waiting one has had no row."
    )
    levels_known: float = _is("Under 1 while a new unit learns its levels, and is less sensitive.")
    learning: Learning | None = _is("Null, unless it has no model yet.")
    warnings: list[str] = _is("What limits how far its model can be trusted.")


class Refused(BaseModel):
    stream: Name
    error: str = _is("The cause.")


class Done(BaseModel):
    done: list[str] = _is("The streams that it was done to.")
    refused: list[Refused] = _is("The others.")


class StreamInFull(Stream):
    lessons: list[str] = _is("The names of its model's lessons.")
    recent: list[float] = _is(f"The statistic of the last {RECENT_ROWS} rows, oldest first.")


class Streams(BaseModel):
    total: Total
    streams: list[Stream] = _is("By name, with pump2 before pump10; or the worst first.")


class Incidents(BaseModel):
    total: Total
    incidents: list[Incident] = _is("The newest first, or the worst.")


class Model(BaseModel):
    model: str = _is("Its file's name without the extension.")
    columns: list[str] = _is("In the order that an array must have.")


class Models(BaseModel):
    models: list[Model] = _is("In the order given; from a folder, those in use.")


_CELL = {"type": ["number", "boolean", "string", "null"], "description": "Null is a gap."}
_OBJECT = {
    "type": "object",
    "description": "Values by column name, and perhaps a time. An absent column is a gap.",
}
_ARRAY = {"type": "array", "items": _CELL, "description": "Values in the model's order."}
_BATCH = {
    "type": "array",
    "items": {"anyOf": [_OBJECT, _ARRAY]},
    "minItems": 1,
    "maxItems": MOST_ROWS,
    "description": "A batch of rows, oldest first.",
}
# Written out, since no pydantic model reads this body: that would take longer than judging it.
ROWS = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"anyOf": [_OBJECT, _ARRAY, _BATCH]},
            "example": [{"time": "2025-01-31T10:00:00Z", "flow": 32.1, "pressure": 0.08}],
        },
        "text/plain": {
            "schema": {"type": "string", "description": "Line protocol. Each time is a row."},
            "example": "pump flow=32.1,pressure=0.08 1738317600000000000",
        },
    },
}
