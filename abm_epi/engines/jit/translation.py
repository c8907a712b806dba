"""From Python to LLVM's IR, by those stages of Numba that kernels need.

Numba's own pipeline optimises each function, and makes machine code for it, again inside every caller. Here:

1. A function's types are inferred, once for each set of argument types. A literal counts as its type.
2. It is lowered to an LLVM module only if a call with those types remains when its caller has been typed.
3. The modules are kept as text, unoptimised, and are shared by all the kernels of the process.

This reaches into Numba, whose version is therefore capped. If it fails, Numba's own pipeline takes over.
"""

import inspect
import operator
from collections.abc import Callable
from functools import cache, cached_property, partial
from types import FunctionType
from typing import Any

from numba import typeof, types
from numba.core import compiler, cpu, funcdesc, lowering, rewrites, ssa, typed_passes, typing
from numba.core.callconv import create_error_model
from numba.core.ir_utils import build_definitions
from numba.core.targetconfig import ConfigStack
from numba.cpython.builtins import do_minmax
from numba.extending import models, register_model

from abm_epi.engines.jit.fingerprint import fingerprint
from abm_epi.engines.jit.lowering import argument_types, install, jit_enabled
from abm_epi.engines.jit.primitives import MARKED

# Numba compiles each of these as a function of its own, for each set of argument types. We write them in place.
_BUILT_IN = (int, min, max)
_functions: dict[tuple[Any, ...], "_Function"] = {}


def translate(entry: Callable[..., int]) -> tuple[list[str], str]:
    """Return the LLVM modules that an entry point needs, and the name of its C wrapper in them."""
    install()
    flags = compiler.Flags()
    flags.error_model, flags.nrt = "numpy", True
    # A constant that a function reads may have changed since the last kernel.
    _marked.cache_clear()
    with jit_enabled(), ConfigStack().enter(flags):
        function = _Function(entry, argument_types(entry), types.int64)
        library = _Library()
        _target().create_cfunc_wrapper(library, function.descriptor, None, None)
        library.add_linking_library(function.library)
        return library.linked(set()), function.descriptor.llvm_cfunc_wrapper_name


class _Library:
    """Stands in for Numba's CodeLibrary, and only collects."""

    def __init__(self) -> None:
        self.modules: list[str] = []
        self.callees: list[Any] = []

    def create_ir_module(self, name: str) -> Any:
        return _target().create_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def linked(self, seen: set[Any]) -> list[str]:
        """Return its modules, and those of the libraries that it needs and that are not yet `seen`."""
        modules = list(self.modules)
        for callee in self.callees:
            if callee in seen:
                continue
            seen.add(callee)
            if isinstance(callee, _Library):
                modules += callee.linked(seen)
            else:
                # Numba provides some functions, and compiles those itself.
                modules.append(str(callee._get_module_for_linking()))
        return modules


class _Function:
    """A function with given argument types."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...], result: Any = None) -> None:
        target = _target()
        state = compiler.StateDict(func_ir=compiler.run_frontend(function), typemap=None, calltypes=None)
        rewrites.rewrite_registry.apply("before-inference", state)
        self.code = ssa.reconstruct_ssa(state.func_ir)
        self.code._definitions = build_definitions(self.code.blocks)
        typemap, result, calls, _ = typed_passes.type_inference_stage(
            target.typing_context, target, self.code, arguments, result
        )
        self.descriptor = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            self.code, typemap, result, calls, target.mangler, inline=MARKED.get(function), noalias=False, abi_tags=()
        )
        self.signature = typing.signature(result, *arguments).replace(pysig=inspect.signature(function))

    @cached_property
    def library(self) -> _Library:
        """Its module. No variable is ever deleted, since kernels hold nothing that must be freed."""
        code = typed_passes.PreLowerStripPhis()._strip_phi_nodes(self.code)
        code._definitions = build_definitions(code.blocks)
        library = _Library()
        with _target().push_code_library(library):
            lowering.Lower(_target(), library, self.descriptor, code, metadata={}).lower()
        return library


class _Callee(types.Callable, types.Dummy):  # type: ignore[misc]
    """The type of a function whose calls we type and lower ourselves."""

    def __init__(self, function: Callable[..., Any], version: str = "") -> None:
        self.function, self.version = function, version
        super().__init__(function.__name__)

    @property
    def key(self) -> Any:
        return self.function, self.version

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return self


class _Marked(_Callee):
    """One of our functions. Its version is its fingerprint."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        bound = inspect.signature(self.function).bind(*arguments, **keywords)
        bound.apply_defaults()
        kinds = tuple(types.unliteral(kind) if isinstance(kind, types.Type) else typeof(kind) for kind in bound.args)
        if (self, kinds) not in _functions:
            _functions[self, kinds] = _Function(self.function, kinds)
        return _functions[self, kinds].signature

    def emit(self, context: Any, signature: Any, builder: Any, values: Any, place: Any = None) -> Any:
        callee = _functions[self, signature.args]
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.descriptor, signature, values)


class _BuiltIn(_Callee):
    """int, min or max of numbers, with the types and instructions that Numba gives them."""

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]
        if keywords or not all(isinstance(kind, types.Number | types.Boolean) for kind in kinds):
            return None
        if self.function is int:
            return typing.signature(kinds[0] if isinstance(kinds[0], types.Integer) else types.intp, *kinds)
        return typing.signature(context.unify_types(*kinds), *kinds)

    def emit(self, context: Any, signature: Any, builder: Any, values: Any, place: Any = None) -> Any:
        if self.function is int:
            return context.cast(builder, values[0], signature.args[0], signature.return_type)
        return do_minmax(context, builder, signature.args, values, operator.lt if self.function is min else operator.gt)


class _Typing(typing.Context):  # type: ignore[misc]
    def __init__(self) -> None:
        self._resolved: dict[tuple[Any, ...], Any] = {}
        super().__init__()

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        """Remember the answers. Numba would try every meaning of an operator each time that it met one."""
        question = function, tuple(arguments), tuple(dict(keywords).items())
        if question not in self._resolved:
            self._resolved[question] = super().resolve_function_type(function, arguments, keywords)
        return self._resolved[question]

    def resolve_value_type(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and value in MARKED:
            return _marked(value)
        if any(value is function for function in _BUILT_IN):
            return _BuiltIn(value)
        return super().resolve_value_type(value)


class _Target(cpu.CPUContext):  # type: ignore[misc]
    def get_function(self, function: Any, signature: Any, *rest: Any, **options: Any) -> Any:
        if isinstance(function, _Callee):
            return partial(function.emit, self, signature)
        return super().get_function(function, signature, *rest, **options)


@cache
def _marked(function: Callable[..., Any]) -> _Marked:
    return _Marked(function, fingerprint(function))


@cache
def _target() -> Any:
    """Return a context of our own, so that the user's Numba functions are compiled as usual."""
    for kind in (_Marked, _BuiltIn):
        register_model(kind)(models.OpaqueModel)
    target = _Target(_Typing())
    target.refresh()
    return target.subtarget(error_model=create_error_model("numpy", target), enable_nrt=True)
