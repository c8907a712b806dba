"""The parts that compartments and transitions play in an epidemic."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

Edges = Collection[tuple[str, str]]


@dataclass(frozen=True)
class Roles:
    """Compartments go by name, and transitions by position. Reservoirs can be infected and infectious too."""

    susceptible: frozenset[str]
    infected: frozenset[str]
    infectious: frozenset[str]
    # New cases: imports, and branches that never become infectious, are among them. Superinfection is not.
    infections: frozenset[int]
    # Those with a term that comes from contact with the infectious. Mixing and the graph apply to it.
    contacts: frozenset[int] = frozenset()
    # Births of infected people to infected parents: infections with an infector, but with no contact.
    vertical: frozenset[int] = frozenset()
    # Those that may as well be a response to prevalence, and are taken for one since the model does not say.
    undecided: frozenset[int] = frozenset()
    # What a force of infection takes away from the infectious, as Q in beta * (I - Q). It is mixed as they are.
    subtracted: frozenset[str] = frozenset()
    # Compartments that carry the infection as water does, but are not listed under `reservoirs`.
    unlisted: frozenset[str] = frozenset()


def reachable(start: Iterable[str], edges: Edges) -> set[str]:
    """Return `start` and everything downstream of it."""
    onward: dict[str, list[str]] = {}
    for source, target in edges:
        onward.setdefault(source, []).append(target)
    found = set(start)
    frontier = list(found)
    while frontier:
        fresh = set(onward.get(frontier.pop(), ())) - found
        found |= fresh
        frontier += fresh
    return found


def upstream(end: Iterable[str], edges: Edges) -> set[str]:
    """Return `end` and everything that leads to it."""
    return reachable(end, [(target, source) for source, target in edges])


def avoiding(edges: Edges, barred: Collection[str]) -> Edges:
    """Leave out the edges that touch some compartments."""
    return [(source, target) for source, target in edges if source not in barred and target not in barred]
