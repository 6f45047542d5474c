"""Numba's compiler, as kernels need it: for one that Python calls, and for one that is only ever inlined in another."""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, lowering
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

CACHE_LINE = 64  # bytes


class _AlignedLower(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        """Align the stack. LLVM often does not, and each vector that it then spills lies across two cache lines."""
        super().pre_lower()
        self.function.attributes.alignstack = CACHE_LINE


@register_pass(mutates_CFG=True, analysis_only=False)
class _AlignedLowering(NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "nephostream_aligned_lowering", _AlignedLower


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [(_AlignedLowering if step is NativeLowering else step, why) for step, why in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


class _InlinedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that never runs by itself. Numba would optimise it with all that it calls, and make machine code of it."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class InlinedCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InlinedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
