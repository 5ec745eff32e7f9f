"""Every key of a Kafka topic as its own stream, on Quix Streams. docs/fleet.md is the manual."""

from tocsin.support.extras import import_extra

import_extra("quixstreams", "fleet")
import_extra("zstandard", "fleet")

from tocsin.live.fleet.dataframe import watch  # noqa: E402

__all__ = ["watch"]
