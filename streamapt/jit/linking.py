"""Numba pipelines that optimise a deep program once.

Numba links each function with all that it calls, optimises the lot three times over, and generates
machine code for it. So the innermost code is handled again for every caller above it. Here a
*routine* keeps only its own intermediate code. The *kernel* that Python calls gathers that of all
its callees, and optimises it in one pass.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

from streamapt.jit.private import require

require(codegen.JITCodeLibrary, "_optimize_functions", "_optimize_final_module")
require(codegen.JITCodeLibrary, "add_linking_library", "_get_module_for_linking")
require(codegen.JITCodeLibrary, "_ensure_finalized", "enable_object_caching")
require(codegen.JITCPUCodegen, "_module_pass_manager")
require(compiler.Compiler, "compile_extra")


class _Kernel(codegen.JITCodeLibrary):
    """Numba's other passes serve to prune reference counting, and kernels have none."""

    def _optimize_functions(self, module: Any) -> None:
        """Numba's raw code is so wordy that a quick tidying pays in all that follows."""
        module.data_layout = self._codegen._data_layout
        self._run(module, "sroa", "simplify_cfg", "instruction_combine")

    def _run(self, module: Any, *names: str) -> None:
        passes = binding.create_new_module_pass_manager()
        for name in names:
            getattr(passes, f"add_{name}_pass")()
        options = binding.create_pipeline_tuning_options(speed_level=0)
        passes.run(module, binding.create_pass_builder(self._codegen._tm, options))

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


class _Routine(_Kernel):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        self.callees.append(library)

    def _optimize_final_module(self) -> None:
        """Set the code aside. Numba gets a module without it, and so has nothing to generate."""
        self.code = self._final_module.clone()
        _set_linkage(self._final_module, binding.Linkage.internal)
        self._run(self._final_module, "global_dead_code_eliminate")

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        module, routines = self.code.clone(), [self]
        others: list[Any] = []
        for routine in routines:  # It grows on the way.
            for callee in routine.callees:
                found = routines if isinstance(callee, _Routine) else others
                if callee not in found:
                    found.append(callee)
        for routine in routines[1:]:
            module.link_in(routine.code, preserve=True)
        for other in others:  # Last, as only what is called by then is taken from them.
            module.link_in(other._get_module_for_linking(), preserve=True)
        _set_linkage(module, binding.Linkage.linkonce_odr)
        return module


def _set_linkage(module: Any, linkage: Any) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage != binding.Linkage.internal:
            function.linkage = linkage


class AsKernel(compiler.Compiler):
    """A `pipeline_class` for `numba.njit`."""

    library_class: type = _Kernel

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = library or self.library_class(target.codegen(), "streamapt")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects that stay, so collecting meanwhile is wasted."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class AsRoutine(AsKernel):
    library_class = _Routine
