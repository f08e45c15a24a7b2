"""Looking through float32 values a run at a time. LLVM does not vectorise a float's minimum by itself."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pass_env.compiled.intrinsics import instruction
from pass_env.compiled.packs import call_llvm, repeated

RUN = 32
_VECTOR = ir.VectorType(ir.FloatType(), RUN)


def _load(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = builder.gep(context.make_array(kind)(context, builder, array).data, [first])
    return builder.load(builder.bitcast(data, _VECTOR.as_pointer()), align=4)


@instruction(lambda values, count: np.fmin.reduce(values[:count], initial=np.inf))
def least_of(typing: Any, values: Any, count: Any) -> Any:
    """The least of the first `count` values, a whole number of runs, passing over any NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [np.inf] * RUN))
        with cgutils.for_range_slice(builder, cgutils.intp_t(0), args[1], cgutils.intp_t(RUN)) as (first, _):
            new = _load(context, builder, values, args[0], first)
            old = builder.load(least)
            builder.store(builder.select(builder.fcmp_ordered("<", new, old), new, old), least)
        minimum = call_llvm(builder, f"vector.reduce.fmin.v{RUN}f32", ir.FloatType(), builder.load(least))
        minimum.fastmath.add("nnan")
        return minimum

    return (
        (types.float32(values, types.intp), generate) if (values.dtype, values.layout) == (types.float32, "C") else None
    )


@instruction(lambda values, first, wanted: int(np.append(values[first : first + RUN] == wanted, True).argmax()))
def place_in_run(typing: Any, values: Any, first: Any, wanted: Any) -> Any:
    """Where in the run from `first` on the value `wanted` first stands; RUN if nowhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matches = builder.fcmp_ordered(
            "==", _load(context, builder, values, *args[:2]), repeated(builder, args[2], RUN)
        )
        return builder.zext(builder.cttz(builder.bitcast(matches, ir.IntType(RUN)), cgutils.false_bit), cgutils.intp_t)

    return types.intp(values, types.intp, types.float32), generate
