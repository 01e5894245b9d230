"""A number type for numba that holds 16 complex numbers, one in each lane of a vector register.

A kernel written for one frequency, or one trace, then works on 16 at once. LLVM turns the vectors
into whatever the processor has: AVX-512, AVX2, SSE or NEON. Inside a compiled function,
`complex_lanes(array)` and `real_lanes(array)` give flat views that are indexed with an integer and
not bounds-checked. Their items take +, - and *, with each other and with plain numbers. A real item
is a complex one whose imaginary part is a constant zero, which the compiler then leaves out:

    x, gain = complex_lanes(spectra), real_lanes(filter)
    for i in range(len(spectra)):
        x[i] = conj(x[i]) * gain[i] * 0.5

The other functions of items are `conj`, `real`, `reciprocal`, `root`, `positive`, `up` and `down`;
`transpose` exchanges lanes and rows. `empty`, `zeros`, `pack` and `unpack` are plain NumPy, and
make the arrays. All below them in this file is the description of the type to numba.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

LANES = 16
"""The float32 numbers in one AVX-512 register, and in one cache line."""

Packed = NDArray[np.float32]
"""An array that ends in (2, LANES), the real and the imaginary parts, or in (LANES,) if real."""

_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_INDEX = ir.IntType(32)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)
_FAST = ("fast",)


def groups(count: int) -> int:
    """How many vectors hold `count` numbers."""
    return -(-count // LANES)


def empty(*shape: int) -> Packed:
    """A float32 array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + LANES, np.float32)
    skip = -room.__array_interface__["data"][0] % (4 * LANES) // 4
    return room[skip : skip + size].reshape(shape)


def zeros(*shape: int) -> Packed:
    array = empty(*shape)
    array.fill(0)
    return array


def pack(values: NDArray[Any]) -> Packed:
    """Complex values as (lane, row), in the form (group of lanes, row, 2, LANES)."""
    count, rows = values.shape
    padded = np.zeros((groups(count) * LANES, rows), np.complex64)
    padded[:count] = values
    packed = empty(groups(count), rows, 2, LANES)
    packed[:] = padded.view(np.float32).reshape(-1, LANES, rows, 2).transpose(0, 2, 3, 1)
    return packed


def unpack(packed: Packed) -> NDArray[np.complex64]:
    """The inverse of `pack`, with the lanes that it added."""
    values = np.ascontiguousarray(packed.transpose(0, 3, 1, 2)).view(np.complex64)
    return values.reshape(-1, packed.shape[1])


class _Lanes(types.Type):
    """16 complex numbers, as a vector of real parts and a vector of imaginary parts."""


class _View(types.Type):
    """A pointer to items of one vector (real) or two (complex)."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"LanesView{parts}")


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))
register_model(_View)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOAT.as_pointer())
)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _split(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real and imaginary vectors of a value. A plain number fills every lane."""
    if kind == _LANES:
        return [builder.extract_value(value, part) for part in (0, 1)]
    number = context.cast(builder, value, kind, types.complex64)
    parts = [
        builder.insert_element(_ZERO, builder.extract_value(number, p), _INDEX(0)) for p in (0, 1)
    ]
    return [_shuffle(builder, part, _ZERO, [0] * LANES) for part in parts]


def _join(builder: Any, real: Any, imaginary: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [real, imaginary], _PAIR)


def _vector_at(builder: Any, floats: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(floats, [index]), _VECTOR.as_pointer())


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    parts = signature.args[0].parts
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.mul(index, index.type(parts * LANES))
    starts = [builder.add(first, index.type(part * LANES)) for part in range(parts)]
    return [_vector_at(builder, arguments[0], start) for start in starts]


def _declare(function: Any, result: Callable[..., Any]) -> None:
    """Tell numba what type a Python operator gives; `result` returns None for other types."""

    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        kind = result(*arguments)
        return None if kind is None else kind(*arguments)

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))


_declare(operator.getitem, lambda view, _: _LANES if isinstance(view, _View) else None)
_declare(operator.setitem, lambda view, *_: types.none if isinstance(view, _View) else None)


@lower_builtin(operator.getitem, _View, types.Integer)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    parts = [builder.load(at, align=4) for at in _addresses(context, builder, signature, arguments)]
    return _join(builder, *[*parts, _ZERO][:2])


@lower_builtin(operator.setitem, _View, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    parts = _split(context, builder, signature.args[2], arguments[2])
    for part, at in zip(parts, _addresses(context, builder, signature, arguments), strict=False):
        builder.store(part, at, align=4)
    return context.get_dummy_value()


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fadd(a, c, flags=_FAST), builder.fadd(b, d, flags=_FAST)


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fsub(a, c, flags=_FAST), builder.fsub(b, d, flags=_FAST)


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    ac, bd, ad, bc = (builder.fmul(x, y, flags=_FAST) for x, y in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=_FAST), builder.fadd(ad, bc, flags=_FAST)


def _arithmetic(function: Any, formula: Callable[..., tuple[Any, Any]]) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (
            _split(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)
        )
        return _join(builder, *formula(builder, *first, *second))

    _declare(function, lambda *kinds: _LANES if _LANES in kinds else None)
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *kinds)(lower)


for _name, _formula in ("add", _add), ("sub", _subtract), ("mul", _multiply):
    _arithmetic(getattr(operator, _name), _formula)
    _arithmetic(getattr(operator, f"i{_name}"), _formula)


def _lanewise(formula: Callable[[Any, Any, Any], tuple[Any, Any]]) -> Any:
    """A function of one value, from a formula for its real and imaginary vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = _split(context, builder, signature.args[0], arguments[0])
        return _join(builder, *formula(builder, *parts))

    return intrinsic(lambda _, value: (_LANES(value), lower))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, vectors, fastmath=_FAST)


_ONE = ir.Constant(_VECTOR, [1.0] * LANES)
conj = _lanewise(lambda builder, a, b: (a, builder.fneg(b, flags=_FAST)))
real = _lanewise(lambda builder, a, b: (a, _ZERO))
# These three are 1 / x, sqrt(x) and max(x, 0) of the real part alone.
reciprocal = _lanewise(lambda builder, a, b: (builder.fdiv(_ONE, a, flags=_FAST), _ZERO))
root = _lanewise(lambda builder, a, b: (_call(builder, "sqrt", a), _ZERO))
positive = _lanewise(lambda builder, a, b: (_call(builder, "maxnum", a, _ZERO), _ZERO))


def _slide(by: int) -> Any:
    """A function of two values: the real parts of both laid end to end, from lane `by`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (builder.extract_value(value, 0) for value in arguments)
        return _join(builder, _shuffle(builder, first, second, [*range(by, by + LANES)]), _ZERO)

    return intrinsic(lambda _, first, second: (_LANES(first, second), lower))


# up(below, x) and down(x, above) give each lane of x the value of its neighbour.
up, down = _slide(LANES - 1), _slide(1)


def _viewer(parts: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, arguments[0]).data

    def typer(_: Any, array: Any) -> Any:
        fits = array.dtype == types.float32 and array.layout == "C"
        return (_View(parts)(array), lower) if fits else None

    return intrinsic(typer)


# A view does not keep its array alive: take it of an argument, never of a local array.
real_lanes, complex_lanes = _viewer(1), _viewer(2)


@intrinsic
def transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, step: Any) -> Any:
    """Transpose a square of LANES by LANES floats. Its rows are placed in floats from the views."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(view: Any, number: int) -> Any:
            floats, first, stride = view
            index = builder.add(first, builder.mul(stride, stride.type(number)))
            return _vector_at(builder, floats, index)

        rows = [builder.load(row(arguments[:3], number), align=4) for number in range(LANES)]
        half = LANES // 2
        weaves = [[k // 2 + k % 2 * LANES + side for k in range(LANES)] for side in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            rows = [
                _shuffle(builder, rows[i], rows[i + half], w) for i in range(half) for w in weaves
            ]
        for number, vector in enumerate(rows):
            builder.store(vector, row(arguments[3:], number), align=4)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), lower
