"""The Quix application that `tocsin fleet` runs."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from quixstreams import Application
from quixstreams.checkpointing.exceptions import CheckpointConsumerCommitError
from quixstreams.exceptions import PartitionAssignmentError, QuixException
from quixstreams.models import TopicConfig
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from tocsin.errors import TocsinError
from tocsin.live.fleet.client_config import Settings
from tocsin.live.fleet.cluster import check_cluster
from tocsin.live.fleet.dataframe import attach
from tocsin.live.fleet.fencing import Fenced
from tocsin.live.fleet.schedule import LONGEST, Schedule, waiting_rows
from tocsin.live.fleet.step import Step
from tocsin.live.log_limit import RateLimit
from tocsin.live.streams import named as streams
from tocsin.support.wording import quoted

_OUSTED = (
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError._ASSIGNMENT_LOST,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Route:
    brokers: str
    input: str
    output: str
    dead_letters: str
    group: str

    def __post_init__(self) -> None:
        if not self.brokers.strip():  # the engine would then look for Quix Cloud
            raise TocsinError("--brokers is empty. Give HOST:PORT.")
        for field in ("input", "output", "dead_letters", "group"):  # the group names a topic too
            if not re.fullmatch(r"(?!\.\.?$)[\w.-]{1,249}", name := getattr(self, field), re.ASCII):
                raise TocsinError(
                    f"--{field.replace('_', '-')} is {quoted(name)}, but a name in Kafka is 1 to "
                    '249 letters, digits, ".", "_" or "-".'
                )
        if len({self.input, self.output, self.dead_letters}) < 3:
            raise TocsinError(
                "--input, --output and --dead-letters must be three different topics."
            )


def work(step: Step, route: Route, folder: str, settings: Settings) -> None:
    """Until SIGINT or SIGTERM, on which the engine saves what it has done and leaves the group."""
    config: dict[str, Any] = {"enable.metrics.push": "false", **settings.values}
    with _relayed(settings):
        check_cluster(route.brokers, route.input, config, settings)
        try:
            while not _run(_application(step, route, folder, dict(config))):
                log.info("Joining the group again.")
            log.info("Stopped, with all that it judged saved.")
        except InvalidStoreChangelogOffset:
            raise TocsinError(
                f"The state in {folder} is ahead of its changelog, which must have been deleted or "
                "be on another cluster. Empty the folder, or give --state another."
            ) from None
        except (QuixException, KafkaException) as error:
            cause = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
            raise TocsinError(
                f"The worker cannot go on: {settings.hide(cause).rstrip('.')}. Started again, it "
                "resumes from its last checkpoint."
            ) from None


class _Application(Application):
    def __init__(self, step: Step, route: Route, **options: Any) -> None:
        super().__init__(
            route.brokers, consumer_group=route.group, commit_interval=LONGEST, **options
        )
        self._schedule = Schedule(step.unsaved, lambda: waiting_rows(self._consumer, route.input))

    def _process_message(self, dataframe_composed: Any) -> None:
        """The engine calls this for each message, and each second without one."""
        super()._process_message(dataframe_composed)  # type: ignore[no-untyped-call]
        if self._schedule.is_due():
            self._processing_context.commit_checkpoint(force=True)
            self._schedule.restart()

    def _on_lost(self, consumer: Any, partitions: Any) -> None:
        """The engine closes their stores, but would go on to commit its checkpoint to them."""
        self._processing_context.init_checkpoint()  # type: ignore[no-untyped-call]
        log.warning("The session was lost, and other workers go on from the last checkpoint.")
        super()._on_lost(consumer, partitions)


def _run(app: Application) -> bool:
    """Whether it was told to stop, and did not just lose its place in the group."""
    try:
        app.run()
    except (Fenced, CheckpointConsumerCommitError, PartitionAssignmentError) as error:
        cause = error.__cause__ if isinstance(error, PartitionAssignmentError) else error
        is_ousted = isinstance(cause, CheckpointConsumerCommitError) and cause.code in _OUSTED
        if not (is_ousted or isinstance(cause, Fenced)):
            raise
        log.warning("%s", "The session was lost before a commit." if is_ousted else cause)
        return False
    return True


def _application(step: Step, route: Route, folder: str, config: dict[str, Any]) -> Application:
    if "max.poll.interval.ms" in config:  # the engine calculates with it
        config["max.poll.interval.ms"] = int(config["max.poll.interval.ms"])
    app = _Application(
        step,
        route,
        auto_offset_reset=config.pop("auto.offset.reset", "earliest"),
        consumer_extra_config=dict(config),
        producer_extra_config=dict(config),
        state_dir=folder,
        loglevel=None,
    )
    source = app.topic(route.input, value_deserializer="bytes")
    found = source.broker_config
    found.extra_config.setdefault("retention.ms", "-1")  # the engine needs it, and Tansu omits it
    alike = TopicConfig(found.num_partitions, found.replication_factor)
    events, letters = attach(app.dataframe(source), step)
    events = events.apply(streams.as_line)
    events.to_topic(app.topic(route.output, value_serializer="str", config=alike))
    # The key may be what was wrong, so it goes inside the letter, where its size is limited.
    letters.to_topic(app.topic(route.dead_letters, config=alike), key=lambda _: None)
    log.info("Watching %s in the group %s.", route.input, route.group)
    return app


class _Relay(logging.Handler):
    """The engine's and the client's log as Tocsin's own, without secrets or tracebacks."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            wanted = "will be ignored by this" not in text  # producer and consumer share settings
        else:
            wanted = text.startswith(("Recovery", "Creating a new")) and ": position" not in text
        if wanted:
            record.msg, record.args = self._settings.hide(text), None
            record.exc_info = record.exc_text = None
            log.handle(record)


@contextmanager
def _relayed(settings: Settings) -> Iterator[None]:
    engine, relay, limit = logging.getLogger("quixstreams"), _Relay(settings), RateLimit()
    with ExitStack() as undo:
        undo.callback(engine.setLevel, engine.level)
        engine.setLevel(logging.INFO)
        undo.callback(engine.removeHandler, relay)
        engine.addHandler(relay)
        undo.callback(log.removeFilter, limit)
        log.addFilter(limit)
        yield
