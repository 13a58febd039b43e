"""Cubic convolution (Keys 1981) on a square of 4x4 pixels, a line of them at a time.

The compiler does not make vectors of so short a loop by itself, so they are written out, as in
`simd`. `image` is flat float64, and the square starts at `start`, with lines `width` apart.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

#: The four pixels' weights as polynomials in the fraction of a pixel, the highest power first.
_TAPS = np.array([[-0.5, 1.5, -1.5, 0.5], [1, -2.5, 2, -0.5], [-0.5, 0, 0.5, 0], [0, 1, 0, 0]])
_SIDE, _FAST = len(_TAPS), ["fast"]
_LINE, _LANE = ir.VectorType(ir.DoubleType(), _SIDE), ir.IntType(32)


def _repeated(builder: Any, vector: Any, lane: int) -> Any:
    lanes = ir.Constant(ir.VectorType(_LANE, _SIDE), [lane] * _SIDE)
    return builder.shuffle_vector(vector, vector, lanes)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_LINE, None), number, _LANE(0))
    return _repeated(builder, first, 0)


def _plus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    return builder.fadd(total, builder.fmul(first, second, flags=_FAST), flags=_FAST)


def _square(context: Any, builder: Any, signature: Any, args: Any) -> tuple[list[Any], Any, Any]:
    """Return pointers to the square's lines, and the weights across it and down it."""
    image, (start, width) = (
        context.make_array(signature.args[0])(context, builder, args[0]),
        args[1:3],
    )
    starts = [builder.add(start, builder.mul(width, width.type(i))) for i in range(_SIDE)]
    lines = [builder.bitcast(builder.gep(image.data, [s]), _LINE.as_pointer()) for s in starts]
    weights = []
    for fraction in args[3:5]:
        taps, *lower = (ir.Constant(_LINE, each) for each in _TAPS.tolist())
        for coefficients in lower:
            taps = _plus_product(builder, coefficients, taps, _spread(builder, fraction))
        weights.append(taps)
    return lines, weights[0], weights[1]


def _emit_deposit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lines, across, down = _square(context, builder, signature, args)
    across = builder.fmul(across, _spread(builder, args[5]), flags=_FAST)
    for i, line in enumerate(lines):
        old = builder.load(line, align=8)
        builder.store(_plus_product(builder, old, across, _repeated(builder, down, i)), line, 8)
    return context.get_dummy_value()


def _emit_read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (lines, across, down), total = (
        _square(context, builder, signature, args),
        ir.Constant(_LINE, None),
    )
    for i, line in enumerate(lines):
        total = _plus_product(
            builder, total, builder.load(line, align=8), _repeated(builder, down, i)
        )
    total = builder.fmul(total, across, flags=_FAST)
    a, b, c, d = (builder.extract_element(total, _LANE(i)) for i in range(_SIDE))
    return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))


_PLACE = types.float64[::1], types.intp, types.intp, types.float64, types.float64


@intrinsic
def _deposit_vectors(
    typing_context: Any, image: Any, start: Any, width: Any, x: Any, y: Any, value: Any
) -> Any:
    return types.void(*_PLACE, types.float64), _emit_deposit


@intrinsic
def _read_vectors(typing_context: Any, image: Any, start: Any, width: Any, x: Any, y: Any) -> Any:
    return types.float64(*_PLACE), _emit_read


def _places_and_weights(start: int, width: int, x: float, y: float) -> tuple[np.ndarray, ...]:
    steps = np.arange(_SIDE)
    return start + width * steps[:, None] + steps, np.outer(*np.vander([y, x], _SIDE) @ _TAPS)


def _deposit_arrays(
    image: np.ndarray, start: int, width: int, x: float, y: float, value: float
) -> None:
    """Share `value` among the square's pixels. It lies at (x, y) from the second of each axis."""
    places, weights = _places_and_weights(start, width, x, y)
    image[places] += value * weights


def _read_arrays(image: np.ndarray, start: int, width: int, x: float, y: float) -> float:
    """Interpolate there: the transpose of `deposit`."""
    places, weights = _places_and_weights(start, width, x, y)
    return float(np.sum(image[places] * weights))


deposit = _deposit_arrays if config.DISABLE_JIT else _deposit_vectors
read = _read_arrays if config.DISABLE_JIT else _read_vectors
