"""Expression trees. Users' text becomes these nodes, and never becomes code."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import TypeAlias

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LOGIC = ("and", "or", "not")


@dataclass(frozen=True)
class Number:
    """A literal."""

    value: float


@dataclass(frozen=True)
class Series(Number):
    """A table of values by day, which stands in a tree as series(table, t).

    It is a literal, so code that rewrites trees passes over it. It is compared by a digest, at no cost in its length.
    """

    name: str
    digest: str
    # Whether straight lines join the values, which otherwise hold until the next.
    lines: bool
    days: array[float] = field(compare=False, repr=False)
    values: array[float] = field(compare=False, repr=False)

    @classmethod
    def of(cls, name: str, days: Iterable[float], values: Iterable[float], lines: bool) -> Series:
        """Make one from rising days and their values."""
        columns = array("d", days), array("d", values)
        return cls(columns[1][0], name, sha256(columns[0] + columns[1]).hexdigest(), lines, *columns)

    @property
    def now(self) -> Call:
        """The expression for its value at the time."""
        return Call("series", (self, Name(TIME)))


@dataclass(frozen=True)
class Name:
    """A compartment, a parameter, the time or the population."""

    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function. `+` and `*` take any number of arguments; a - b is a + neg(b)."""

    op: str
    args: tuple[Expression, ...]
    # Kept on the node, since trees share branches and walking them again could take exponential time.
    names: frozenset[str] = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", frozenset().union(*map(names, self.args)))
        object.__setattr__(self, "size", 1 + sum(a.size if isinstance(a, Call) else 1 for a in self.args))
        object.__setattr__(self, "depth", 1 + max(a.depth if isinstance(a, Call) else 0 for a in self.args))


Expression: TypeAlias = Number | Name | Call

ZERO = Number(0.0)
ONE = Number(1.0)
TIME = "t"
# No user can write this name, so it cannot clash with a parameter or compartment called N.
LIVING = "#N"


def names(expression: Expression) -> frozenset[str]:
    """Return every name that an expression mentions."""
    if isinstance(expression, Call):
        return expression.names
    return frozenset((expression.name,) if isinstance(expression, Name) else ())


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield every node, parents first."""
    yield expression
    if isinstance(expression, Call):
        for argument in expression.args:
            yield from walk(argument)


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace names by expressions."""
    if isinstance(expression, Name):
        return values.get(expression.name, expression)
    if isinstance(expression, Call) and any(name in values for name in expression.names):
        return Call(expression.op, tuple(substitute(argument, values) for argument in expression.args))
    return expression


def replaced(expression: Expression, nodes: Mapping[Expression, Expression]) -> Expression:
    """Replace whole branches, outermost first."""
    if expression in nodes:
        return nodes[expression]
    if isinstance(expression, Call):
        return Call(expression.op, tuple(replaced(argument, nodes) for argument in expression.args))
    return expression


def own(count: Expression) -> Expression:
    """Mark a count as taken where the person is, such as a head count: mixing and the graph leave it alone.

    The mark is a sum of one term. That changes no value, and neither the parser nor `total` makes one.
    """
    return Call("+", (count,))


def is_own(expression: Expression) -> bool:
    """Tell whether a count is marked by `own`."""
    return isinstance(expression, Call) and expression.op == "+" and len(expression.args) == 1


def is_test(expression: Expression) -> bool:
    """Tell whether an expression is true or false rather than a number."""
    return isinstance(expression, Call) and expression.op in COMPARISONS + LOGIC


def call(op: str, *args: Expression) -> Call:
    """Build a node as it is."""
    return Call(op, args)


def total(terms: Iterable[Expression]) -> Expression:
    """Add, leaving out zeros."""
    kept = tuple(term for term in terms if term != ZERO)
    return Call("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def product(*factors: Expression) -> Expression:
    """Multiply, leaving out ones."""
    if ZERO in factors:
        return ZERO
    kept = tuple(factor for factor in factors if factor != ONE)
    return Call("*", kept) if len(kept) > 1 else kept[0] if kept else ONE


def quotient(top: Expression, bottom: Expression) -> Expression:
    """Divide. Throughout the language, 0 / 0 is 0."""
    return top if top == ZERO or bottom == ONE else call("/", top, bottom)


def negative(expression: Expression) -> Expression:
    """Change the sign."""
    return ZERO if expression == ZERO else call("neg", expression)


def where(test: Expression, then: Expression, otherwise: Expression) -> Expression:
    """Choose between two expressions."""
    return then if then == otherwise else call("where", test, then, otherwise)


def factors(expression: Expression) -> tuple[list[Expression], list[Expression]]:
    """Flatten products and quotients into the factors above the line and those below it."""
    if isinstance(expression, Call) and expression.op == "*":
        parts = [factors(argument) for argument in expression.args]
        return [f for above, _ in parts for f in above], [f for _, below in parts for f in below]
    if isinstance(expression, Call) and expression.op == "/":
        above, below = factors(expression.args[0])
        return above, [*below, expression.args[1]]
    return [expression], []


def per(expression: Expression, name: str) -> Expression:
    """Divide by a name, cancelling it if it is a factor."""
    above, below = factors(expression)
    found = next((factor for factor in (Name(name), own(Name(name))) if factor in above), None)
    if found is None:
        return quotient(expression, Name(name))
    above.remove(found)
    return quotient(product(*above), product(*below))


def series_of(node: Expression) -> Series | None:
    """Return the table that a node looks up, if it does."""
    return node.args[0] if isinstance(node, Call) and isinstance(node.args[0], Series) else None


def step_of(node: Expression) -> Call | None:
    """Return the comparison or the floor whose changes make an operation jump, if it can jump."""
    if not isinstance(node, Call):
        return None
    if node.op == "mod":
        return call("floor", call("/", *node.args))
    return node if node.op in (*COMPARISONS, "floor") else None


def remainder(top: Expression, bottom: Expression) -> Expression:
    """Write mod(top, bottom) with floor. It keeps the sign of the divisor even where the quotient rounds up."""
    rest = call("+", top, call("neg", call("*", bottom, call("floor", call("/", top, bottom)))))
    return call("where", call("<", bottom, ZERO), call("min", rest, ZERO), call("max", rest, ZERO))


def edges(expressions: Iterable[Expression], counts: Collection[str]) -> list[Expression]:
    """List each comparison or floor of counts on its own, so that a step cannot jump a band like 5 < X < 9 unseen.

    What matters of each is whether its value changes: that of a floor is any whole number.
    """
    found: dict[Expression, None] = {}
    for expression in expressions:
        found |= dict.fromkeys(_edges(expression, counts))
    return list(found)


def _edges(node: Expression, counts: Collection[str]) -> Iterator[Expression]:
    if not isinstance(node, Call) or node.names.isdisjoint(counts):
        return
    if step := step_of(node):
        yield from [call("<", *step.args), call(">", *step.args)] if step.op in ("==", "!=") else [step]
    inner = [argument for argument in node.args if not names(argument).isdisjoint(counts)]
    if node.op in COMPARISONS and len(inner) == 1 and isinstance(inner[0], Call) and inner[0].op == "floor":
        # Of the steps of floor(X) > 500, only the one that the comparison shows can matter.
        inner = list(inner[0].args)
    for argument in inner:
        yield from _edges(argument, counts)
