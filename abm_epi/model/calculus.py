"""Derivatives of expressions.

SymPy could do this, but it takes half a second to import, and would cancel terms that 0 / 0 = 0 relies on.
"""

import math
from itertools import pairwise

from abm_epi.model.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    Series,
    call,
    is_test,
    names,
    negative,
    product,
    quotient,
    total,
    where,
)


def derivative(expression: Expression, name: str) -> Expression:
    """Differentiate. At a corner of min, max or abs this is the slope as `name` grows, as counts do from 0."""
    if name not in names(expression) or is_test(expression):
        return ZERO
    if not isinstance(expression, Call):
        return ONE
    op, args = expression.op, expression.args
    slopes = [derivative(argument, name) for argument in args]
    u, du = args[0], slopes[0]
    match op:
        case "+":
            return total(slopes)
        case "*":
            return total(product(*args[:i], slope, *args[i + 1 :]) for i, slope in enumerate(slopes))
        case "/":
            return quotient(total((du, negative(product(expression, slopes[1])))), args[1])
        case "^":
            lowered = call("^", u, total((args[1], Number(-1.0))))
            return total((product(args[1], lowered, du), product(expression, call("log", u), slopes[1])))
        case "where":
            return where(u, slopes[1], slopes[2])
        case "min" | "max":
            first_wins = call("<" if op == "min" else ">", *args)
            return where(call("==", *args), call(op, *slopes), where(first_wins, du, slopes[1]))
        case "abs":
            return derivative(call("max", u, negative(u)), name)
        case "log":
            return quotient(du, u)
        case "sqrt":
            return quotient(du, product(Number(2.0), expression))
        case "sin":
            return product(call("cos", u), du)
        case "cos":
            return negative(product(call("sin", u), du))
        case "tanh":
            return product(total((ONE, negative(product(expression, expression)))), du)
        case "series":
            return _slope_of_series(expression, slopes[1])
        case "floor":
            return ZERO
        case "mod":
            return total((du, negative(product(call("floor", call("/", *args)), slopes[1]))))
        case "exp":
            return product(expression, du)
    return negative(du)


def _slope_of_series(node: Call, rate_of_time: Expression) -> Expression:
    table, time = node.args
    if not isinstance(table, Series) or not table.lines:
        return ZERO
    slopes = [(y - x) / (b - a) for (a, x), (b, y) in pairwise(zip(table.days, table.values, strict=True))]
    steps = Series.of(f"{table.name}_slope", [-math.inf, *table.days], [0.0, *slopes, 0.0], lines=False)
    return product(call("series", steps, time), rate_of_time)
