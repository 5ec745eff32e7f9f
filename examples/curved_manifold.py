"""Where `kernel-pca` beats `pca`: a fault that leaves a curve but not its plane.

Eight sensors follow the angle of a shaft, so normal rows lie on a ring. The fault shrinks the
ring by a third, as a loose coupling would.
"""

import numpy as np

import tocsin

rng = np.random.default_rng(0)
phases = np.linspace(0, np.pi, 8, endpoint=False)


def shaft(rows: int, swing: float = 1.0) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi, (rows, 1))
    return swing * np.sin(angle + phases) + rng.normal(0, 0.03, (rows, 8))


normal = shaft(3000)
faults = [shaft(20, swing=2 / 3) for _ in range(100)]
for method in ("pca", "kernel-pca"):
    model = tocsin.fit(normal, false_alarm_period=1000, method=method)
    found = sum(model.detect(fault).in_alarm.any() for fault in faults)
    print(f"{method}: found {found} of 100 faults within 20 rows")
