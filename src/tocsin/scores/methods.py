"""The methods, by name."""

from tocsin.scores.auto import Auto
from tocsin.scores.gem import Gem
from tocsin.scores.kernel_pca import KernelPca
from tocsin.scores.measure import Measure
from tocsin.scores.own import Own
from tocsin.scores.pca import Pca
from tocsin.scores.pca_gem import PcaGem
from tocsin.scores.scorer import Method

_BUILT_IN: tuple[type[Method], ...] = (Auto, Gem, Pca, PcaGem, KernelPca)

NAMES = tuple(method.kind for method in _BUILT_IN)  # that a user can ask for
METHODS: dict[str, type[Method]] = {method.kind: method for method in _BUILT_IN} | {Own.kind: Own}


def as_published(method: type[Method]) -> type[Measure]:
    """The method that `paper=True` stands for."""
    return method if issubclass(method, Measure) else Gem
