"""The operations of tiles.py in LLVM instructions, since numba's loops do not stay in registers.

They are written on LLVM's generic vector type, which LLVM splits into whatever registers the
processor has. All arrays are C-contiguous, and no index is checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tocsin.kernels.vectors import DOUBLES, GROUP, HEIGHT, LANES, PAIRED, WIDTH


def _argmin(_: Any, array: Any) -> Any:
    """`tiles.argmin`. Each lane keeps its least, and where the vector that held it starts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = Code(context, builder, signature, values)
        (array,) = code.arguments
        index, narrow = array.nitems.type, cgutils.int32_t
        least = cgutils.alloca_once_value(builder, code.load(WIDTH, array))
        starts = cgutils.alloca_once_value(builder, ir.VectorType(narrow, WIDTH)(None))
        with cgutils.for_range_slice(builder, index(WIDTH), array.nitems, index(WIDTH)) as (at, _):
            vector, here = (
                code.load(WIDTH, array, at),
                code.repeat(builder.trunc(at, narrow), WIDTH),
            )
            is_less = builder.fcmp_ordered("<", vector, builder.load(least))
            for new, slot in (vector, least), (here, starts):
                builder.store(builder.select(is_less, new, builder.load(slot)), slot)
        vector = builder.load(least)
        lanes = code.lanes_where("==", vector, code.least(vector))
        lane = builder.cttz(lanes, cgutils.false_bit)
        start = builder.extract_element(builder.load(starts), lane)
        return builder.add(builder.zext(start, index), lane)

    return types.intp(array), generate


def _find_below(_: Any, array: Any, limit: Any, places: Any) -> Any:
    """`tiles.find_below`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = Code(context, builder, signature, values)
        array, limit, places = code.arguments
        index = array.nitems.type
        count = cgutils.alloca_once_value(builder, index(0))
        # A word of 64 flags at a time, because the end of each word's loop is mispredicted.
        with cgutils.for_range_slice(builder, index(0), array.nitems, index(64)) as (at, _):
            left, rest = cgutils.alloca_once_value(builder, index(0)), builder.sub(array.nitems, at)
            size = builder.select(builder.icmp_signed("<", rest, index(64)), rest, index(64))
            with cgutils.for_range_slice(builder, index(0), size, index(WIDTH)) as (shift, _):
                vector = code.load(WIDTH, array, builder.add(at, shift))
                flags = builder.shl(code.lanes_where("<", vector, limit), shift)
                builder.store(builder.or_(builder.load(left), flags), left)
            with cgutils.for_range(builder, builder.ctpop(builder.load(left))):
                bits, found = builder.load(left), builder.load(count)
                place = builder.add(at, builder.cttz(bits, cgutils.false_bit))
                builder.store(place, code.address(places, found))
                builder.store(builder.add(found, index(1)), count)
                builder.store(builder.and_(bits, builder.sub(bits, index(1))), left)
        return builder.load(count)

    return types.intp(array, types.float32, places), generate


def _box_gaps(_: Any, position: Any, limits: Any, group: Any, gaps: Any) -> Any:
    """`tiles.box_gaps`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = Code(context, builder, signature, values)
        position, limits, group, gaps = code.arguments
        code.assume_shape(limits, 2, WIDTH)
        index = group.type

        def add_term(_: Any, side: Any, sums: list[Any]) -> list[Any]:
            nearest = value = code.repeat(builder.load(code.address(position, side)), WIDTH)
            for end, inside in enumerate("><"):
                limit = code.load(WIDTH, limits, group, side, index(end))
                nearest = builder.select(
                    builder.fcmp_ordered(inside, nearest, limit), nearest, limit
                )
            gap = builder.fsub(nearest, value)
            return [code.multiply_add(gap, gap, *sums)]

        zeros = [ir.VectorType(ir.FloatType(), WIDTH)(None)]
        ((_, (total,)),) = _sum_terms(builder, [group], limits, zeros, add_term)
        code.store(total, gaps, builder.mul(group, index(WIDTH)))

    return types.void(position, limits, types.intp, gaps), generate


def _four_sums(_: Any, left: Any, right: Any) -> Any:
    """`tiles.four_sums`."""
    result = types.UniTuple(types.float64, 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code = Code(context, builder, signature, values)
        left, right = code.arguments
        sums = cgutils.alloca_once_value(builder, ir.VectorType(ir.DoubleType(), 4)(None))
        four = left.nitems.type(4)
        with cgutils.for_range(builder, builder.udiv(left.nitems, four)) as loop:
            start = builder.mul(loop.index, four)
            step = builder.fsub(code.load(4, left, start), code.load(4, right, start))
            builder.store(builder.fadd(builder.load(sums), builder.fmul(step, step)), sums)
        parts = [builder.extract_element(builder.load(sums), four.type(i)) for i in range(4)]
        return context.make_tuple(builder, result, parts)

    return result(left, right), generate


def _multiplier(height: int) -> Any:
    """Build `tiles.multiply_row` for `height` rows at once."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = Code(context, builder, signature, values)
        rows, first, panels, panel, products = code.arguments

        def add_term(row: Any, term: Any, sums: list[Any]) -> list[Any]:
            factor = code.repeat(builder.load(code.address(rows, row, term)), DOUBLES)
            return [code.multiply_add(factor, code.load(DOUBLES, panels, panel, term), *sums)]

        zeros = [ir.VectorType(ir.DoubleType(), DOUBLES)(None)]
        tile = [builder.add(first, first.type(offset)) for offset in range(height)]
        for row, (total,) in _sum_terms(builder, tile, panels, zeros, add_term):
            code.store(total, products, row, panel)

    def multiply(_: Any, rows: Any, first: Any, panels: Any, panel: Any, products: Any) -> Any:
        return types.void(rows, types.intp, panels, types.intp, products), generate

    return intrinsic(multiply)


def _screener(height: int) -> Any:
    """Build `tiles.screen_row` for one row, or `tiles.screen_tile` for an array of more."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = Code(context, builder, signature, values)
        queries, steps, rows, panels, terms, panel, proxies, minima = code.arguments
        code.assume_shape(panels, WIDTH, GROUP)
        code.assume_shape(terms, 2, WIDTH)
        code.assume_shape(proxies, WIDTH)
        index, zero = panel.type, ir.VectorType(cgutils.int32_t, LANES)(None)
        tile = [rows]
        if height > 1:
            tile = [builder.load(code.address(rows, index(place))) for place in range(height)]

        def add_term(row: Any, term: Any, sums: list[Any]) -> list[Any]:
            group = code.load(GROUP, queries, row, builder.mul(term, index(GROUP)))
            whole = code.repeat(builder.bitcast(group, ir.IntType(16 * GROUP)), LANES)
            left = builder.bitcast(whole, ir.VectorType(ir.IntType(16), GROUP * LANES))
            found = []
            for part, total in enumerate(sums):
                right = code.load(GROUP * LANES, panels, panel, term, index(part * LANES))
                if PAIRED:
                    product = code.call(PAIRED, zero.type, left, right)
                else:
                    product = builder.mul(*(builder.sext(v, zero.type) for v in (left, right)))
                found.append(builder.add(total, product))
            return found

        zeros = [zero] * (WIDTH // LANES)
        for row, sums in _sum_terms(builder, tile, panels, zeros, add_term):
            while len(sums) > 1:
                lanes = range(2 * sums[0].type.count)
                sums = [code.pick(sums[i], sums[i + 1], lanes) for i in range(0, len(sums), 2)]
            offset, step = (code.load(WIDTH, terms, panel, index(i)) for i in range(2))
            own_step = code.repeat(builder.load(code.address(steps, row)), WIDTH)
            products = builder.fmul(own_step, builder.sitofp(sums[0], step.type))
            found = code.multiply_add(step, products, offset)
            code.store(found, proxies, row, panel)
            builder.store(code.least(found), code.address(minima, row, panel))

    def screen(
        _: Any, queries: Any, steps: Any, rows: Any, panels: Any, terms: Any, panel: Any,
        proxies: Any, minima: Any,
    ) -> Any:  # fmt: skip
        rows, panel = rows if height > 1 else types.intp, types.intp
        return types.void(queries, steps, rows, panels, terms, panel, proxies, minima), generate

    return intrinsic(screen)


def _sum_terms(
    builder: Any,
    rows: list[Any],
    panels: Any,
    zeros: list[Any],
    add_term: Callable[[Any, Any, list[Any]], list[Any]],
) -> list[tuple[Any, list[Any]]]:
    """Write the loop over a panel's terms. Gives each row of the tile, with its vectors of sums."""
    slots = [[cgutils.alloca_once_value(builder, zero) for zero in zeros] for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(panels.shape, 1)) as loop:
        for row, own in zip(rows, slots, strict=True):
            sums = add_term(row, loop.index, [builder.load(slot) for slot in own])
            for total, slot in zip(sums, own, strict=True):
                builder.store(total, slot)
    return [(row, list(map(builder.load, own))) for row, own in zip(rows, slots, strict=True)]


class Code:
    """Writes the LLVM instructions of one intrinsic."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def assume_shape(self, array: Any, *last_sizes: int) -> None:
        """Tell LLVM the sizes of the last axes, which turns their strides into constants."""
        shape = cgutils.unpack_tuple(self.builder, array.shape)
        for size, known in zip(shape[-len(last_sizes) :], last_sizes, strict=True):
            self.builder.assume(self.builder.icmp_signed("==", size, size.type(known)))

    def address(self, array: Any, *indices: Any) -> Any:
        """Of the first number in `array[indices]`."""
        builder, shape = self.builder, cgutils.unpack_tuple(self.builder, array.shape)
        place = array.nitems.type(0)
        for axis, size in enumerate(shape):
            place = builder.mul(place, size)
            place = builder.add(place, indices[axis]) if axis < len(indices) else place
        return builder.gep(array.data, [place])

    def load(self, count: int, array: Any, *indices: Any) -> Any:
        """A vector of the first `count` numbers from `array[indices]` on."""
        return self.load_at(count, self.address(array, *indices))

    def load_at(self, count: int, address: Any) -> Any:
        kind = ir.VectorType(address.type.pointee, count)
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()), align=1)

    def store(self, vector: Any, array: Any, *indices: Any) -> None:
        address = self.builder.bitcast(self.address(array, *indices), vector.type.as_pointer())
        self.builder.store(vector, address, align=1)

    def repeat(self, value: Any, times: int) -> Any:
        """A vector that holds a number, or a shorter vector, so many times."""
        if not isinstance(value.type, ir.VectorType):
            empty = ir.VectorType(value.type, 1)(None)
            value = self.builder.insert_element(empty, value, cgutils.int32_t(0))
        return self.pick(value, value, list(range(value.type.count)) * times)

    def pick(self, left: Any, right: Any, lanes: Any) -> Any:
        """These lanes of the two vectors laid end to end."""
        mask = ir.VectorType(cgutils.int32_t, len(lanes))(list(lanes))
        return self.builder.shuffle_vector(left, right, mask)

    def lanes_where(self, comparison: str, vector: Any, number: Any) -> Any:
        """A bit for each lane, which is set if it compares so with the number."""
        count = vector.type.count
        flags = self.builder.fcmp_ordered(comparison, vector, self.repeat(number, count))
        return self.builder.zext(self.builder.bitcast(flags, ir.IntType(count)), ir.IntType(64))

    def least(self, vector: Any) -> Any:
        name = f"vector.reduce.fmin.v{vector.type.count}f32"
        return self.call(name, vector.type.element, vector, fastmath=("nnan", "nsz"))

    def multiply_add(self, left: Any, right: Any, addend: Any) -> Any:
        bits = 64 if addend.type.element == ir.DoubleType() else 32
        return self.call(f"fmuladd.v{addend.type.count}f{bits}", addend.type, left, right, addend)

    def call(self, name: str, result: Any, *arguments: Any, fastmath: tuple[str, ...] = ()) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, arguments, fastmath=fastmath)


argmin = intrinsic(_argmin)
find_below = intrinsic(_find_below)
box_gaps = intrinsic(_box_gaps)
four_sums = intrinsic(_four_sums)
multiply_tile, multiply_row = _multiplier(HEIGHT), _multiplier(1)
screen_tile, screen_row = _screener(HEIGHT), _screener(1)
