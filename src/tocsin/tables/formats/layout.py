"""Where the table is in delimited text: its header and its first row of data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise, takewhile, zip_longest

from tocsin.errors import TocsinError
from tocsin.tables.cells.kinds import GAPS, NUMBERS, Kind, kind_of
from tocsin.tables.formats.records import Row, find_separator, given_separator, rows, sample_lines
from tocsin.tables.size_limits import check_width
from tocsin.tables.table import Reading

_TIMES = frozenset({Kind.STAMP, Kind.TIME_OF_DAY})
# What a column of data may be made of. In a tie, the first wins.
_FAMILIES = (frozenset(NUMBERS), _TIMES, frozenset({Kind.FLAG}), frozenset({Kind.QUANTITY}))
_VALUES = _FAMILIES[0] | _TIMES | {Kind.QUANTITY}
_MOST_TITLE_LINES = 20_000
_MOST_SETTINGS = 1000
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°º%].{0,5}|\w{1,3}/\w{1,3}|[mkµ]?(?:s|m|g|Wh|Pa|Hz|bar)|[mk][VAW]"
    r"|deg ?[CF]?|rpm|psi"
)


@dataclass(frozen=True)
class Layout:
    """The shape of the table.

    Attributes:
        first_line: The line of the first row of data.
        settings: The labels of the settings above the header, which may recur further down.
        ambiguous: Whether the header, below other lines, could as well be a row of data.
        omitted: How many last columns the rows leave out as a rule, such as one for comments.
    """

    separator: str
    width: int
    header: Row | None
    first_line: int
    ambiguous: bool
    settings: frozenset[str] = frozenset()
    omitted: int = 0

    @property
    def least(self) -> int:
        """The fewest cells of a whole row."""
        return (self.header.filled if self.header else self.width) - self.omitted


def find_layout(head: str, reading: Reading, source: str) -> Layout:
    """Work out the layout from the first lines of a file.

    The rows at the end of `head` show what data looks like. The table starts at the first row
    that looks the same, and its header is the best row of names just above that.
    """
    lines = head.split("\n")[:-1]
    if declared := re.fullmatch(r'"?sep=([\x00-\x7f])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    start = max((reading.header_line or 1) - 1, 0)
    top_line = next((line for line in lines[start:] if line.strip()), "")
    sample = sample_lines(lines[start:])
    separator = given_separator(reading) or (declared and declared[1])
    separator = separator or find_separator(sample, top_line, reading.decimal)
    settings: frozenset[str] = frozenset()
    if reading.header_line is None and (above := _settings(lines, separator, source)):
        start, settings = above[-1].last_line, frozenset(r.cells[0] for r in above if _has_label(r))
        sample = sample_lines(lines[start:])
    shape = _Shape([row.cells for row in rows(sample, separator, source)], source)

    top = islice(rows(lines[start:], separator, source, start + 1), _MOST_TITLE_LINES)
    if reading.header_line is None:
        header, first = _header_and_first(top, shape)
    else:
        header = next(top, None) if reading.header_line else None
        if reading.header_line and not (header and header.filled):
            raise TocsinError(f"{source} has no names on line {reading.header_line}.")
        first = _split(top, shape)[1]
    if header and separator == " " and header.cells[0] in "#%" and header.filled > shape.width:
        header = Row(header.cells[1:], header.line, header.last_line)
    after_header = header.last_line + 1 if header else 1
    width = max(shape.width, header.filled if header else 1)
    guessed = header if header and header.line > 1 and reading.header_line is None else None
    ambiguous = guessed is not None and not _FAMILIES[0].isdisjoint(shape.compare(guessed)[1])
    is_comment = header and re.match(r"(?i)comment|remark|note", header.cells[header.filled - 1])
    omitted = int(bool(is_comment and header and header.filled == shape.width + 1))
    if shape.columns and not shape.columns[0] and not shape.starts_blank:
        settings = frozenset()  # the table's own rows have labels
    first_line = first.line if first else after_header
    return Layout(separator, width, header, first_line, ambiguous, settings, omitted)


def _settings(lines: list[str], separator: str, source: str) -> list[Row]:
    """The rows down to the last setting, such as "Samples,40,40", if a better header follows.

    Their numbers could pass for data, but they start with a label, which the table's rows do not.
    """
    above: list[Row] = []
    end = 0
    for row in islice(rows(lines, separator, source), _MOST_SETTINGS):
        has_values = any(kind_of(cell) in _VALUES for cell in row.cells[:200])
        if has_values and not _has_label(row):
            break
        if row.filled:
            above.append(row)
            end = len(above) if has_values else end
    else:
        return []
    labels = {each.cells[0] for each in above[:end]}
    if not above[end:] or 2 * len(labels) <= end:
        return []
    header = max(above[end:], key=_count_names)
    rivals = [each for each in above[:end] if row.filled <= each.filled <= header.filled]
    is_best = all(_count_names(each) < _count_names(header) for each in rivals)
    later = sample_lines(lines[row.line - 1 :])
    is_footer = len(later) < 2 or (len(later) < 10 and end > 50)
    if not is_best or is_footer or header.filled < row.filled:
        return []
    # A rule such as "*** End of header ***" belongs to the settings.
    return above[:end] + list(takewhile(lambda each: each.filled == 1 < header.filled, above[end:]))


def _has_label(row: Row) -> bool:
    return bool(row.cells) and kind_of(row.cells[0]) in (Kind.WORD, Kind.CODE)


def _count_names(row: Row) -> float:
    return sum(map(_weight_as_name, {cell.strip() for cell in row.cells}))


class _Shape:
    """What a typical row of data looks like: the kinds of cell in each column, none for text."""

    def __init__(self, sample: list[list[str]], source: str) -> None:
        check_width(max(map(len, sample), default=0), source)
        weights = [sum(kind_of(cell) in _VALUES for cell in cells[:200]) for cells in sample]
        data = [cells for cells, weight in zip(sample, weights, strict=True) if weight] or sample
        widths: Counter[int] = Counter()
        for cells, weight in zip(sample, weights, strict=True):
            widths[len(cells)] += weight if any(weights) else 1
        self.width = max(widths, key=lambda n: (widths[n], n), default=0)
        typical = [cells for cells in data if len(cells) == self.width]
        self.columns = [self._family(column) for column in zip(*typical, strict=True)]
        if len(sample) == 1 and not any(weights):  # a bare header, though a name be "running"
            self.columns = [frozenset()] * self.width
        self.last = typical[-1] if typical else []
        self.starts_blank = 2 * sum(not cells[0].strip() for cells in typical) > len(typical)

    @staticmethod
    def _family(column: Iterable[str]) -> frozenset[Kind]:
        kinds = [kind for kind in map(kind_of, column) if kind not in GAPS]
        best = max(_FAMILIES, key=lambda family: sum(kind in family for kind in kinds))
        return best if 2 * sum(kind in best for kind in kinds) >= len(kinds) > 0 else frozenset()

    def compare(self, row: Row) -> tuple[list[Kind], list[Kind], int, int]:
        """The kinds in the time columns and in the value columns; how many fit, how many clash."""
        kinds = map(kind_of, row.cells[: len(self.columns)])
        pairs = list(zip_longest(self.columns, kinds, fillvalue=None))
        found = [(usual, Kind.BLANK if kind is None else kind) for usual, kind in pairs if usual]
        values = [(usual, kind) for usual, kind in found if usual != _TIMES]
        return (
            [kind for usual, kind in found if usual == _TIMES],
            [kind for _, kind in values],
            sum(kind in usual for usual, kind in values),
            sum(kind not in usual and kind not in GAPS for usual, kind in values),
        )

    def is_surely_data(self, row: Row) -> bool:
        times, values, fits, clashes = self.compare(row)
        if len(row.cells) < self.width and 2 * fits <= len(values):
            return False
        if times:
            return not _TIMES.isdisjoint(times) and (fits > 0 or not values)
        return fits > 0 and not clashes

    def may_be_data(self, row: Row) -> bool:
        """Loggers often start with gaps and status words."""
        times, values, fits, clashes = self.compare(row)
        if times:
            timed = not _TIMES.isdisjoint(times) and len(row.cells) > 1
            is_title = Kind.WORD in times or (times[0] in NUMBERS and clashes)
            return timed or (not is_title and 2 * fits > len(values))
        if fits:
            return fits >= clashes
        one_word = len(set(row.cells)) == 1 and kind_of(row.cells[0]) == Kind.STATUS
        return set(values) == {Kind.ABSENT} or one_word

    def names_in(self, row: Row) -> float:
        """How many different names the row has, with less for what is more likely not one."""
        names = sum(map(_weight_as_name, {cell.strip() for cell in row.cells[: self.width]}))
        remark = re.match(r"#\w", row.cells[0])
        return 0.7 * names if remark or row.filled > self.width else names


def _header_and_first(top: Iterator[Row], shape: _Shape) -> tuple[Row | None, Row | None]:
    above, first = _split(top, shape)
    header = _best_header(above, shape, has_data=first is not None)
    if header or not first:
        return header, first
    times, values, _, clashes = shape.compare(first)
    named = clashes or Kind.WORD in times or (values == [Kind.STATUS] and not times)
    if named or _counts_columns(first, shape):
        return first, None
    # Settings such as "Rate,100" can pass for data. A gap and a row of names give them away.
    following = list(islice(top, 50))
    for gap, names in pairwise(following):
        _, values, _, clashes = shape.compare(names)
        if not gap.filled and shape.width > 1 and clashes == len(values) > 0:
            rest = (row for row in chain(following, top) if row.line > names.line)
            return names, _split(rest, shape)[1]
    return None, first


def _split(top: Iterable[Row], shape: _Shape) -> tuple[list[Row], Row | None]:
    """The rows above the data, and the first row of data."""
    above: list[Row] = []
    for row in top:
        if shape.is_surely_data(row):
            while above and shape.may_be_data(above[-1]):
                row = above.pop()
            return above, row
        if row.filled:
            above.append(row)
    return above, None


def _best_header(above: list[Row], shape: _Shape, *, has_data: bool) -> Row | None:
    """Of the rows just above the data, the one with the most names; the highest, in a tie."""
    nearby = [_uncommented(row) for row in (above[-8:] if has_data else above[:50])]
    needed = max((n + 1 for n, usual in enumerate(shape.columns) if usual), default=0)
    if has_data and shape.columns[:1] == [_TIMES]:
        # No header names the time by a number. A line that does is a title, such as a position.
        titles = [n for n, row in enumerate(nearby) if kind_of(row.cells[0]) in NUMBERS]
        nearby = [row for n, row in enumerate(nearby) if n not in titles]
        if titles and all(len(row.cells) < needed for row in nearby):
            return None
    fitting = [row for row in nearby if len(row.cells) >= needed]
    # Failing those, a narrower header, which the caller mends or complains of.
    fitting = fitting or [row for row in nearby[-2:] if row.filled > max(1, shape.width // 2 - 1)]
    if shape.width == 1:
        fitting.reverse()  # titles are as wide as this header, so only nearness tells them apart
    best = max(fitting if has_data else fitting[:1], key=shape.names_in, default=None)
    is_title = best and shape.width > 2 and sum(bool(cell.strip()) for cell in best.cells) == 1
    return None if is_title else best


def _weight_as_name(cell: str) -> float:
    kind = kind_of(cell)
    if kind == Kind.BLANK:
        return 0
    return 0.4 if kind in NUMBERS or kind in _TIMES or _UNIT.fullmatch(cell) else 1


def _uncommented(row: Row) -> Row:
    """numpy and many instruments write the header as a comment."""
    first, *rest = row.cells
    return Row([first[2:], *rest], row.line, row.last_line) if first.startswith("# ") else row


def _counts_columns(row: Row, shape: _Shape) -> bool:
    """Whether the row is 0, 1, 2, ..., the header that pandas writes for columns without names."""
    cells = row.cells if row.cells[0] else row.cells[1:]
    if len(row.cells) < 2 or cells != [str(n) for n in range(len(cells))]:
        return False
    fractions = sum(kind_of(cell) != Kind.WHOLE for cell in shape.last)
    return len(cells) > 9 or not row.cells[0] or 2 * fractions > shape.width
