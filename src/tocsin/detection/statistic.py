"""The CUSUM of one stream: the evidence that has gathered, and since when."""

from tocsin.calibration.calibration import Calibration
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.cusum import fall, rise
from tocsin.support.arrays import Floats


class Cusum:
    def __init__(self) -> None:
        self.level = 0.0
        self.peak = 0.0  # since the level reached the threshold; zero before
        self.onset = -1  # the row at which the level last left zero

    def state(self) -> Fields:
        return {"level": self.level, "peak": self.peak, "onset": self.onset}

    def restore(self, saved: Saved, next_row: int) -> None:
        self.level, self.peak = saved.amount("level"), saved.amount("peak")
        self.onset = saved.earlier_row("onset", next_row)

    def reset(self) -> None:
        self.level = self.peak = 0.0

    def run(self, calibration: Calibration, figures: Floats, start: int, first_row: int) -> int:
        """Go on from `start` until an alarm begins or ends. Return that row, or the row count."""
        threshold = calibration.threshold
        if self.peak:
            stop, self.level, self.peak = fall(
                figures, start, self.level, self.peak, threshold, calibration.recovery
            )
            return stop
        stop, self.level, onset = rise(figures, start, self.level, threshold)
        if onset >= 0:
            self.onset = first_row + onset
        if stop < figures.shape[1]:
            self.peak = self.level
        return stop
