"""The charts of the bank. docs/how-it-works.md says what each is for."""

from dataclasses import dataclass

from tocsin.kernels.alarms.series import (
    FORMS,
    JUMP,
    MEDIAN,
    MOVING_RANGE,
    RAW,
    RESIDUAL,
    SOURCES,
    STEP,
    VALUE,
)


@dataclass(frozen=True)
class Chart:
    """A series, a span and a reduction.

    Attributes:
        source, form: The series, as in kernels/alarms/series.py.
        span: The rows of its exponentially weighted average. 1 takes the series as it is.
        power: 0 if each column has limits of its own. Or else it adds up this power of their sizes:
            2 suits a change of many, and 4 finds one of a few nearly as soon as their maximum.
        ceiling: The most that a limit can be, however long the period: in normal ranges, and for a
            level counted from that range's end. It is what makes a plain fault certain to be seen.
    """

    source: int
    form: int
    span: int = 1
    power: int = 0
    ceiling: float | None = None

    def __post_init__(self) -> None:
        if self.source not in range(SOURCES) or self.form not in range(FORMS) or self.span < 1:
            raise ValueError("a chart is out of range")
        if self.power not in (0, 2, 4):
            raise ValueError("a chart's power is unknown")

    @property
    def is_pooled(self) -> bool:
        return self.power > 0

    @property
    def is_of_change(self) -> bool:
        return self.form in (JUMP, STEP)

    @property
    def is_of_spikes(self) -> bool:
        """Whether a lone row can make it signal."""
        return self.span == 1 and self.form in (RAW, JUMP)

    @property
    def is_of_small_shifts(self) -> bool:
        return self.is_pooled and not self.is_of_change

    @property
    def is_of_noise(self) -> bool:
        return self.form == MOVING_RANGE


BAND = Chart(RESIDUAL, MEDIAN)

# A model stores its charts, so an older one keeps its own when one is added here.
CHARTS = (
    Chart(VALUE, JUMP),
    Chart(VALUE, STEP, ceiling=1.0),
    Chart(VALUE, MEDIAN, 16, ceiling=0.45),
    BAND,
    Chart(RESIDUAL, RAW, 8, power=4),
    Chart(RESIDUAL, RAW, 32, power=4),
    Chart(RESIDUAL, RAW, 128, power=4),
    Chart(RESIDUAL, MOVING_RANGE, 16, power=4),
    Chart(RESIDUAL, MOVING_RANGE, 160, power=4),
    Chart(VALUE, JUMP, power=2),
    Chart(VALUE, STEP, power=4),
)
