"""How large a source may be. All are far above real use, and keep a wrong file from hanging."""

from tocsin.errors import TocsinError

COLUMNS = 50_000
LINE_LENGTH = 4_000_000
DEPTH = 32  # of nested values in JSON
WORKBOOK_BYTES = 1_000_000_000
WORKBOOK_CELLS = 50_000_000
PIVOT_CELLS = 250_000_000
# A compressed file may unpack to any size, but past UNPACKED_BYTES only by a believable ratio.
UNPACKED_BYTES = 100_000_000
UNPACKED_RATIO = 200


def check_width(width: int, source: str) -> None:
    """Refuse a table with too many columns."""
    if width > COLUMNS:
        raise TocsinError(
            f"{source} has {width:,} columns, and the limit is {COLUMNS:,}. "
            "If each signal is a row, transpose the table."
        )
