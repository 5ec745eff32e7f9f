"""Float32 operations on whole vectors, which numba's loops do not keep in registers.

They are written on LLVM's generic vector type, which LLVM splits into whatever registers the
processor has. All arrays are C-contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

# A tile of HEIGHT by WIDTH sums fills 24 of the 32 registers of AVX-512 or NEON, 12 of AVX2's 16.
HEIGHT = 6
WIDTH = 64 if "+avx512f" in _FEATURES else 16

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LANES = ir.VectorType(ir.IntType(32), WIDTH)


def _multiplier(height: int) -> Any:
    """Build `multiply(queries, row, panels, panel, products, minima)` for `height` rows at once.

    For each i from `row` on, it sets `products[i, panel]` to `queries[i] @ panels[panel]`, and
    `minima[i, panel]` to the least of those WIDTH numbers.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, signature, values)
        queries, first, panels, panel, products, minima = code.arguments
        rows = [builder.add(first, first.type(offset)) for offset in range(height)]
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(queries.shape, 1)) as loop:
            column = code.load_vector(panels, panel, loop.index)
            for row, total in zip(rows, sums, strict=True):
                factor = code.broadcast(builder.load(code.address(queries, row, loop.index)))
                builder.store(code.multiply_add(factor, column, builder.load(total)), total)
        for row, total in zip(rows, sums, strict=True):
            code.store_vector(builder.load(total), products, row, panel)
            builder.store(code.least(builder.load(total)), code.address(minima, row, panel))

    def multiply(
        _: Any, queries: Any, row: Any, panels: Any, panel: Any, products: Any, minima: Any
    ) -> Any:
        return types.void(queries, types.intp, panels, types.intp, products, minima), generate

    return intrinsic(multiply)


multiply_tile = _multiplier(HEIGHT)
multiply_row = _multiplier(1)


def _argmin(_: Any, array: Any, start: Any) -> Any:
    """`start + array[start : start + WIDTH].argmin()`, without a branch. There must be no NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = _Code(context, builder, signature, values)
        array, start = code.arguments
        vector = code.load_vector(array, start)
        is_least = builder.fcmp_ordered("==", vector, code.broadcast(code.least(vector)))
        bits = builder.zext(builder.bitcast(is_least, ir.IntType(WIDTH)), start.type)
        return builder.add(start, builder.cttz(bits, cgutils.false_bit))

    return types.intp(array, types.intp), generate


argmin = intrinsic(_argmin)


class _Code:
    """Writes the LLVM instructions of one intrinsic."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def address(self, array: Any, *indices: Any) -> Any:
        """Of the first number in `array[indices]`."""
        strides = cgutils.unpack_tuple(self.builder, array.strides)
        address = array.data
        for index, stride in zip(indices, strides, strict=False):
            address = cgutils.pointer_add(self.builder, address, self.builder.mul(index, stride))
        return address

    def load_vector(self, array: Any, *indices: Any) -> Any:
        address = self.builder.bitcast(self.address(array, *indices), _VECTOR.as_pointer())
        return self.builder.load(address, align=4)

    def store_vector(self, vector: Any, array: Any, *indices: Any) -> None:
        address = self.builder.bitcast(self.address(array, *indices), _VECTOR.as_pointer())
        self.builder.store(vector, address, align=4)

    def broadcast(self, number: Any) -> Any:
        vector = self.builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
        return self.builder.shuffle_vector(vector, vector, _LANES(None))

    def multiply_add(self, left: Any, right: Any, addend: Any) -> Any:
        return self._call("fmuladd", _VECTOR, left, right, addend)

    def least(self, vector: Any) -> Any:
        return self._call("vector.reduce.fmin", _VECTOR.element, vector, fastmath=("nnan", "nsz"))

    def _call(self, name: str, result: Any, *arguments: Any, fastmath: tuple[str, ...] = ()) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{WIDTH}f32"
        )
        return self.builder.call(function, arguments, fastmath=fastmath)
