"""A pack: several float64 values that the processor works on at once, one in each lane.

Arithmetic, comparisons, `&`, `|`, `abs`, `complex` and `math`'s sqrt, exp and log apply lane by lane, and a
plain number counts as a pack of equal lanes. So one kernel serves numbers and packs alike, if it chooses by `where` and
`any_of` instead of `if`. `pass_env.compiled.lanes` has those, `min` and `max`, and moves values in and out of packs.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import lower_builtin, lower_cast, lower_getattr, models, register_model

WIDTH = 8  # the widest vector register; on narrower ones, the parts of a pack keep more of the processor busy
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Pack(types.Type):
    """numba's type for a pack of `item`."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"pack({item})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if common(self, other) == self else None

    def unify(self, context: Any, other: Any) -> Any:
        return common(self, other)


REALS = Pack(types.float64)
COMPLEXES = Pack(types.complex128)
MASK = Pack(types.boolean)


def common(*kinds: Any) -> Pack | None:
    """Return the pack that holds all these types, if one of them is a pack."""
    if not any(isinstance(kind, Pack) for kind in kinds):
        return None
    items = [getattr(kind, "item", kind) for kind in kinds]
    if all(isinstance(item, types.Boolean) for item in items):
        return MASK
    if all(isinstance(item, types.Number) for item in items):
        return COMPLEXES if any(isinstance(item, types.Complex) for item in items) else REALS
    return None


@register_model(Pack)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pack) -> None:
        held = {REALS: VECTOR, COMPLEXES: ir.ArrayType(VECTOR, 2), MASK: ir.VectorType(ir.IntType(1), WIDTH)}
        super().__init__(manager, kind, held[kind])


def parts(builder: Any, value: Any) -> list[Any]:
    """Return the real and imaginary parts of a complex number or pack."""
    return [builder.extract_value(value, i) for i in range(2)]


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def repeated(builder: Any, value: Any, count: int = WIDTH) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    index = ir.IntType(32)
    zeros = ir.Constant(ir.VectorType(index, count), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, index(0)), blank, zeros)


@lower_cast(types.Number, Pack)
@lower_cast(types.Boolean, Pack)
@lower_cast(Pack, Pack)
def _widen(context: Any, builder: Any, source: Any, target: Pack, value: Any) -> Any:
    if source == REALS:
        return cgutils.pack_array(builder, [value, ir.Constant(VECTOR, None)])
    value = context.cast(builder, value, source, target.item)
    if target == COMPLEXES:
        return cgutils.pack_array(builder, [repeated(builder, part) for part in parts(builder, value)])
    return repeated(builder, value)


def _define(functions: tuple, count: int, results: dict[Pack, Pack], generate: Callable[..., Any]) -> None:
    """Give these functions of `count` arguments a meaning for packs. `results` maps the arguments' type to theirs."""

    def generic(self: Any, args: tuple, keywords: dict) -> Any:
        kind = common(*args)
        return results[kind](*[kind] * count) if kind in results and len(args) == count and not keywords else None

    for function in functions:
        infer_global(function)(type("OnPacks", (AbstractTemplate,), {"generic": generic}))
        lower_builtin(function, *[Pack] * count)(lambda context, builder, signature, args: generate(builder, *args))


def _by_part(instruction: str) -> Callable[..., Any]:
    def generate(builder: Any, *values: Any) -> Any:
        if values[0].type == VECTOR:
            return getattr(builder, instruction)(*values)
        both = zip(*(parts(builder, value) for value in values), strict=True)
        return cgutils.pack_array(builder, [generate(builder, *operands) for operands in both])

    return generate


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    if left.type == VECTOR:
        return builder.fmul(left, right)
    a, b = parts(builder, left)
    c, d = parts(builder, right)
    times = builder.fmul
    return cgutils.pack_array(builder, [builder.fsub(times(a, c), times(b, d)), builder.fadd(times(a, d), times(b, c))])


_ANY = {REALS: REALS, COMPLEXES: COMPLEXES}
_REAL = {REALS: REALS}
_define((operator.add, operator.iadd), 2, _ANY, _by_part("fadd"))
_define((operator.sub, operator.isub), 2, _ANY, _by_part("fsub"))
_define((operator.neg,), 1, _ANY, _by_part("fneg"))
_define((operator.mul, operator.imul), 2, _ANY, _multiply)
_define((operator.truediv, operator.itruediv), 2, _REAL, _by_part("fdiv"))
_define((operator.and_, operator.iand), 2, {MASK: MASK}, lambda builder, a, b: builder.and_(a, b))
_define((operator.or_, operator.ior), 2, {MASK: MASK}, lambda builder, a, b: builder.or_(a, b))
_define((complex,), 2, {REALS: COMPLEXES}, lambda builder, *both: cgutils.pack_array(builder, both))
for _sign, _name in {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq"}.items():
    _define((getattr(operator, _name),), 2, {REALS: MASK}, lambda builder, a, b, s=_sign: builder.fcmp_ordered(s, a, b))
for _function, _name in {abs: "fabs", math.sqrt: "sqrt", math.exp: "exp", math.log: "log"}.items():
    _define((_function,), 1, _REAL, lambda builder, a, name=_name: call_llvm(builder, f"{name}.v{WIDTH}f64", VECTOR, a))
lower_getattr(COMPLEXES, "real")(lambda context, builder, kind, value: builder.extract_value(value, 0))
lower_getattr(COMPLEXES, "imag")(lambda context, builder, kind, value: builder.extract_value(value, 1))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = COMPLEXES

    def generic_resolve(self, kind: Pack, name: str) -> Any:
        return REALS if name in ("real", "imag") else None
