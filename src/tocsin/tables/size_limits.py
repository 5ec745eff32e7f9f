"""How large a source may be. All are far above real use, and keep a wrong file from hanging."""

from tocsin.errors import TocsinError

COLUMNS = 50_000
FILES = 20_000  # in a folder or an archive
LINE_LENGTH = 4_000_000
DEPTH = 32  # of nested values in JSON
DOCUMENT_LENGTH = 100_000_000  # of JSON that is not in lines, and so is held in memory
WORKBOOK_BYTES = 1_000_000_000
WORKBOOK_CELLS = 50_000_000
PIVOT_CELLS = 250_000_000
SAMPLES = 50_000_000  # from a server, at one a row and series
# A compressed file may unpack to any size, but past UNPACKED_BYTES only by a believable ratio.
UNPACKED_BYTES = 100_000_000
UNPACKED_RATIO = 200


def check_ratio(unpacked: int, packed: int, source: str) -> None:
    """Refuse a compressed file that unpacks to far more than a recording would."""
    if unpacked > max(UNPACKED_BYTES, UNPACKED_RATIO * packed):
        raise TocsinError(
            f"{source} unpacks to over {UNPACKED_RATIO} times its size, which recordings do not. "
            "If you trust it, unpack it first."
        )


def check_width(width: int, source: str) -> None:
    """Refuse a table with too many columns."""
    if width > COLUMNS:
        raise TocsinError(
            f"{source} has {width:,} columns, and the limit is {COLUMNS:,}. "
            "If each signal is a row, transpose the table."
        )
