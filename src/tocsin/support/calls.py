"""Work that is laid out once and done many times.

For a lone row, making arrays and passing them down through Python takes longer than the arithmetic.
So a stage has a method `prepare`, which makes the arrays of its results and lists the calls that
fill them. A stream keeps those of a lone row, and only puts each new row in place.
"""

from collections.abc import Callable

Calls = list[Callable[[], object]]


def run(calls: Calls) -> None:
    for call in calls:
        call()
