"""A first look at the cluster, since the engine would wait long and then not say why."""

import logging
import time
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from tocsin.errors import TocsinError
from tocsin.live.fleet.client_config import Settings
from tocsin.support.wording import quoted

_TIMEOUT = 30.0  # seconds
_FATAL = (KafkaError._AUTHENTICATION, KafkaError._SSL)
_quiet = logging.Logger("unheard", logging.CRITICAL + 1)


def check_cluster(brokers: str, topic: str, config: dict[str, Any], settings: Settings) -> None:
    """That the settings work, that a broker answers, and that it has the topic."""
    errors: list[KafkaError] = []
    own = {"bootstrap.servers": brokers, "error_cb": errors.append, "logger": _quiet}
    try:
        client = AdminClient(config | own)
    except KafkaException as error:
        raise settings.refusal(error.args[0].str()) from None
    timeout = min(_TIMEOUT, int(config.get("socket.connection.setup.timeout.ms", 1e9)) / 1000)
    deadline = time.monotonic() + timeout
    while (topics := _topics(client, min(timeout, 3.0))) is None:
        client.poll(0)
        if time.monotonic() > deadline or any(error.code() in _FATAL for error in errors):
            causes = [e.str() for e in errors if e.code() != KafkaError._ALL_BROKERS_DOWN]
            raise TocsinError(
                f"Cannot reach Kafka at {brokers}. Check --brokers, and the settings for SASL and "
                f"TLS. The client says: {settings.hide(causes[-1]) if causes else 'no answer'}."
            )
    if topic not in topics:
        raise TocsinError(
            f"Kafka at {brokers} has no topic {quoted(topic)} that this user may see. Create it, "
            "with at least as many partitions as there will be workers."
        )


def _topics(client: AdminClient, seconds: float) -> set[str] | None:
    try:
        return set(client.list_topics(timeout=seconds).topics)  # naming one might create it
    except KafkaException:
        return None
