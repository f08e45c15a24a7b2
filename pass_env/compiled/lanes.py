"""Choosing lane by lane, and moving values in and out of packs. Only kernels can call these.

Each also takes plain numbers, as packs of one lane. That is what a pack is when kernels are interpreted.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pass_env.compiled.intrinsics import instruction
from pass_env.compiled.mode import INTERPRETED
from pass_env.compiled.packs import COMPLEXES, MASK, REALS, VECTOR, WIDTH, call_llvm, common, parts, repeated

LANES = 1 if INTERPRETED else WIDTH


@instruction(np.float64)
def in_every_lane(typing: Any, value: Any) -> Any:
    """A real number as a pack."""
    return REALS(REALS), lambda context, builder, signature, args: args[0]


@instruction(lambda mask, yes, no: yes if mask else no)
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes if mask else no` for real values, in each lane."""
    is_packed = mask == MASK or common(yes, no)
    kind, flag = (REALS, MASK) if is_packed else (types.float64, types.boolean)
    return kind(flag, kind, kind), lambda context, builder, signature, args: builder.select(*args)


def _chooser(sign: str) -> Any:
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = common(first, second) or typing.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            compare = builder.fcmp_ordered
            if isinstance(kind, types.Integer):
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return builder.select(compare(sign, args[1], args[0]), args[1], args[0])

        return kind(kind, kind), generate

    return instruction(min if sign == "<" else max)(choose)


# In a kernel these stand for Python's own, for two values. They take packs too, and numba's take long to compile.
BUILTINS = {"min": _chooser("<"), "max": _chooser(">")}


@instruction(np.rint)
def rounded(typing: Any, value: Any) -> Any:
    """The nearest whole number, in each lane. Before NumPy 2.2, numba cannot be taught that for `np.rint` itself."""
    kind, name = (REALS, f"rint.v{WIDTH}f64") if value == REALS else (types.float64, "rint.f64")
    return kind(kind), lambda context, builder, signature, args: call_llvm(builder, name, args[0].type, args[0])


@instruction(lambda mask: not mask)
def negated(typing: Any, mask: Any) -> Any:
    """`not mask`, in each lane."""
    kind = MASK if mask == MASK else types.boolean
    return kind(kind), lambda context, builder, signature, args: builder.xor(args[0], ir.Constant(args[0].type, 1))


@instruction(bool)
def any_of(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, f"vector.reduce.or.v{WIDTH}i1", ir.IntType(1), args[0]) if mask == MASK else args[0]

    return types.boolean(MASK if mask == MASK else types.boolean), generate


@instruction(lambda value, lane: value)
def in_lane(typing: Any, value: Any, lane: Any) -> Any:
    """What a mask or a real pack holds in one lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return value.item(value, types.intp), generate


def _lane_pointers(context: Any, builder: Any, kind: Any, array: Any, index: Any, lane: Any) -> list[Any]:
    """Return where one lane of `array.flat[index]` has its real part, and any imaginary one."""
    data = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [lane])
    return [first, builder.gep(first, [cgutils.intp_t(WIDTH)])][: 1 + (kind.dtype == COMPLEXES)]


@instruction(lambda packs, index, lane: packs.flat[index])
def get_lane(typing: Any, packs: Any, index: Any, lane: Any) -> Any:
    """One lane of `packs.flat[index]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.load(pointer) for pointer in _lane_pointers(context, builder, packs, *args)]
        return cgutils.make_anonymous_struct(builder, values) if len(values) == 2 else values[0]

    return packs.dtype.item(packs, types.intp, types.intp), generate


@instruction(lambda packs, index, lane, value: packs.put(index, value))
def set_lane(typing: Any, packs: Any, index: Any, lane: Any, value: Any) -> Any:
    """Put a number into one lane of `packs.flat[index]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = _lane_pointers(context, builder, packs, *args[:3])
        for pointer, part in zip(pointers, parts(builder, args[3]) if len(pointers) == 2 else args[3:], strict=True):
            builder.store(part, pointer)

    return types.void(packs, types.intp, types.intp, packs.dtype.item), generate


@instruction(lambda values: values)
def lanes_total(typing: Any, values: Any) -> Any:
    """The sum over a real pack's lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        while half := len(terms) // 2:
            terms = [builder.fadd(terms[i], terms[half + i]) for i in range(half)]
        return terms[0]

    return types.float64(REALS), generate


def _run_of(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> tuple[Any, Any, Any]:
    """LANES items from `array.flat[first]` on: a pointer to their vector, which of its entries exist, and if all do."""
    held = context.make_array(kind)(context, builder, array)
    doubled = kind.dtype == types.complex128
    item = ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType()
    vector = ir.VectorType(item, WIDTH * (1 + doubled))
    left = builder.sub(held.nitems, first)
    lanes = ir.Constant(ir.VectorType(left.type, vector.count), [i // (1 + doubled) for i in range(vector.count)])
    exists = builder.icmp_signed("<", lanes, repeated(builder, left, vector.count))
    pointer = builder.bitcast(builder.gep(held.data, [first]), vector.as_pointer())
    return pointer, exists, builder.icmp_signed(">=", left, left.type(WIDTH))


def _shuffled(builder: Any, left: Any, right: Any, picks: Iterable[int]) -> Any:
    order = list(picks)
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _masked(builder: Any, verb: str, vector: Any, result: Any, *values: Any) -> Any:
    return call_llvm(
        builder, f"masked.{verb}.v{vector.count}f{32 if vector.element == ir.FloatType() else 64}.p0", result, *values
    )


@instruction(lambda array, first: array.flat[first])
def load_pack(typing: Any, array: Any, first: Any) -> Any:
    """The pack of float64 or complex128 items from `array.flat[first]` on, with zeros past the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, exists, _ = _run_of(context, builder, array, *args)
        vector = pointer.type.pointee
        values = _masked(builder, "load", vector, vector, pointer, ir.IntType(32)(8), exists, ir.Constant(vector, None))
        if vector.count == WIDTH:
            return values
        return cgutils.pack_array(builder, [_shuffled(builder, values, values, range(i, 2 * WIDTH, 2)) for i in (0, 1)])

    kind = {types.float64: REALS, types.complex128: COMPLEXES}[array.dtype]
    return (kind(array, types.intp), generate) if array.layout == "C" else None


@instruction(lambda array, first, values: array.put(first, values))
def store_pack(typing: Any, array: Any, first: Any, values: Any) -> Any:
    """Write a pack to `array.flat[first]` and the items after it, as far as there are any. They may be float32 too."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, exists, is_whole = _run_of(context, builder, array, *args[:2])
        pack = args[2]
        vector = pointer.type.pointee
        if vector.count > WIDTH:
            real, imag = parts(builder, pack)
            pack = _shuffled(builder, real, imag, (i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)))
        elif vector != VECTOR:
            pack = builder.fptrunc(pack, vector)
        with builder.if_else(is_whole, likely=True) as (whole, in_part):  # a masked store is slow on some processors
            with whole:
                builder.store(pack, pointer, align=4)
            with in_part:
                _masked(builder, "store", vector, ir.VoidType(), pack, pointer, ir.IntType(32)(4), exists)

    kind = COMPLEXES if array.dtype == types.complex128 else REALS
    return (types.void(array, types.intp, kind), generate) if array.layout == "C" else None
