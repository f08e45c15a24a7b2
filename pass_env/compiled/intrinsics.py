"""Machine instructions that numba has no word for. Only kernels can call them."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pass_env.compiled.mode import INTERPRETED

_ALIGNMENT = 64  # of a pack, and so that no vector straddles two cache lines


def instruction(in_python: Callable[..., Any], **options: Any) -> Callable[[Any], Any]:
    """Return a decorator that makes an intrinsic, with `in_python` in its place when kernels are interpreted."""
    return lambda definition: (
        in_python if INTERPRETED else intrinsic(**options)(definition) if options else intrinsic(definition)
    )


def _add_alone(counters: Any, index: int, amount: int) -> int:
    counters[index] += amount  # interpreted kernels run on one thread
    return counters[index] - amount


@instruction(lambda array, index: None)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the memory of `array.flat[index]` ahead of its use. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.globals.get("llvm.prefetch.p0") or ir.Function(
            builder.module, kind, "llvm.prefetch.p0"
        )
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # to read, to keep close, as data

    return types.void(array, types.intp), generate


@instruction(_add_alone)
def fetch_and_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to an int64 counter that threads share, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "acq_rel")

    return types.int64(counters, types.intp, types.int64), generate


def _item_like(like: Any) -> Any:
    """Return the type of an array's items, from a NumPy type or from a value."""
    return like.instance_type if isinstance(like, types.NumberClass) else types.unliteral(like)


def _dtype_like(like: Any) -> Any:
    return like if isinstance(like, type) else type(like)


def _array_at(context: Any, builder: Any, kind: Any, data: Any, sizes: list[Any], owner: Any = None) -> Any:
    item = context.get_data_type(kind.dtype)
    array = context.make_array(kind)(context, builder)
    strides = [cgutils.intp_t(context.get_abi_sizeof(item))]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(data, item.as_pointer())
    context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=owner)
    return array._getvalue()


def _on_stack(shape: Any, like: Any, zeroed: bool) -> Any:
    sizes = [size.literal_value for size in (shape if isinstance(shape, types.BaseTuple) else [shape])]
    kind = types.Array(_item_like(like), len(sizes), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = ir.ArrayType(context.get_data_type(kind.dtype), math.prod(sizes))
        with builder.goto_entry_block():
            data = builder.alloca(block)
        data.align = _ALIGNMENT
        if zeroed:
            builder.store(block(None), data)
        return _array_at(context, builder, kind, data, [cgutils.intp_t(size) for size in sizes])

    return kind(shape, like), generate


@instruction(lambda shape, like: np.zeros(shape, _dtype_like(like)), prefer_literal=True)
def on_stack(typing: Any, shape: Any, like: Any) -> Any:
    """Zeros of a constant shape, which live until the function returns. LLVM knows that nothing overlaps them."""
    return _on_stack(shape, like, True)


@instruction(lambda shape, like: np.full(shape, np.nan, _dtype_like(like)), prefer_literal=True)
def empty_on_stack(typing: Any, shape: Any, like: Any) -> Any:
    """Like `on_stack`, for floats that are written before they are read.

    Interpreted, they start as NaN, so that a slip shows.
    """
    return _on_stack(shape, like, False)


@instruction(lambda shape, like: np.empty(shape, _dtype_like(like)))
def empty(typing: Any, shape: Any, like: Any) -> Any:
    """`np.empty` for items of a NumPy type, or like a value. It can hold packs, and takes no time to compile."""
    is_tuple = isinstance(shape, types.BaseTuple)
    kind = types.Array(_item_like(like), len(shape) if is_tuple else 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, args[0]) if is_tuple else args[:1]
        size = reduce(builder.mul, sizes, cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype))))
        owner = context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT)
        return _array_at(context, builder, kind, context.nrt.meminfo_data(builder, owner), list(sizes), owner)

    return kind(types.UniTuple(types.intp, kind.ndim) if is_tuple else types.intp, like), generate


@instruction(lambda values: values.reshape(-1).view(np.float64))
def as_parts(typing: Any, values: Any) -> Any:
    """A complex array's memory as one row of real and imaginary parts. It holds no reference to the array."""
    kind = types.Array(types.float64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held = context.make_array(values)(context, builder, args[0])
        return _array_at(context, builder, kind, held.data, [builder.add(held.nitems, held.nitems)])

    return (kind(values), generate) if (values.dtype, values.layout) == (types.complex128, "C") else None
