"""Bounds on functions of the time, over many intervals at once (Moore 1966, Interval Analysis).

No interval may cross a jump of a comparison or a `floor` inside the function. Those are then constant over it,
and are taken at its start, which keeps the bounds tight beside a jump. Nor may it cross a breakpoint of a series,
which then has its extremes at the interval's ends.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.engines.program.operations import OPERATORS, apply
from abm_epi.engines.program.tape import Tape
from abm_epi.model.evaluation import OPERATIONS, look_up

STEPS = ("<", "<=", "==", "floor")
_ROUNDED = ("^", "exp", "log", "sin", "cos", "tanh")
_Pair = tuple[Any, Any]


class Enclosure:
    """Evaluates and bounds some registers of a tape in which only the time varies.

    NumPy's functions can differ from the kernels' in the last digit. With `as_kernels`, the kernels' own are used,
    so that a jump is found at the very instant at which an engine sees it.
    """

    def __init__(self, tape: Tape, outputs: Sequence[int], as_kernels: bool = False) -> None:
        self._tape, self._outputs, self._as_kernels = tape, outputs, as_kernels
        self._order = tape.needed(outputs)
        self._constants: list[Any] = list(np.array(tape.values))
        with np.errstate(all="ignore"):
            for register in tape.needed(outputs, varying=False):
                op, operands = tape.operations[register]
                self._constants[register] = self._apply(op, *(self._constants[k] for k in operands))

    def at(self, times: Floats) -> Floats:
        """Return the values: outputs x times."""
        return self._stacked(self._values(times), times)

    def over(self, start: Floats, end: Floats, unsettled: int | None = None) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds: outputs x intervals. One register may be allowed to jump."""
        settled = {k for k in self._order if self._tape.operations[k][0] in STEPS} - {unsettled}
        first = self._values(start) if settled else []
        bounds: list[_Pair] = [(value, value) for value in self._constants]
        bounds[self._tape.slots] = start, end
        with np.errstate(all="ignore"):
            for register in self._order:
                op, operands = self._tape.operations[register]
                if register in settled:
                    bounds[register] = first[register], first[register]
                elif op == "series":
                    ends = [look_up(self._tape.tables[operands[1]], times) for times in (start, end)]
                    bounds[register] = np.minimum(*ends), np.maximum(*ends)
                else:
                    bounds[register] = self._bound(op, *(bounds[k] for k in operands))
        low, high = zip(*bounds, strict=True)
        return self._stacked(low, start), self._stacked(high, start)

    def _stacked(self, registers: Sequence[Any], times: Floats) -> Floats:
        stacked = np.empty((len(self._outputs), len(times)))
        for row, register in enumerate(self._outputs):
            stacked[row] = registers[register]
        return stacked

    def _values(self, times: Floats) -> list[Any]:
        values = list(self._constants)
        values[self._tape.slots] = times
        with np.errstate(all="ignore"):
            for register in self._order:
                op, operands = self._tape.operations[register]
                if op == "series":
                    values[register] = look_up(self._tape.tables[operands[1]], times)
                else:
                    values[register] = self._apply(op, *(values[k] for k in operands))
        return values

    def _apply(self, op: str, *operands: Any) -> Any:
        if self._as_kernels and op in _ROUNDED:
            code, pairs = OPERATORS.index(op), np.broadcast(operands[0], operands[-1])
            return np.reshape([apply(code, a, b, 0.0) for a, b in pairs], pairs.shape)
        return np.asarray(OPERATIONS[op](*operands), dtype=float)

    def _bound(self, op: str, *operands: _Pair) -> _Pair:
        (a, b), (c, d) = operands[0], operands[-1]
        if op in ("+", "min", "max"):
            return self._apply(op, a, c), self._apply(op, b, d)
        if op in ("<", "<="):
            unknown = np.isnan(a) | np.isnan(b) | np.isnan(c) | np.isnan(d)
            return np.where(unknown, 0.0, self._apply(op, b, c)), np.where(unknown, 1.0, self._apply(op, a, d))
        if op == "==":
            return 1.0 * ((a == d) & (b == c)), 1.0 - ((b < c) | (d < a))
        if op in ("where", "and", "or", "not"):
            return _bound_logic(op, *operands)
        if len(operands) == 1:
            corners = [self._apply(op, a), self._apply(op, b)]
        else:
            corners = [self._apply(op, x, y) for x in (a, b) for y in ((c,) if c is d else (c, d))]
        low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
        if op == "/":
            pole = (c <= 0) & (d >= 0) & ((a != 0) | (b != 0))
            return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
        if op in ("abs", "^"):
            middle = np.where((a < 0) & (b > 0), 0.0 if op == "abs" else self._apply(op, 0.0, c), low)
            return np.where(middle == np.inf, -np.inf, np.minimum(low, middle)), np.maximum(high, middle)
        if op in ("sin", "cos"):
            top = math.pi / 2 if op == "sin" else 0.0
            return np.where(_passes(a, b, top + math.pi), -1.0, low), np.where(_passes(a, b, top), 1.0, high)
        return low, high


def _passes(a: Any, b: Any, angle: float) -> Any:
    """Tell whether [a, b] may hold an angle, give or take whole turns."""
    return ~(np.floor((b - angle) / math.tau) < np.ceil((a - angle) / math.tau))


def _truth(low: Any, high: Any) -> _Pair:
    """Return whether a value must be true, and whether it may be."""
    return (low > 0) | (high < 0), (low != 0) | (high != 0)


def _bound_logic(op: str, *operands: _Pair) -> _Pair:
    must, may = _truth(*operands[0])
    if op == "not":
        return 1.0 - may, 1.0 - must
    if op == "where":
        (c, d), (e, f) = operands[1:]
        low = np.where(must, c, np.where(may, np.minimum(c, e), e))
        return low, np.where(must, d, np.where(may, np.maximum(d, f), f))
    other_must, other_may = _truth(*operands[1])
    return 1.0 * OPERATIONS[op](must, other_must), 1.0 * OPERATIONS[op](may, other_may)
