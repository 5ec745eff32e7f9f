"""The running averages of one stream."""

from collections.abc import Iterable

import numpy as np

from tocsin.expectation.terms import Lagged
from tocsin.kernels.preparing.lags import running_averages
from tocsin.support.arrays import Floats


class History:
    """A column has one term with a lag at the most, so their memories go by column."""

    def __init__(self, terms: Iterable[Lagged], columns: int) -> None:
        row = np.zeros((1, columns))
        self.memories = {
            term.column: _blank(term, term.features(row)) for term in terms if term.spans != (1,)
        }

    def averages(self, rows: Floats, clock: Floats, term: Lagged) -> Floats:
        """Take in the next `rows` (m, columns). The rest is as in kernels/preparing/lags.py."""
        features = term.features(rows)
        memory = _blank(term, features) if term.spans == (1,) else self.memories[term.column]
        return running_averages(features, term.places, clock, np.array(term.spans), memory)


def _blank(term: Lagged, features: Floats) -> Floats:
    return np.full((len(term.spans) + 1, features.shape[1] + 1), np.nan)
