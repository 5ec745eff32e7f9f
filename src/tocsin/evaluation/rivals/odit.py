"""`odit`: add up how far each score exceeds a high normal one."""

import math
from numbers import Real

from tocsin.errors import TocsinError
from tocsin.evaluation.rivals.nonparametric_cusum import NonparametricCusum
from tocsin.support.arrays import Floats


class Odit(NonparametricCusum):
    """In place of the mean, the least of the top `alpha` share of normal scores (d_[K])."""

    def __init__(
        self,
        normal: Floats,
        seed: int,
        alpha: float = 0.2,
        method: str = "gem",
        k: int = 4,
        reference_size: int | None = None,
        rank: int | None = None,
    ) -> None:
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise TocsinError(f"alpha is {alpha!r}, but must be a number between 0 and 1.")
        super().__init__(normal, seed, method, k, reference_size, rank)
        self.allowance = float(self.normal_scores[-math.ceil(alpha * len(self.normal_scores))])
