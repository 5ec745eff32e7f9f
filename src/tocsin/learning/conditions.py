"""The condition `when`: comparisons, joined by `and`, `or` and `not`. It is never run as code."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats
from tocsin.support.wording import option, quoted
from tocsin.tables.cells.states import code_of, is_word
from tocsin.tables.names import find_columns, has_columns, normalized

_OPERATORS = {
    ">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "==": "!=", "!=": "=="}
_COMPARISON = re.compile(r"([^<>!=]+)([<>]=?|[!=]?=)([^<>!=]+)")
_JOINTS = re.compile(r"[()]|(?<![^\s()])(?:and|or|not)(?![^\s()])", re.IGNORECASE)
_QUOTED = r"""(?<!\w)(?:"[^"]*"|'[^']*')(?!\w)"""
_DEEPEST = 50  # brackets
AND, OR, NEXT = "and", "or", "next"


@dataclass(frozen=True)
class Comparison:
    column: int
    operator: str
    value: float

    def __post_init__(self) -> None:
        if self.operator not in _OPERATORS:
            raise ValueError("the operator is unknown")

    def holds(self, rows: Floats, before: bool) -> Flags:
        """For each row. One that lacks the column goes by the row before."""
        values = rows[:, self.column]
        met: Flags = _OPERATORS[self.operator](values, self.value)
        if (known := ~np.isnan(values)).all():
            return met
        return np.append(before, met[known]).take(np.cumsum(known))


@dataclass(frozen=True)
class Condition:
    """Each `not` has been worked into the comparisons, so it holds if they all do."""

    comparisons: tuple[Comparison, ...]
    formula: tuple[str, ...]  # in postfix, where NEXT stands for the next comparison

    def __post_init__(self) -> None:
        depths = np.cumsum([{NEXT: 1, AND: -1, OR: -1}[step] for step in self.formula])
        if (min(depths), depths[-1], self.formula.count(NEXT)) != (1, 1, len(self.comparisons)):
            raise ValueError("the formula is malformed")

    @classmethod
    def parse(
        cls, text: str, columns: Sequence[str], states: Flags, words: Sequence[str] = ()
    ) -> Self:
        """`words` are those of the columns of `states`. Like a name, one may hold "and".

        >>> found = Condition.parse("not (a or b >= 1e2)", ["a", "b"], np.zeros(2, bool))
        >>> [(own.column, own.operator, own.value) for own in found.comparisons], found.formula
        ([(0, '==', 0.0), (1, '<', 100.0)], ('next', 'next', 'and'))
        """
        parser = _Parser(text, columns, states, words)
        parser.either(negated=False, depth=0)
        if parser.tokens:
            raise parser.malformed()
        return cls(tuple(parser.comparisons), tuple(parser.formula))

    @property
    def columns(self) -> list[int]:
        return [own.column for own in self.comparisons]

    def start(self) -> Flags:
        """The memory of a stream with no past: whether each comparison held at the last row."""
        return np.ones(len(self.comparisons), bool)

    def holds(self, rows: Floats, memory: Flags | None = None) -> Flags:
        """For each row. Updates `memory`."""
        memory = self.start() if memory is None else memory
        stack: list[Flags] = []
        number = 0
        for step in self.formula:
            if step != NEXT:
                stack.append(
                    (np.logical_and if step == AND else np.logical_or)(stack.pop(), stack.pop())
                )
                continue
            stack.append(met := self.comparisons[number].holds(rows, memory.item(number)))
            memory[number] = met[-1] if len(met) else memory[number]
            number += 1
        return stack[0]


class _Parser:
    """By recursive descent. A token is its text, and the same with names and words masked."""

    def __init__(
        self, text: str, columns: Sequence[str], states: Flags, words: Sequence[str]
    ) -> None:
        self._text, self._columns, self._states = text, columns, states
        self.comparisons: list[Comparison] = []
        self.formula: list[str] = []
        masked = _masked(text, [*columns, *words])
        cuts = [0, *(end for joint in _JOINTS.finditer(masked) for end in joint.span()), len(text)]
        spans = [slice(*span) for span in pairwise(cuts)]
        self.tokens = [(text[own], masked[own]) for own in reversed(spans) if text[own].strip()]

    def either(self, negated: bool, depth: int) -> None:
        self._both(negated, depth)
        while self._takes(OR):
            self._both(negated, depth)
            self.formula.append(AND if negated else OR)

    def malformed(self) -> TocsinError:
        return TocsinError(
            f"{option('when')} is {quoted(self._text)}, but must be a switch column, or one "
            'comparison of a column with a value, such as "speed > 100" or "mode == auto". Join '
            "several by and, or, not and brackets."
        )

    def _both(self, negated: bool, depth: int) -> None:
        self._one(negated, depth)
        while self._takes(AND):
            self._one(negated, depth)
            self.formula.append(OR if negated else AND)

    def _one(self, negated: bool, depth: int) -> None:
        while self._takes("not"):
            negated = not negated
        if depth < _DEEPEST and self._takes("("):
            self.either(negated, depth + 1)
            if not self._takes(")"):
                raise self.malformed()
        elif self.tokens and not _JOINTS.fullmatch(self.tokens[-1][1]):
            self.comparisons.append(self._comparison(*self.tokens.pop(), negated))
            self.formula.append(NEXT)
        else:
            raise self.malformed()

    def _takes(self, joint: str) -> bool:
        if is_next := bool(self.tokens) and self.tokens[-1][1].lower() == joint:
            self.tokens.pop()
        return is_next

    def _comparison(self, text: str, masked: str, negated: bool) -> Comparison:
        name, sign, value = text.strip(), "!=", "0"
        if found := _COMPARISON.fullmatch(masked):
            name, sign, value = (text[slice(*found.span(n))].strip() for n in (1, 2, 3))
        elif re.search("[<>=]", masked):
            raise self.malformed()
        name = name if has_columns(self._columns, [name]) else name.strip("\"'")
        column, *others = find_columns(
            self._columns,
            [name if re.search(r"[^,\s]", name) else "?"],
            f"For {option('when')}, the normal data",
        )
        sign, code = "==" if sign == "=" else sign, code_of(value := value.strip("\"'"))
        if others or not np.isfinite(code) or (is_word(code) and sign not in ("==", "!=")):
            raise self.malformed()
        if is_word(code) and not self._states[column]:
            raise TocsinError(
                f"{option('when')} compares {quoted(name)} with the word {quoted(value)}, but that "
                f"column holds numbers. For one of words, also give {option('states', name)}."
            )
        return Comparison(column, _OPPOSITES[sign] if negated else sign, code)


def _masked(text: str, phrases: Sequence[str]) -> str:
    """With # over what is in quotes, and over the phrases that could be taken for syntax."""
    tricky = [own for own in phrases if _JOINTS.search(own) or re.search("[<>!=]", own)]
    tricky.sort(key=len, reverse=True)
    spellings = (
        (re.escape(own), r"[\s_]*".join(map(re.escape, normalized(own)))) for own in tricky
    )
    sought = "|".join(
        [*(rf"(?<!\w)(?:{exact}|{loose})(?!\w)" for exact, loose in spellings), _QUOTED]
    )
    return re.sub(sought, lambda found: "#" * len(found[0]), text, flags=re.IGNORECASE)


class Gate:
    """Which rows of a stream count: those that meet the condition, and have for a while."""

    def __init__(self, condition: Condition, settle: float) -> None:
        """`settle` is in steps of the normal data."""
        self._condition, self._settle = condition, settle
        self.memory = condition.start()
        self.since = -np.inf  # when the condition came true, or NaN while it is false

    def is_met(self, rows: Floats) -> Flags:
        """For the next rows, which are not taken in."""
        return self._condition.holds(rows, self.memory.copy())

    def advance(self, rows: Floats, clock: Floats) -> Flags:
        """For at least one row. `clock` (rows,) has their times, in steps."""
        met = self._condition.holds(rows, self.memory)
        starts = met & ~np.append(not np.isnan(self.since), met[:-1])
        since = np.append(self.since, clock[starts]).take(np.cumsum(starts))
        self.since = since.item(-1) if met[-1] else np.nan
        counts: Flags = met & (clock - since > self._settle - 0.5)  # half a step for jitter
        return counts
