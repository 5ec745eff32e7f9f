"""Products of one row with a matrix.

BLAS rounds a row differently in a batch than alone. These loops do not, so ties stay ties and a
stream gives the same incidents however it is cut up.
"""

from tocsin.arrays import Floats
from tocsin.kernels.compiling import vector_kernel


@vector_kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@vector_kernel
def add_through(into: Floats, back: Floats, weight: float, row: Floats, total: Floats) -> None:
    """total += weight * back.T @ (into @ row), for two (rank, columns) matrices."""
    for component in range(len(into)):
        amount = 0.0
        for column in range(len(row)):
            amount += into[component, column] * row[column]
        amount *= weight
        for column in range(len(row)):
            total[column] += amount * back[component, column]


@vector_kernel
def project(rows: Floats, axes: Floats, coordinates: Floats) -> None:
    """coordinates = rows @ axes.T"""
    for row in range(len(rows)):
        for axis in range(len(axes)):
            coordinates[row, axis] = dot(rows[row], axes[axis])
