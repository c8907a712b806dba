"""Expressions flattened to a tape: operations on numbered registers, each worked out once.

No name survives this step, which is why no user's text can reach generated source.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce

from abm_epi.engines.program.operations import OPERATORS
from abm_epi.model.expression import (
    TIME,
    Expression,
    Name,
    Number,
    Series,
    call,
    factors,
    names,
    product,
    remainder,
    step_of,
)


class Tape:
    """Registers hold the slots, then the time, then parameters, literals and intermediate values."""

    def __init__(self, slots: Sequence[str], parameters: Mapping[str, float], steady: Collection[str] = ()) -> None:
        self.slots = len(slots)
        self.position = {name: i for i, name in enumerate((*slots, TIME, *parameters))}
        self.values = [0.0] * (len(slots) + 1) + list(parameters.values())
        # For each intermediate register: its operator and operands.
        self.operations: dict[int, tuple[str, tuple[int, ...]]] = {}
        self._steady = set(steady)
        self._varying_names = {*slots, TIME} - set(steady)
        self.varying = {self.position[name] for name in self._varying_names}
        # The tables of the series, end to end as `look_up` reads them, and by the register that holds each's offset.
        self.series: list[float] = []
        self.tables: dict[int, Series] = {}
        self._known: dict[object, int] = {}

    def add(self, expression: Expression, as_written: bool = False) -> int:
        """Return the register that holds an expression.

        Inside a comparison or a floor, products are worked out as written: 49 / 49 is 1, but 49 * (1 / 49) is less.
        """
        if isinstance(expression, Name):
            return self.position[expression.name]
        if isinstance(expression, Number):
            return self._register(expression, expression.value)
        op, args = expression.op, expression.args
        if isinstance(args[0], Series):
            return self._operation(op, self.add(args[1]), self._offset(args[0]))
        as_written = as_written or step_of(expression) is not None
        if op == "mod":
            return self.add(remainder(*args), as_written)
        if op in ("*", "/") and not as_written:
            return self._fraction(expression)
        if op in ("+", "*"):
            return self._chain(op, args, as_written)
        if op in (">", ">="):
            return self.add(call(op.replace(">", "<"), *reversed(args)))
        if op == "!=":
            return self.add(call("not", call("==", *args)))
        if op == "^" and args[1] == Number(2.0) and TIME not in expression.names:
            return self._chain("*", (args[0], args[0]), as_written)
        return self._operation(op, *(self.add(argument, as_written) for argument in args))

    def needed(self, outputs: Iterable[int], varying: bool = True) -> list[int]:
        """List, in order, the operations behind some registers: those that vary, or else the constant ones."""
        found: set[int] = set()
        frontier = list(outputs)
        while frontier:
            register = frontier.pop()
            if register in self.operations and register not in found and (not varying or register in self.varying):
                found.add(register)
                frontier += self.operations[register][1]
        return sorted(register for register in found if (register in self.varying) == varying)

    def dependents(self, operations: Sequence[int]) -> list[list[int]]:
        """List for each slot, in order, those of some operations that depend on it."""
        slots: dict[int, set[int]] = {slot: {slot} for slot in range(self.slots)}
        found: list[list[int]] = [[] for _ in slots]
        for register in operations:
            slots[register] = set().union(*(slots.get(operand, ()) for operand in self.operations[register][1]))
            for slot in slots[register]:
                found[slot].append(register)
        return found

    def code(self) -> list[int]:
        """Encode four numbers for each register: the operation and its operands, the first repeated to fill."""
        code = [0] * (4 * len(self.values))
        for register, (op, operands) in self.operations.items():
            code[4 * register : 4 * register + 4] = [OPERATORS.index(op), *(operands + operands[:1] * 2)[:3]]
        return code

    def _offset(self, table: Series) -> int:
        register = self._register(table, float(len(self.series)))
        if register not in self.tables:
            self.tables[register] = table
            self.series += [float(len(table.days)), float(table.lines), *table.days, *table.values]
        return register

    def _fraction(self, expression: Expression) -> int:
        """Gather the constant factors, so that beta * S * I / N costs two multiplications per event."""
        above, below = factors(expression)
        steady_above, moving_above = self._split(above)
        steady_below, moving_below = self._split(below)
        register = self._chain("*", steady_above or [product()])
        if steady_below:
            divisor = self._chain("*", steady_below)
            register = self._operation("/", register, divisor)
            if any(not names(part).isdisjoint(self._steady) for part in steady_below):
                # A behaviour can empty a population that no event changes. Its flows are then 0 / 0, which is 0.
                register = self._operation("where", divisor, register, self.add(Number(0.0)))
        moving = [self.add(factor) for factor in moving_above]
        moving = [register, *moving] if steady_above or steady_below or not moving else moving
        register = reduce(lambda a, b: self._operation("*", a, b), moving)
        return self._operation("/", register, self._chain("*", moving_below)) if moving_below else register

    def _split(self, parts: list[Expression]) -> tuple[list[Expression], list[Expression]]:
        steady = [part for part in parts if names(part).isdisjoint(self._varying_names)]
        return steady, [part for part in parts if not names(part).isdisjoint(self._varying_names)]

    def _chain(self, op: str, parts: Iterable[Expression], as_written: bool = False) -> int:
        registers = [self.add(part, as_written) for part in parts]
        # A long sum is a balanced tree, so that a change in one term redoes only a few additions.
        while len(registers) > 4:
            pairs = zip(registers[::2], registers[1::2], strict=False)
            registers = [self._operation(op, a, b) for a, b in pairs] + registers[len(registers) & ~1 :]
        return reduce(lambda a, b: self._operation(op, a, b), registers)

    def _operation(self, op: str, *operands: int) -> int:
        register = self._register((op, operands), 0.0)
        self.operations[register] = (op, operands)
        if not self.varying.isdisjoint(operands):
            self.varying.add(register)
        return register

    def _register(self, key: object, value: float) -> int:
        if key not in self._known:
            self._known[key] = len(self.values)
            self.values.append(value)
        return self._known[key]
