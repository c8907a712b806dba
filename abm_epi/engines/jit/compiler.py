"""From a function to machine code, and the key under which that code is kept. Numba is imported only to compile."""

import gc
import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, ModuleType
from typing import Any

from abm_epi.engines.jit import loader
from abm_epi.engines.jit.fingerprint import argument_layouts, fingerprint


def _spec(name: str) -> Any:
    return importlib.util.find_spec(f"{__package__}.{name}")


# The modules that shape machine code. Those that need Numba are run only when there is something to compile.
# They are read now, so that an upgrade on disk cannot come between the key and the compiler that it describes.
_CODE: dict[str, CodeType] = {
    spec.name: spec.loader.get_code(spec.name) for spec in map(_spec, ("compiler", "loader", "lowering", "translation"))
}


def key(entry: Callable[..., int], vectorise: bool) -> str:
    """Return a name for everything on which a function's machine code depends."""
    numba = getattr(sys.modules.get("numba"), "__version__", None) or _installed_numba()
    return fingerprint(entry, argument_layouts(entry), vectorise, numba, _environment())


def object_code(entry: Callable[..., int], vectorise: bool) -> bytes:
    """Compile a function to an object file for the loader."""
    with _collector_paused():
        _as_first_read("lowering")
        modules, symbol = _as_first_read("translation").translate(entry)
    return _optimised(modules, symbol, vectorise)


def callback(entry: Callable[..., int]) -> Any:
    """Compile a function to Numba's own C callback."""
    with _collector_paused():
        return _as_first_read("lowering").callback(entry)


def _optimised(modules: list[str], symbol: str, vectorise: bool) -> bytes:
    """Link LLVM modules, and keep only what the entry point reaches, which frees it of Numba's runtime."""
    import llvmlite.binding as llvm

    machine = loader.machine()
    module = llvm.parse_assembly(modules[0])
    for text in modules[1:]:
        module.link_in(llvm.parse_assembly(text))
    module.verify()
    module.get_function(symbol).name = loader.ENTRY
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != loader.ENTRY:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = vectorise
    # Loops over lanes are short. Unrolling them nearly doubles the time that LLVM takes, and gains nothing.
    tuning.loop_interleaving = tuning.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


@cache
def _installed_numba() -> str:
    return importlib.metadata.version("numba")


@cache
def _environment() -> str:
    import llvmlite

    versions = llvmlite.__version__, sys.implementation.cache_tag, sys.platform
    return fingerprint(*versions, *loader.processor(), *_CODE.values())


def _as_first_read(name: str) -> ModuleType:
    """Import a module of this package from the code that was read with this one."""
    name = f"{__package__}.{name}"
    if name not in sys.modules:
        module = ModuleType(name)
        exec(_CODE[name], vars(module))
        sys.modules[name] = module
    return sys.modules[name]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes millions of objects, and searching them for cycles again and again slows it."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
