"""Contact graphs, as arrays of neighbours."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm_epi.arrays import Floats, Ids, Ints
from abm_epi.data.edges import EdgeList
from abm_epi.scenario.schema import ContactsTable


@dataclass(frozen=True)
class Graph:
    """Person i's neighbours are `neighbours[starts[i]:starts[i + 1]]`."""

    starts: Ints
    neighbours: Ids
    # The running total of the weights, in the same order; None if they are all 1.
    cumulative: Floats | None

    @cached_property
    def strength(self) -> Floats:
        """Each person's weight of contacts, as a multiple of the mean."""
        ends = self.starts if self.cumulative is None else np.append(0.0, self.cumulative)[self.starts]
        return np.diff(ends) * ((len(ends) - 1) / max(float(ends[-1]), 1e-300))


def draw_graph(contacts: ContactsTable, people: int, rng: np.random.Generator) -> Graph:
    """Make the graph that a scenario asks for."""
    from scipy.sparse import coo_array

    given = contacts.graph if isinstance(contacts.graph, EdgeList) else None
    pairs = given.pairs if given else _MAKERS[contacts.kind](contacts, people, rng).astype(np.int32).reshape(-1, 2)
    weighted = given is not None and np.ptp(given.weights) > 0
    weights = given.weights if given and weighted else np.ones(len(pairs), np.int8)
    matrix = coo_array((np.tile(weights, 2), (pairs.T.ravel(), pairs.T[::-1].ravel())), (people, people)).tocsr()
    return Graph(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.cumsum() if weighted else None
    )


def _random(contacts: ContactsTable, people: int, rng: np.random.Generator) -> Ints:
    """Erdős and Rényi's graph. NetworkX makes it too, but some forty times more slowly."""
    possible = people * (people - 1) // 2
    chosen = rng.choice(possible, rng.binomial(possible, (contacts.degree or 0) / (people - 1)), False, shuffle=False)
    later = ((1 + np.sqrt(1 + 8.0 * chosen)) / 2).astype(np.int64)
    later -= later * (later - 1) // 2 > chosen
    return np.column_stack([later, chosen - later * (later - 1) // 2])


def _from_networkx(contacts: ContactsTable, people: int, rng: np.random.Generator) -> Ints:
    """Watts and Strogatz's small world, or Barabási and Albert's preferential attachment."""
    import networkx as nx

    degree, seed = int(contacts.degree or 0), int(rng.integers(2**63))
    if contacts.kind == "small-world":
        return np.array(nx.watts_strogatz_graph(people, degree, contacts.rewire, seed).edges)
    return np.array(nx.barabasi_albert_graph(people, degree // 2, seed).edges)


def _households(contacts: ContactsTable, people: int, rng: np.random.Generator) -> Ints:
    """Consecutive people share a home; the last home takes whoever is left."""
    if isinstance(contacts.size, list):
        sizes = 1 + rng.choice(len(contacts.size), people, p=np.divide(contacts.size, sum(contacts.size)))
    else:
        sizes = np.full(people, int(contacts.size or 0))
    homes = np.searchsorted(sizes.cumsum(), np.arange(people), side="right")
    firsts = {gap: np.flatnonzero(homes[gap:] == homes[:-gap]) for gap in range(1, max(min(sizes.max(), people), 2))}
    return np.vstack([np.column_stack([first, first + gap]) for gap, first in firsts.items()])


def grid_width(people: int) -> int:
    """Return the width of the square that holds everyone, row by row."""
    return math.isqrt(max(people - 1, 0)) + 1


def _grid(contacts: ContactsTable, people: int, rng: np.random.Generator) -> Ints:
    width, everyone = grid_width(people), np.arange(people)
    pairs = []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))[: int(contacts.degree or 0) // 2]:
        other, column = everyone + down * width + across, everyone % width + across
        pairs.append(np.column_stack([everyone, other])[(other < people) & (column >= 0) & (column < width)])
    return np.vstack(pairs)


_MAKERS = {
    "random": _random,
    "small-world": _from_networkx,
    "scale-free": _from_networkx,
    "households": _households,
    "grid": _grid,
}
