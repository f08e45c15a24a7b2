"""Machine instructions that numba has no word for. Only kernels can call them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pass_env.compiled.mode import INTERPRETED


def _instruction(in_python: Callable[..., Any], **options: Any) -> Callable[[Any], Any]:
    """An intrinsic, with what stands for it when kernels are interpreted."""
    return lambda definition: (
        in_python if INTERPRETED else intrinsic(**options)(definition) if options else intrinsic(definition)
    )


def _add_alone(counters: Any, index: int, amount: int) -> int:
    counters[index] += amount  # interpreted kernels run on one thread
    return counters[index] - amount


@_instruction(lambda value: np.float32(value).view(np.int32))
def float_bits(typing: Any, value: Any) -> Any:
    """A float32's bits as an int32."""
    return types.int32(types.float32), lambda _, builder, signature, args: builder.bitcast(args[0], ir.IntType(32))


@_instruction(lambda array, index: None)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the memory of `array.flat[index]` ahead of its use. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, flag = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.globals.get("llvm.prefetch.p0") or ir.Function(
            builder.module, kind, "llvm.prefetch.p0"
        )
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # to read, to keep close, as data

    return types.void(array, types.intp), generate


@_instruction(_add_alone)
def fetch_and_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter that threads share, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "acq_rel")

    return types.int64(counters, types.intp, types.int64), generate


@_instruction(np.zeros, prefer_literal=True)
def on_stack(typing: Any, shape: Any, dtype: Any) -> Any:
    """Zeros of a constant shape, which live until the function returns. LLVM knows that nothing overlaps them."""
    sizes = [size.literal_value for size in (shape if isinstance(shape, types.BaseTuple) else [shape])]
    kind = types.Array(dtype.instance_type, len(sizes), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
        item_size = context.get_abi_sizeof(item)
        data = cgutils.alloca_once(builder, ir.ArrayType(item, math.prod(sizes)), zfill=True)
        data.align = 64  # so that no vector straddles two cache lines
        context.populate_array(
            array,
            data=builder.bitcast(data, item.as_pointer()),
            shape=[cgutils.intp_t(size) for size in sizes],
            strides=[cgutils.intp_t(item_size * math.prod(sizes[i + 1 :])) for i in range(len(sizes))],
            itemsize=item_size,
            meminfo=None,
        )
        return array._getvalue()

    return kind(shape, dtype), generate
