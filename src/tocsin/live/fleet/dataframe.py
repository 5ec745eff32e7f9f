"""The step, as a part of a Quix application."""

import os
from collections.abc import Callable
from typing import Any

from quixstreams import State, message_context
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from tocsin.formats.json_records import Record
from tocsin.live.fleet.fencing import check_ownership, guard_recovery
from tocsin.live.fleet.message import Message
from tocsin.live.fleet.step import Step, open_models
from tocsin.model import Model


def watch(
    dataframe: StreamingDataFrame,
    model: Model | str | os.PathLike[str],
    *,
    drop_late: bool = False,
    **reading: Any,
) -> tuple[StreamingDataFrame, StreamingDataFrame]:
    """Watch each key as its own stream. Gives the events and the dead letters, both as dicts.

    Args:
        dataframe: A row a message, as JSON text or bytes, or as the dict or list that they hold.
        model: A model, its file, or a folder with KEY.tocsin for each key.
        drop_late: Skip each row whose time is not after the latest of its key.
        reading: Such as `time` and `time_format`, where they differ from what `fit` was told.
    """
    return attach(dataframe, Step(open_models(model, reading), drop_late))


def attach(
    dataframe: StreamingDataFrame, step: Step
) -> tuple[StreamingDataFrame, StreamingDataFrame]:
    engine, checkpoint = dataframe.processing_context, None
    first_offsets: dict[tuple[str, int], int] = {}
    guard_recovery()

    def judge(value: Any, key: Any, _: int, __: Any, store: State[Any, Any]) -> list[Record]:
        nonlocal checkpoint
        if checkpoint is not engine.checkpoint:
            step.drop()  # what is still open belongs to a checkpoint that the engine gave up
            checkpoint = engine.checkpoint
            first_offsets.clear()
        context = message_context()
        first_offsets.setdefault((context.topic, context.partition), context.offset)
        return step.take(Message(key, value, context), store)

    def save() -> None:
        if checkpoint is engine.checkpoint:
            step.save()
            check_ownership(engine.consumer, first_offsets)

    records = dataframe.apply(judge, stateful=True, expand=True, metadata=True)
    records.filter(lambda _: False).sink(_BeforeCommit(save))
    # A row's headers say nothing of its events, and may be so large that nothing fits beside them.
    records = records.set_headers(lambda *_: [])
    return records.filter(lambda r: "event" in r), records.filter(lambda r: "event" not in r)


class _BeforeCommit(BaseSink):
    """Takes no data. A checkpoint flushes its sinks first, and only then commits the state."""

    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def add(self, *_: Any, **__: Any) -> None:
        pass

    def flush(self) -> None:
        self._call()
