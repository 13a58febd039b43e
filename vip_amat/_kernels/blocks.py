"""One small block of a matrix product, summed in the processor's registers.

numba's own vectoriser would store each partial sum. The vectors are generic, as in `simd`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

#: A block has this many lines of this many bytes. That fills half of AVX2's registers, and is just
#: enough for its sums not to wait for each other.
LINES, LINE_BYTES = 4, 64


def _emit_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    from numba.core import cgutils

    kind, index = signature.args[0], ir.IntType(64)
    target, left, right = (context.make_array(kind)(context, builder, args[i]) for i in (0, 1, 2))
    line, column, first, start, stop = (
        context.cast(builder, args[i], signature.args[i], types.int64) for i in range(3, 8)
    )
    lanes = 8 * LINE_BYTES // kind.dtype.bitwidth
    vector = ir.VectorType(context.get_value_type(kind.dtype), lanes)
    zero, fast = ir.Constant(vector, None), {"flags": ["fast"]}

    def place(array: Any, y: Any, x: Any) -> Any:
        width = builder.extract_value(array.shape, 1)
        return builder.gep(array.data, [builder.add(builder.mul(y, width), x)])

    def vector_at(array: Any, y: Any) -> Any:
        return builder.bitcast(place(array, y, column), vector.as_pointer())

    def spread(value: Any) -> Any:
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
        return builder.shuffle_vector(
            builder.insert_element(zero, value, ir.IntType(32)(0)), zero, everywhere
        )

    totals = [cgutils.alloca_once_value(builder, zero) for _ in range(LINES)]
    with cgutils.for_range(builder, stop, start=start, intp=index) as loop:
        values = builder.load(vector_at(right, loop.index), align=4)
        for i, total in enumerate(totals):
            factor = builder.load(place(left, loop.index, builder.add(first, index(i))))
            product = builder.fmul(spread(factor), values, **fast)
            builder.store(builder.fadd(builder.load(total), product, **fast), total)
    old, new = (
        spread(context.cast(builder, args[i], signature.args[i], kind.dtype)) for i in (8, 9)
    )
    for i, total in enumerate(totals):
        there = vector_at(target, builder.add(line, index(i)))
        kept = builder.fmul(old, builder.load(there, align=4), **fast)
        added = builder.fmul(new, builder.load(total), **fast)
        builder.store(builder.fadd(kept, added, **fast), there, align=4)
    return context.get_dummy_value()


@intrinsic
def _product_vectors(
    typing_context: Any,
    target: Any,
    left: Any,
    right: Any,
    line: Any,
    column: Any,
    first: Any,
    start: Any,
    stop: Any,
    old: Any,
    new: Any,
) -> Any:
    """Equal `_product_arrays` on contiguous matrices of one dtype."""
    if not (target == left == right and target.layout == "C"):
        return None
    arguments = target, left, right, line, column, first, start, stop, old, new
    return types.void(*arguments), _emit_product


def _product_arrays(
    target: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    line: int,
    column: int,
    first: int,
    start: int,
    stop: int,
    old: float,
    new: float,
) -> None:
    """Set the block at (`line`, `column`) to `old` times itself, plus `new` times left^T right.

    The product is over the lines from `start` to `stop`, and `left` is read from column `first`.
    """
    columns = slice(column, column + LINE_BYTES // target.itemsize)
    product = left[start:stop, first : first + LINES].T @ right[start:stop, columns]
    target[line : line + LINES, columns] = (
        old * target[line : line + LINES, columns] + new * product
    )


block_product = _product_arrays if config.DISABLE_JIT else _product_vectors
