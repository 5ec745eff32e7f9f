"""`itmcd`: the divergence between two consecutive windows, from neighbours' distances."""

from scipy.spatial.distance import pdist

from tocsin.evaluation.detector import Tracer
from tocsin.kernels.scoring.rivals import divergences
from tocsin.kernels.window import empty_window
from tocsin.learning.settings import whole
from tocsin.support.arrays import Floats


class Itmcd:
    """Compares the `recent` rows (w1) with the `older` ones before them (w2)."""

    rest = 0.0

    def __init__(
        self, normal: Floats, seed: int, k: int = 4, recent: int = 20, older: int = 100
    ) -> None:
        self._k = whole("k", k, least=1)
        self._recent = whole("recent", recent, least=self._k + 1)
        self.window = self._recent + whole("older", older, least=self._k + 1)
        self._columns = normal.shape[1]
        # Repeated rows would put log(0) in the estimate, so they count as the closest normal pair.
        squares = pdist(normal[-self.window :], "sqeuclidean")
        self._least = float(squares[squares > 0].min()) if squares.any() else 1.0

    def start(self) -> Tracer:
        window = empty_window(self.window, self._columns, lists=2, k=self._k)
        return lambda rows: divergences(window, rows, self._recent, self._least)
