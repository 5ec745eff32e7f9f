"""How the threshold sets the false-alarm period, for independent rows and exact p-values.

Let `c = -log(alpha)`, `r = 1 - theta`, and `h` be the threshold.

On normal data a row adds `Exp(1) - c` to the statistic. Let `L(x)` be the mean run length from
level `x`, with `L(x) = L(0)` below zero. Conditioning on the next row gives

    L(x) = 1 + integral of L(y) exp(x - c - y) over x - c < y < h.

Differentiate, and write `D(x) = L(0) - L(x)`. The result is a delay equation without `h`:

    D'(x) = 1 + D(x) - D(x - c),    D(x) = 0 for x <= 0.

The integral is empty at `x = h + c`, so the period is `L(0) = 1 + D(h + c)`. Solving one interval
of length `c` at a time gives a finite sum, where `u = h + c - j c` and `T_j` is the Taylor
polynomial of `exp` of degree `j`:

    period = 1 + sum of (exp(u) T_j(-u) - 1) over j = 0, 1, ... while u > 0.

The Laplace transform of `D` is `1 / (s (s - 1 + exp(-c s)))`. Its real poles, 0 and `r`, give the
formula for `g` and

    period = g exp(r h) + 1 - (h + c) / (c - 1) - c^2 / (2 (c - 1)^2).

What the complex poles add shrinks at least eightfold, relative to `exp(r h)`, each time `h` grows
by `c`. The sum serves up to 20 terms, and this form beyond. Both cancel heavily, so both are
evaluated with 100 decimal digits and rounded once. The inverse is found by bisection.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal, DivisionByZero, InvalidOperation, localcontext
from functools import lru_cache
from numbers import Real
from typing import Literal

from tocsin.errors import TocsinError

Rule = Literal["exact", "bound", "approximation", "wald"]

# The last float below 1/e cancels about 65 digits. Overflow is not trapped: it gives infinity.
_ARITHMETIC = Context(prec=100, Emin=-9999, Emax=9999, traps=[DivisionByZero, InvalidOperation])

# Each term of the exact sum shrinks its oscillating part eightfold: after 20, no float can tell.
_MOST_TERMS = 20


def theta(alpha: float = 0.2) -> float:
    """W(alpha log alpha) / log alpha, with Lambert's W. Periods grow as exp((1 - theta) h).

    >>> theta(alpha=0.25)
    0.5
    """
    return float(_walk(_checked_alpha(alpha)).theta)


def g(alpha: float = 0.2) -> float:
    """Ratio of the exact period to `lower_bound` at large thresholds (the paper's Table 2).

    >>> round(g(alpha=0.2), 2)
    10.14
    """
    return float(_walk(_checked_alpha(alpha)).ratio)


def lower_bound(threshold: float, alpha: float = 0.2) -> float:
    """Least mean number of rows between false alarms (Theorem 2, with h = threshold).

    >>> round(lower_bound(threshold=10.0, alpha=0.25))
    148
    """
    return _period("bound", _checked_threshold(threshold), _checked_alpha(alpha))


def approximate_period(threshold: float, alpha: float = 0.2) -> float:
    """The paper's approximation, `g` times `lower_bound`. It errs on the long side.

    >>> round(approximate_period(threshold=10.0, alpha=0.25))
    1935
    """
    return _period("approximation", _checked_threshold(threshold), _checked_alpha(alpha))


def wald_period(threshold: float, alpha: float = 0.2) -> float:
    """Wald's approximation (Remark 1). It ignores overshoot, and so errs on the short side.

    >>> round(wald_period(threshold=10.0, alpha=0.25))
    737
    """
    return _period("wald", _checked_threshold(threshold), _checked_alpha(alpha))


def exact_period(threshold: float, alpha: float = 0.2) -> float:
    """Mean number of rows until the statistic, starting at zero, reaches the threshold.

    >>> round(exact_period(threshold=10.0, alpha=0.25))
    1900
    """
    return _period("exact", _checked_threshold(threshold), _checked_alpha(alpha))


def threshold(false_alarm_period: float, alpha: float = 0.2, rule: Rule = "exact") -> float:
    """Least threshold at which a rule gives this many rows between false alarms.

    The rules "exact", "bound", "approximation" and "wald" invert `exact_period`, `lower_bound`,
    `approximate_period` and `wald_period`.

    >>> round(threshold(10_000), 3)
    10.659
    >>> round(threshold(10_000, rule="bound"), 3)
    14.235
    """
    period = _finite("false_alarm_period", false_alarm_period)
    alpha = _checked_alpha(alpha)
    if not isinstance(rule, str) or rule not in _RULES:
        raise TocsinError(f"rule is {rule!r}. Choose one of {', '.join(map(repr, _RULES))}.")
    if period <= 1 / alpha:
        raise TocsinError(
            f"A false-alarm period of {period:g} rows is too short: at alpha = {alpha:g} even the "
            f"lowest threshold gives 1/alpha = {1 / alpha:g} rows. Ask for a longer period."
        )
    if rule == "approximation" and period <= g(alpha):
        raise TocsinError(
            f"A false-alarm period of {period:g} rows is too short for the approximation, which "
            f"starts at g(alpha) = {g(alpha):g} rows. Ask for a longer period, or use rule='exact'."
        )
    return _inverse(rule, period, alpha)


class _Walk:
    """The statistic on normal data: each row adds Exp(1) - cost, where cost = -log(alpha)."""

    def __init__(self, alpha: Decimal) -> None:
        self.alpha = alpha
        self.cost = -alpha.ln()
        self.theta = self._solve_theta()
        self.growth = 1 - self.theta
        self.ratio = 1 / (self.theta * self.growth * (1 - self.cost * self.theta))

    def _solve_theta(self) -> Decimal:
        """Newton's method climbs from zero to the lesser root of theta = alpha ** (1 - theta)."""
        root = Decimal(0)
        while True:
            power = self.alpha * (self.cost * root).exp()
            better = root + (power - root) / (1 - self.cost * power)
            if better <= root:
                return root
            root = better

    def bound(self, threshold: Decimal) -> Decimal:
        return (self.growth * threshold).exp()

    def approximation(self, threshold: Decimal) -> Decimal:
        return self.ratio * self.bound(threshold)

    def wald(self, threshold: Decimal) -> Decimal:
        excess = (self.bound(threshold) - 1) / self.growth - threshold
        return max(excess, Decimal(0)) / (self.cost - 1)

    def exact(self, threshold: Decimal) -> Decimal:
        reach = threshold + self.cost
        if reach > _MOST_TERMS * self.cost:
            drift = self.cost - 1
            return self.approximation(threshold) + 1 - reach / drift - (self.cost / drift) ** 2 / 2
        period, exponential = Decimal(1), reach.exp()
        for order in range(math.ceil(reach / self.cost)):
            period += exponential * _truncated_exp(order * self.cost - reach, order) - 1
            exponential *= self.alpha
        return period


_RULES: dict[Rule, Callable[[_Walk, Decimal], Decimal]] = {
    "exact": _Walk.exact,
    "bound": _Walk.bound,
    "approximation": _Walk.approximation,
    "wald": _Walk.wald,
}


@lru_cache(maxsize=64)
def _walk(alpha: float) -> _Walk:
    with localcontext(_ARITHMETIC):
        return _Walk(Decimal(alpha))


def _period(rule: Rule, threshold: float, alpha: float) -> float:
    with localcontext(_ARITHMETIC):
        return float(_RULES[rule](_walk(alpha), Decimal(threshold)))


@lru_cache(maxsize=64)  # a monitor that adapts asks again at every refit
def _inverse(rule: Rule, period: float, alpha: float) -> float:
    return _least_positive(lambda candidate: _period(rule, candidate, alpha) >= period)


def _truncated_exp(x: Decimal, order: int) -> Decimal:
    """The Taylor series of exp(x), up to the given power."""
    total = Decimal(1)
    for power in range(order, 0, -1):
        total = 1 + total * x / power
    return total


def _least_positive(is_enough: Callable[[float], bool]) -> float:
    """Bisect to the last digit. Importing scipy's root finders takes longer than this does."""
    low, high = 0.0, 1.0
    while not is_enough(high):
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def _checked_alpha(alpha: float) -> float:
    alpha = _finite("alpha", alpha)
    if alpha <= 0:
        raise TocsinError(f"alpha is {alpha:g}, but must be above 0. The default is 0.2.")
    if alpha >= math.exp(-1):
        raise TocsinError(
            f"alpha is {alpha:g}, but must be below 1/e (about 0.3679): only then does the "
            "statistic stay bounded on normal data (Theorem 1 of the paper). The default is 0.2."
        )
    return alpha


def _checked_threshold(threshold: float) -> float:
    threshold = _finite("threshold", threshold)
    if threshold <= 0:
        raise TocsinError(f"threshold is {threshold:g}, but must be above 0.")
    return threshold


def _finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TocsinError(f"{name} is {value!r}, but must be a number.")
    try:
        number = float(value)
    except OverflowError:  # an integer beyond the range of floats
        number = math.inf
    if not math.isfinite(number):
        raise TocsinError(f"{name} is {number}, but must be a finite number.")
    return number
