"""Machine operations that numba has no words for.

They are written in LLVM's own vector types, which it lowers to whatever the processor has: one
AVX-512 register, two of AVX2, or four of SSE or NEON. numba's cache does not see a change to this
file, so delete the cache of `lookup.py` after one.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16
"""The float32 values in a cache line."""

_ROW = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
intrinsic: Any = extending.intrinsic  # callers omit the first argument, which its types do not say


def _address(context: Any, builder: Any, kind: Any, array: Any, item: Any, at: Any) -> Any:
    """The address of the item number `at`, if the array's memory is read as such items."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, item.as_pointer()), [at])


@intrinsic
def combine(typing: Any, out: Any, at: Any, start: Any, scale: Any, table: Any, rows: Any) -> Any:
    """out[at] = out[start] + scale * sum of table[row] over a tuple of rows, LANES wide."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def row(argument: int, index: Any) -> Any:
            kind = signature.args[argument]
            return _address(context, builder, kind, values[argument], _ROW, index)

        picked = (builder.extract_value(values[5], i) for i in range(len(rows)))
        terms = [builder.load(row(4, index), align=4) for index in picked]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        first = builder.insert_element(_ROW(ir.Undefined), values[3], _INDEX(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))
        before = builder.load(row(0, values[2]), align=4)
        after = builder.fadd(before, builder.fmul(spread, terms[0]))
        builder.store(after, row(0, values[1]), align=4)

    indices = types.UniTuple(types.intp, len(rows))
    return types.void(out, types.intp, types.intp, types.float32, table, indices), generate


@intrinsic
def word(typing: Any, packed: Any, at: Any) -> Any:
    """The eight bytes from packed[at] on, as one number. They need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, packed, values[0], ir.IntType(8), values[1])
        return builder.load(builder.bitcast(first, ir.IntType(64).as_pointer()), align=1)

    return types.int64(packed, types.intp), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def prefetch(typing: Any, packed: Any, at: Any) -> Any:
    """Start to load the cache line of packed[at]. It does no harm beyond the array's end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, packed, values[0], ir.IntType(8), values[1])
        kind = ir.FunctionType(ir.VoidType(), [first.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [first, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(packed, types.intp), generate
