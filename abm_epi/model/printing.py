"""Expressions back to text that the parser reads."""

import math

from abm_epi.model.expression import COMPARISONS, LIVING, Expression, Name, Number, series_of

BINDING = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "*": 6, "/": 6, "neg": 7, "^": 8}


def number(value: float) -> str:
    """Write a number in the fewest digits that read back the same."""
    return repr(float(value)).removesuffix(".0")


def text(expression: Expression, context: int = 0) -> str:
    """Write an expression, in brackets if it binds less tightly than its context."""
    if isinstance(expression, Name):
        return expression.name.replace(LIVING, "N")
    if isinstance(expression, Number):
        written = "pi" if expression.value == math.pi else number(expression.value)
        return f"({written})" if expression.value < 0 and context else written
    if table := series_of(expression):
        return table.name
    op, args = expression.op, expression.args
    if op not in BINDING:
        return f"{op}({', '.join(text(argument) for argument in args)})"
    binding = BINDING[op]
    if op in ("neg", "not"):
        written = ("-" if op == "neg" else "not ") + text(args[0], min(binding, BINDING["*"]))
    elif op == "^":
        written = f"{text(args[0], binding + 1)}^{text(args[1], binding)}"
    else:
        written = text(args[0], binding + (op in COMPARISONS))
        for argument in args[1:]:
            if op == "+" and not isinstance(argument, Name | Number) and argument.op == "neg":
                written += f" - {text(argument.args[0], binding + 1)}"
            else:
                written += f" {op} {text(argument, binding + (op != '*'))}"
    return f"({written})" if (BINDING["*"] if op == "neg" else binding) < context else written
