"""Comparisons and floors of counts, for the ODE and for leaps, which do not go one event at a time."""

from collections.abc import Collection, Iterable

from abm_epi.model.expression import TIME, Call, Expression, Number, call, edges, walk

# Past this many steps, it would be too slow to stop at each, and one step is under 0.1% of the whole.
# It is no whole number, so that a floor held there is never at the edge of a step.
_MOST_STEPS = 1000.5


def to_whole_people(test: Expression, parameters: Collection[str]) -> Expression:
    """Read == between counts as within half a person, since real numbers never meet exactly."""
    if not isinstance(test, Call) or test.names <= {TIME, *parameters}:
        return test
    args = [to_whole_people(argument, parameters) for argument in test.args]
    if test.op in ("==", "!="):
        gap = call("+", args[0], call("neg", args[1]))
        near = call("and", call("<", gap, Number(0.5)), call(">", gap, Number(-0.5)))
        return near if test.op == "==" else call("not", near)
    return call(test.op, *args)


def with_fine_steps_averaged(flow: Expression, counts: Collection[str]) -> Expression:
    """Read a large floor of counts as its mean, x - 1/2, wherever that alters the flow by as small a share.

    So it leaves alone a floor that is subtracted or compared, as in a remainder.
    """
    if not isinstance(flow, Call) or flow.names.isdisjoint(counts):
        return flow
    if flow.op == "floor":
        (inside,), most = flow.args, Number(_MOST_STEPS)
        stepped = call("floor", call("min", inside, most))
        return call("where", call("<", inside, most), stepped, call("+", inside, Number(-0.5)))
    subtracts = any(isinstance(term, Call) and term.op == "neg" for term in flow.args)
    if flow.op not in ("*", "/", "+", "min", "max", "where") or subtracts:
        return flow
    return call(flow.op, *(with_fine_steps_averaged(argument, counts) for argument in flow.args))


def floor_edges(flows: Iterable[Expression], counts: Collection[str]) -> list[Expression]:
    """List the edges that involve a floor. A flow can be the same on both sides of a step that no solver would see."""
    return [
        edge
        for edge in edges(flows, counts)
        if any(isinstance(node, Call) and node.op in ("floor", "mod") for node in walk(edge))
    ]
