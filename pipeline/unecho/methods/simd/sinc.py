"""The inner product of sinc interpolation, in vector instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

HALF = 8
"""Samples used on each side of a position. The 16 weights fill one vector and one cache line."""

PHASES = 2048
"""A position is rounded to this fraction of a sample, which is a phase error of under 0.001."""

_TAPS = 2 * HALF


def _sincs_at(_: Any, padded: Any, ticks: Any, table: Any) -> Any:
    """For each of 1, 2 or 4 positions in a tuple, in units of 1 / PHASES of a sample,

        sum(table[tick % PHASES] * padded[tick // PHASES + 1 :][: 2 * HALF])

    It is written in vector instructions because numba makes scalar ones of so short a loop, at
    six times the cost. Nothing is checked against the bounds of `padded`.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def taps(argument: int, start: Any) -> Any:
            array = context.make_array(signature.args[argument])(
                context, builder, arguments[argument]
            )
            kind = ir.VectorType(ir.FloatType(), _TAPS).as_pointer()
            return builder.load(builder.bitcast(builder.gep(array.data, [start]), kind), align=4)

        def lanes(pair: Any, chosen: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
            return builder.shuffle_vector(pair[0], pair[-1], mask)

        sums = []
        for given in cgutils.unpack_tuple(builder, arguments[1]):
            tick = context.cast(builder, given, ticks.dtype, types.int64)
            sample = builder.add(builder.udiv(tick, tick.type(PHASES)), tick.type(1))
            row = builder.mul(builder.urem(tick, tick.type(PHASES)), tick.type(_TAPS))
            sums.append(builder.fmul(taps(0, sample), taps(2, row)))
        # Halve each position's run of terms, packing the vectors in pairs, until one is left.
        for run in (_TAPS >> halvings for halvings in range(_TAPS.bit_length() - 1)):
            pairs = [sums[i : i + 2] for i in range(0, len(sums), 2)]
            low = [i for i in range(sums[0].type.count * len(pairs[0])) if i % run < run // 2]
            high = [i + run // 2 for i in low]
            sums = [builder.fadd(lanes(pair, low), lanes(pair, high)) for pair in pairs]
        values = [builder.extract_element(sums[0], ir.IntType(32)(i)) for i in range(len(ticks))]
        return context.make_tuple(builder, signature.return_type, values)

    if not all(array.dtype == types.float32 and array.layout == "C" for array in (padded, table)):
        return None
    return types.UniTuple(types.float32, len(ticks))(padded, ticks, table), lower


sincs_at: Any = intrinsic(_sincs_at)
