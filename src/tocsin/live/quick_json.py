"""JSON through orjson, for the commands whose extra brings it. It is several times as fast."""

from typing import Any

import orjson

from tocsin.live.messages import parse


def parse_quickly(payload: bytes | bytearray | str) -> Any:
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        return parse(payload)  # which also takes NaN, and explains what it cannot take
