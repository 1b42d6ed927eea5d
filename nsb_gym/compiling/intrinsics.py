"""Machine instructions that Python has no word for."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@intrinsic  # type: ignore[untyped-decorator]
def count_bits(context: Any, word: Any) -> Any:
    return types.int64(word), lambda context, builder, signature, values: builder.ctpop(*values)


@intrinsic  # type: ignore[untyped-decorator]
def select(context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false` for a coin toss: LLVM may not make a branch of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choice = builder.select(*values)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    common = context.unify_types(if_true, if_false)
    return common(types.boolean, common, common), generate


@intrinsic  # type: ignore[untyped-decorator]
def fetch_and_add(context: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]` atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.atomic_rmw("add", array.data, values[1], "monotonic")

    return types.int64(counter, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def look(context: Any, counter: Any) -> Any:
    """`counter[0]`, read afresh each time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(counter), generate


@intrinsic  # type: ignore[untyped-decorator]
def product_above(context: Any, values: Any, matrix: Any, floors: Any) -> Any:
    """`maximum(values @ matrix, floors)`, for tuples of floats and a C-ordered matrix that fits.

    Each row is one vector, so the sums are added in order, and round alike on every machine.
    """
    row = ir.VectorType(ir.DoubleType(), len(floors))

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(matrix)(context, builder, given[1]).data
        totals, first = row(None), ir.VectorType(ir.IntType(32), len(floors))(None)
        for index in range(len(values)):
            start = builder.gep(data, [ir.IntType(64)(index * len(floors))])
            weights = builder.load(builder.bitcast(start, row.as_pointer()), align=8)
            value = builder.extract_value(given[0], index)
            value = builder.insert_element(row(None), value, ir.IntType(32)(0))
            products = builder.fmul(weights, builder.shuffle_vector(value, value, first))
            totals = builder.fadd(totals, products)
        result = given[2]
        for index in range(len(floors)):
            total = builder.extract_element(totals, ir.IntType(32)(index))
            floor = builder.extract_value(result, index)
            larger = builder.select(builder.fcmp_ordered(">", total, floor), total, floor)
            result = builder.insert_value(result, larger, index)
        return result

    return floors(values, matrix, floors), generate
