"""A kernel as another kernel calls it.

numba optimises every function and turns it into machine code, and then does both again inside each caller, so the
work grows with the depth of the calls. A callee here stops at LLVM's IR; only the kernel that Python called is
optimised. This reaches into numba's compiler, so `mode.py` allows it only on the versions where it is known to work.

A module that sets `SHORT_LOOPS` loops over a few users or antennas. Vector code for such a loop is slow to compile,
and slower to enter than the loop is to run.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.untyped_passes import InlineClosureLikes, InlineInlinables, MakeFunctionToJitFunction, WithLifting

from pass_env.compiled.garbage import collector_paused
from pass_env.compiled.remembering import typing_remembered

# Passes for what kernels do not have: closures, `with`, expressions of whole arrays, and inlining by numba itself.
_UNNEEDED = (InlineClosureLikes, MakeFunctionToJitFunction, WithLifting, NopythonRewrites, InlineInlinables)
_SHORT_LOOP = [("isvectorized", ir.IntType(32)(1)), ("unroll.runtime.disable",)]
# On Intel's processors LLVM fills only half of a register, lest they slow their clock. Packs fill it anyway.
_WIDEST = '"prefer-vector-width"="512"'


def _leave_loops_alone(module: ir.Module) -> None:
    """Mark each loop so that LLVM neither vectorises it, nor unrolls it unless its count is a constant."""
    hints = [module.add_metadata([f"llvm.loop.{hint}", *values]) for hint, *values in _SHORT_LOOP]
    for function in module.functions:
        marks: dict[ir.Block, Any] = {}
        for block in function.blocks:
            marks[block] = None
            if isinstance(block.terminator, ir.Branch) and (head := block.terminator.operands[0]) in marks:
                if marks[head] is None:
                    marks[head] = module.add_metadata([f"{function.name} {head.name}"])
                    marks[head].operands = (marks[head], *hints)  # LLVM tells loops apart by this self-reference
                block.terminator.set_metadata("llvm.loop", marks[head])


class _Library(JITCodeLibrary):
    has_short_loops = False
    _linking_libraries: list[Any]

    def add_ir_module(self, module: ir.Module) -> None:
        if self.has_short_loops:
            _leave_loops_alone(module)
        for function in module.functions:
            if function.blocks:
                set.add(function.attributes, _WIDEST)  # llvmlite's own `add` knows no attributes with values
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Skip numba's optimisation of each function, which is done again with its callers."""
        module.data_layout = self._codegen._data_layout


def _library(kind: type[_Library], state: Any, function: Any) -> _Library:
    library = kind(state.targetctx.codegen(), function.__qualname__)
    library.has_short_loops = function.__globals__.get("SHORT_LOOPS", False)
    return library


class _UnfinishedLibrary(_Library):
    def finalize(self) -> None:
        """Finish without linking anything in, or each level of calls would copy all the levels below it."""
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the module with its callees, for a caller that stock numba compiles."""
        module = super()._get_module_for_linking().clone()
        _link_callees(self, module)
        return module


def _link_callees(library: Any, module: Any) -> None:
    for callee in _callees_of(library, {}):
        library._reload_init.update(callee._reload_init)
        module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)


def _callees_of(library: Any, callees: dict[Any, None]) -> dict[Any, None]:
    for callee in library._linking_libraries:
        if callee not in callees:
            callees[callee] = None
            if isinstance(callee, _UnfinishedLibrary):
                _callees_of(callee, callees)
    return callees


class _FinalLibrary(_Library):
    def finalize(self) -> None:
        _link_callees(self, self._final_module)
        self._linking_libraries = []
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Nothing else calls these copies of the callees. Told so, LLVM drops the arguments that they do not read.
        # With "internal" they would keep their names, and code compiled later would be linked to the altered copies.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "private"
        tidying = binding.create_new_module_pass_manager()  # so that inlining copies less
        tidying.add_sroa_pass()
        tidying.add_simplify_cfg_pass()
        tidying.run(self._final_module, self._codegen._pass_builder())
        # numba would first make a rough pass, only to find reference counts that cancel. Kernels have hardly any.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _Brief(Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [(kind, text) for kind, text in pipeline.passes if kind not in _UNNEEDED]
        return pipelines


class _LowerOnly(_Brief):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _library(_UnfinishedLibrary, self.state, func)
        return super().compile_extra(func)


class EntryCompiler(_Brief):
    """Compiles the kernel that Python calls. It runs only when the cache does not hold that kernel."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _library(_FinalLibrary, self.state, func)
        self.state.library.enable_object_caching()
        with collector_paused(), typing_remembered():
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
