"""The quality that a historian or a server gives with a value."""

import re
from typing import Any

from tocsin.tables.names import normalized

_NOT_MEASURED = re.compile("bad|false$|uncertain.*(lastusable|initial|substitute)")


def is_no_reading(quality: Any) -> bool:
    """Numbers say nothing: 0 is bad in OPC DA, and good in OPC UA.

    >>> [is_no_reading(own) for own in ("Bad_Timeout", "UncertainLastUsableValue", "Uncertain", 0)]
    [True, True, False, False]
    """
    return bool(_NOT_MEASURED.match(normalized(str(quality))))
