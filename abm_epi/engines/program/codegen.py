"""Source generated from a tape, for Numba and for plain Python."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from abm_epi.engines.jit.kernel import define
from abm_epi.engines.program.operations import OPERATORS
from abm_epi.engines.program.tape import Tape

IMPORTS = [
    "import math",
    "from abm_epi.arrays import Floats",
    "from abm_epi.engines.program.operations import apply, divide, floor, least, look_up, most",
]
_FORMS = {
    "+": "{0} + {1}",
    "*": "{0} * {1}",
    "/": "divide({0}, {1})",
    "neg": "-{0}",
    "where": "{1} if {0} != 0 else {2}",
    "<": "1.0 if {0} < {1} else 0.0",
    "<=": "1.0 if {0} <= {1} else 0.0",
    "==": "1.0 if {0} == {1} else 0.0",
    "min": "least({0}, {1})",
    "max": "most({0}, {1})",
    "floor": "floor({0})",
    "series": "look_up(series, {0}, {1})",
    "^": "{0} ** {1}",
}


class Listing:
    """The statements that compute some registers.

    Variables are numbered by first use, so two models that differ only in their names, their numbers or their
    constant expressions give the same source, and share a kernel.
    """

    def __init__(self, tape: Tape, outputs: Sequence[int], constants: bool = False) -> None:
        self.variables: dict[int, str] = {}
        self.inputs: list[int] = []
        self.statements = []
        for register in (tape.needed(outputs, varying=False) if constants else []) + tape.needed(outputs):
            op, operands = tape.operations[register]
            form = _FORMS.get(op, f"apply({OPERATORS.index(op)}, {{0}}, {{{len(operands) - 1}}}, 0.0)")
            value = form.format(*map(self._variable, operands))
            self.variables[register] = f"v{len(self.variables)}"
            self.statements.append(f"{self.variables[register]} = {value}")
        self.outputs = [self._variable(register) for register in outputs]

    def _variable(self, register: int) -> str:
        if register not in self.variables:
            self.variables[register] = f"v{len(self.variables)}"
            self.inputs.append(register)
        return self.variables[register]


def indented(lines: Sequence[str], levels: int = 1) -> list[str]:
    """Indent lines of source."""
    return [f"{'    ' * levels}{line}" for line in lines]


def _body(listing: Listing) -> list[str]:
    return [f"{listing.variables[register]} = r[{register}]" for register in listing.inputs] + listing.statements


def python_function(tape: Tape, outputs: Sequence[int]) -> Callable[[list[float]], list[float]]:
    """Generate a Python function from the registers to some outputs. Like a kernel, it never raises."""
    listing = Listing(tape, outputs, constants=True)
    body = [*_body(listing), f"return [{', '.join(listing.outputs)}]"]
    entry = _defined("\n".join([*IMPORTS, "def entry(r, series):", *indented(body)]))
    has_power = any(op == "^" for op, _ in tape.operations.values())

    def evaluate(registers: list[float]) -> list[float]:
        try:
            values: list[Any] = entry(registers, tape.series)
            if not has_power or all(isinstance(value, float) for value in values):
                return values
        except (ArithmeticError, TypeError):
            pass
        # Python's floats are faster, but raise or turn complex where NumPy's give infinity or NaN.
        with np.errstate(all="ignore"):
            return [float(value) for value in entry(np.array(registers), tape.series)]

    return evaluate


_defined = lru_cache(maxsize=64)(define)
