"""A kernel as another kernel calls it.

numba optimises every function and turns it into machine code, and then does both again inside each caller, so the
work grows with the depth of the calls. A callee here stops at LLVM's IR; only the kernel that Python called is
optimised. This reaches into numba's compiler, so `mode.py` allows it only on the versions where it is known to work.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from pass_env.compiled.garbage import collector_paused


class _UnfinishedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _FinalLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Nothing else calls these copies of the callees. Told so, LLVM drops the arguments that they do not read.
        # With "internal" they would keep their names, and code compiled later would be linked to the altered copies.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "private"
        super()._optimize_final_module()


class _LowerOnly(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class EntryCompiler(Compiler):
    """For the kernel that Python calls. It runs only when the cache does not hold that kernel."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _FinalLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        with collector_paused():
            return super().compile_extra(func)


class _Callee(CPUDispatcher):
    def get_call_template(self, args: tuple, kws: dict[str, Any]) -> Any:
        # Otherwise each constant argument would get a compilation of its own.
        return super().get_call_template(tuple(map(unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        result = result._replace(entry_point=object())  # only a key, as there is no machine code to enter
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


_callees: list[_Callee] = []  # numba's types hold them only weakly


def callee_type(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = options | {"nopython": True, "no_cpython_wrapper": True}
    _callees.append(_Callee(function, targetoptions=options, pipeline_class=_LowerOnly))
    return types.Dispatcher(_callees[-1])
