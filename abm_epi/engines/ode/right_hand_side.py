"""Expressions as a fast Python function of the time and the counts."""

import math
from collections.abc import Mapping, Sequence

from abm_epi.arrays import Floats
from abm_epi.engines.program.codegen import python_function
from abm_epi.engines.program.tape import Tape
from abm_epi.model.expression import Expression, names
from abm_epi.scenario.system import System


class RightHandSide:
    """Call it with a time and an array that starts with the counts."""

    def __init__(self, system: System, expressions: Sequence[Expression]) -> None:
        slots = (*system.model.compartments, *system.populations)
        self.reads_counts = any(not names(expression).isdisjoint(slots) for expression in expressions)
        self._tape = Tape(slots, system.parameters)
        self._function = python_function(self._tape, [self._tape.add(e) for e in expressions])
        self._registers = list(self._tape.values)
        self._size = len(system.initial)
        self._least = -math.inf if system.model.signed else 0.0
        self._populations = list(enumerate(map(system.positions, system.populations.values()), self._size))

    def set(self, parameters: Mapping[str, float]) -> None:
        """Change parameters and switches."""
        for name, value in parameters.items():
            self._registers[self._tape.position[name]] = value

    def __call__(self, t: float, y: Floats) -> list[float]:
        """Evaluate. A count that a solver has taken just below 0 is read as 0, unless amounts are signed."""
        registers, size, least = self._registers, self._size, self._least
        registers[:size] = [least if count < least else count for count in y[:size].tolist()]
        for slot, members in self._populations:
            registers[slot] = sum([registers[i] for i in members], 0.0)
        registers[self._tape.slots] = float(t)
        return self._function(registers)
