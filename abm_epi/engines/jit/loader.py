"""Loading an object file into this process, with LLVM alone."""

import os
import platform
import struct
import sys
from functools import cache
from typing import Any

ENTRY = "abm_epi_entry"
# Of an Elf64_Sym, where its name starts and the section that defines it (System V ABI, "Symbol Table").
_SYMBOL = struct.Struct("<I2xH16x")
_UNDEFINED = 0


class LoadError(Exception):
    """Machine code cannot be run in this process."""


def tested_here() -> bool:
    """Tell whether the loader is known to work on this platform. A fault in it could end the process."""
    return sys.platform == "linux" and platform.machine() == "x86_64" and sys.maxsize > 2**32


@cache
def processor() -> tuple[str, str]:
    """Return the name and features of the processor, heeding Numba's settings for choosing another."""
    import llvmlite.binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME")
    try:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def machine() -> Any:
    """Return a new LLVM target for this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


def undefined_symbols(code: bytes) -> list[str]:
    """Return the names that an object file needs from outside, including the calls that LLVM's back end adds."""
    import llvmlite.binding as llvm

    if not code.startswith(b"\x7fELF\x02\x01"):
        raise LoadError("not a 64-bit ELF object file")
    file = llvm.ObjectFileRef.from_data(code)
    tables = {part.name(): part.data() for part in file.sections() if part.name() in (b".symtab", b".strtab")}
    names = tables[b".strtab"]
    return [
        names[start : names.index(0, start)].decode()
        for start, section in _SYMBOL.iter_unpack(tables[b".symtab"])
        if start and section == _UNDEFINED
    ]


def load(code: bytes) -> tuple[int, object]:
    """Return the address of an object file's entry point, and the object that keeps it in memory."""
    import llvmlite.binding as llvm

    # Making the engine also lets LLVM find the symbols of the process.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    # LLVM would abort the process on a symbol that it cannot find.
    if missing := [name for name in undefined_symbols(code) if not llvm.address_of_symbol(name)]:
        raise LoadError(f"missing symbols: {', '.join(missing)}")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY)):
        raise LoadError("the entry point has no address")
    return address, engine
