"""`nn-graph`: seek a split of the window that few nearest-neighbour edges cross (Chen)."""

from tocsin.evaluation.detector import Tracer
from tocsin.kernels.scoring.rivals import graph_scans
from tocsin.kernels.window import empty_window
from tocsin.learning.settings import whole
from tocsin.support.arrays import Floats


class NnGraph:
    """Tries each split with from `fewest` (n0) to `most` (n1) of the window's rows after it."""

    rest = 1.0  # the largest of many standard scores

    def __init__(
        self,
        normal: Floats,
        seed: int,
        k: int = 10,
        window: int = 50,
        fewest: int = 10,
        most: int = 40,
    ) -> None:
        self._k = whole("k", k, least=1)
        self._fewest = whole("fewest", fewest, least=1)
        self._most = whole("most", most, least=self._fewest)
        self.window = whole("window", window, least=max(self._k + 2, self._most + 1, 4))
        self._columns = normal.shape[1]

    def start(self) -> Tracer:
        window = empty_window(self.window, self._columns, lists=1, k=self._k)
        return lambda rows: graph_scans(window, rows, self._fewest, self._most)
