"""Files, arrays and data frames -> named float columns and times."""

from tocsin.tables.durations import parse_duration
from tocsin.tables.names import match_columns
from tocsin.tables.reader import read, read_chunks
from tocsin.tables.table import Reading, Table

__all__ = ["Reading", "Table", "match_columns", "parse_duration", "read", "read_chunks"]
