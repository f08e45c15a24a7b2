"""Write a kernel as LLVM's IR with less than numba would. This too reaches into numba's compiler.

To count references, numba loads a variable's old value before each assignment, and loads and clears it after its last
use. A kernel that counts none needs neither, and its variables are large tuples.
"""

from typing import Any

from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LeanLower(Lower):
    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        is_on_stack = name not in self._singly_assigned_vars or self._disable_sroa_like_opt
        if not is_on_stack or self.flags.debuginfo or (self.context.enable_nrt and argidx is None):
            super().storevar(value, name, argidx)
            return
        self._alloca_var(name, self.typeof(name))
        self.builder.store(value, self.getvar(name))

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    _name = "pass_gym_lowering"

    @property
    def lowering_class(self) -> type[Lower]:
        return _LeanLower
