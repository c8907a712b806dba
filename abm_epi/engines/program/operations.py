"""The operations of the expression language, on numbers and on intervals. They also run as plain Python."""

import math

from abm_epi.arrays import Floats
from abm_epi.engines.jit.primitives import compiled, inlined

OPERATORS = ("+", "*", "/", "neg", "where", "<", "<=", "==", "and", "or", "not")
OPERATORS += ("min", "max", "abs", "^", "exp", "log", "sqrt", "floor", "tanh", "sin", "cos", "series")  # type: ignore[assignment]
ADD, MULTIPLY, DIVIDE, NEGATE, WHERE, LESS, AT_MOST, EQUAL, AND, OR, NOT = range(11)
MIN, MAX, ABS, POWER, EXP, LOG, SQRT, FLOOR, TANH, SIN, COS, SERIES = range(11, 23)


@inlined
def divide(a: float, b: float) -> float:
    """Divide, with 0 / 0 = 0: when everyone has died, the flows stop."""
    return 0.0 if a == 0 else a / b


@inlined
def least(a: float, b: float) -> float:
    """Return the smaller, or NaN if either is."""
    return a if a < b or a != a else b


@inlined
def most(a: float, b: float) -> float:
    """Return the larger, or NaN if either is."""
    return a if a > b or a != a else b


@inlined
def floor(a: float) -> float:
    """Round down. A double too large for an integer is whole already."""
    return float(math.floor(a)) if abs(a) < 2.0**53 else a


@inlined
def apply(op: int, a: float, b: float, c: float) -> float:
    """Apply one operation. SERIES has `look_up` instead."""
    if op == MULTIPLY:
        return a * b
    if op == ADD:
        return a + b
    if op == DIVIDE:
        return divide(a, b)
    if op == NEGATE:
        return -a
    if op == WHERE:
        return b if a != 0 else c
    if op <= EQUAL:
        return 1.0 if (a < b if op == LESS else a <= b if op == AT_MOST else a == b) else 0.0
    if op <= NOT:
        return 1.0 if ((a != 0 and b != 0) if op == AND else (a != 0 or b != 0) if op == OR else a == 0) else 0.0
    return _function(op, a, b)


@compiled
def _function(op: int, a: float, b: float) -> float:
    if op <= ABS:
        return least(a, b) if op == MIN else most(a, b) if op == MAX else abs(a)
    if op == POWER:
        # On NumPy's floats and in kernels, unlike math.pow, this gives NaN or infinity and never raises.
        return float(a**b)
    if op == EXP:
        return math.inf if a > 709.78 else math.exp(a)
    if op == LOG:
        return math.log(a) if a > 0 else -math.inf if a == 0 else math.nan
    if op == SQRT:
        return math.sqrt(a) if a >= 0 else math.nan
    if op == FLOOR:
        return floor(a)
    if op == TANH:
        return math.tanh(a)
    return (math.sin(a) if op == SIN else math.cos(a)) if abs(a) < math.inf else math.nan


@inlined
def _hull(p: float, q: float, r: float, s: float) -> tuple[float, float]:
    return least(least(p, q), least(r, s)), most(most(p, q), most(r, s))


@inlined
def truth(a: float, b: float) -> tuple[float, float]:
    """Return whether a value in [a, b] must be true, and whether it may be."""
    return (1.0 if a > 0 or b < 0 else 0.0), (0.0 if a == 0 and b == 0 else 1.0)


@compiled
def _passes(a: float, b: float, angle: float) -> bool:
    """Tell whether [a, b] holds an angle, give or take whole turns."""
    return math.floor((b - angle) / math.tau) >= math.ceil((a - angle) / math.tau)


@compiled
def bound(op: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Bound an operation whose operands lie in [a, b] and [c, d] (Moore 1966, Interval Analysis).

    NaN or infinite bounds mean that the intervals are too wide to tell.
    """
    if op == MULTIPLY:
        return _hull(a * c, a * d, b * c, b * d)
    if op == ADD:
        return a + c, b + d
    if op == NEGATE:
        return -b, -a
    if op == DIVIDE:
        if c <= 0 <= d and not a == b == 0:
            return -math.inf, math.inf
        return _hull(divide(a, c), divide(a, d), divide(b, c), divide(b, d))
    if op == EQUAL:
        return (1.0 if a == b == c == d else 0.0), (0.0 if b < c or d < a else 1.0)
    if op <= AT_MOST:
        if a != a or b != b or c != c or d != d:
            return 0.0, 1.0
        return apply(op, b, c, 0.0), apply(op, a, d, 0.0)
    if op <= NOT:
        a, b = truth(a, b)
        c, d = truth(c, d)
        if op == NOT:
            return 1 - b, 1 - a
        return (a * c, b * d) if op == AND else (most(a, c), most(b, d))
    low, high = _hull(_function(op, a, c), _function(op, a, d), _function(op, b, c), _function(op, b, d))
    # A test of membership in a tuple would need Numba's runtime, and so keep the kernel out of the cache.
    if ABS <= op <= POWER and a < 0 < b:
        middle = _function(op, 0.0, c)
        return (-math.inf if middle == math.inf else least(low, middle)), most(high, middle)
    if op >= SIN:
        if not b - a < math.tau or abs(a) > 1e15:
            return -1.0, 1.0
        top = math.pi / 2 if op == SIN else 0.0
        return (-1.0 if _passes(a, b, top + math.pi) else low), (1.0 if _passes(a, b, top) else high)
    return low, high


@inlined
def _row(series: Floats, first: int, count: int, time: float) -> int:
    """Return the place of the last of some days that is not after a time, or else of the first: a binary search."""
    while count > 1:
        half = count // 2
        first = first + half if series[first + half] <= time else first
        count -= half
    return first


@compiled
def look_up(series: Floats, time: float, offset: float) -> float:
    """Apply SERIES. From `offset` on, the array holds a count, 1 for lines or 0 for steps, the days and the values."""
    first = int(offset) + 2
    count = int(series[first - 2])
    row = _row(series, first, count, time)
    value: float = series[row + count]
    if series[first - 1] != 0 and row < first + count - 1 and time > series[row]:
        share = (time - series[row]) / (series[row + 1] - series[row])
        value += share * (series[row + count + 1] - value)
    return value


@compiled
def bound_look_up(series: Floats, start: float, end: float, offset: float) -> tuple[float, float]:
    """Bound SERIES between two times: by its values at both, and on any of its days between them."""
    a, b = look_up(series, start, offset), look_up(series, end, offset)
    low, high = least(a, b), most(a, b)
    first = int(offset) + 2
    count = int(series[first - 2])
    for row in range(_row(series, first, count, start) + 1, _row(series, first, count, end) + 1):
        low, high = least(low, series[row + count]), most(high, series[row + count])
    return low, high


@inlined
def bound_choice(a: float, b: float, c: float, d: float, e: float, f: float) -> tuple[float, float]:
    """Bound where([a, b], [c, d], [e, f])."""
    must, may = truth(a, b)
    return (c, d) if must else (least(c, e), most(d, f)) if may else (e, f)
