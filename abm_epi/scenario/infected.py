"""Which compartments are infected: those on a loop from a contact back to a compartment that drives one."""

from collections.abc import Mapping, Sequence

from abm_epi.model.model import Model
from abm_epi.model.roles import Edges, avoiding, reachable, upstream
from abm_epi.model.transition import Transition
from abm_epi.scenario.trial_states import TrialStates


class FlowGraph:
    """A model's transitions as edges: those that another compartment drives, and the progress that needs none."""

    def __init__(self, model: Model, trials: TrialStates, initial: Mapping[str, float]) -> None:
        self._trials, self._initial = trials, initial
        self.transitions = transitions = model.transitions
        self.drivers = [trials.drivers(t.flow, t.sources) for t in transitions]
        self.driven = [j for j, t in enumerate(transitions) if t.sources and self.drivers[j]]
        self._driven_edges = {edge for j in self.driven for edge in _edges(transitions[j])}
        # The transitions that make each move with nobody else present.
        self._unaided: dict[tuple[str, str], list[Transition]] = {}
        shedding = set()
        for transition, drivers in zip(transitions, self.drivers, strict=True):
            if not transition.sources:
                shedding |= {
                    (x, target) for x in drivers for target in transition.targets if target in model.reservoirs
                }
            elif not drivers or trials.flows_unaided(transition.flow, transition.sources):
                for edge in _edges(transition):
                    self._unaided.setdefault(edge, []).append(transition)
        self._plain = (self._unaided.keys() - self._driven_edges) | shedding
        both = self._unaided.keys() & self._driven_edges
        self.progress: Edges = self._plain | {edge for edge in both if self._is_progress(edge)}

    def _is_progress(self, edge: tuple[str, str]) -> bool:
        """Tell progress from an import, for a move that happens both by contact and without.

        It is progress if its source is filled by an earlier infection: the latent, or the recovered who relapse.
        """
        source, target = edge
        for j in self.driven:
            earlier = self.transitions[j]
            origin = earlier.sources[0]
            onward = avoiding(self._plain, earlier.sources)
            if source in earlier.sources or (origin, source) in self._plain:
                continue
            if source not in reachable(earlier.targets, onward):
                continue
            imports = [e for e in self._unaided.keys() & self._driven_edges if e[0] == origin]
            if source in earlier.targets or source not in reachable(self.drivers[j], onward):
                if not any(self._parameters(edge) & self._parameters(other) for other in imports):
                    return True
                continue
            relapses = not imports and self._initial[origin] > self._initial[source]
            if relapses and self.drivers[j] & reachable([target], onward):
                return True
        return False

    def _parameters(self, edge: tuple[str, str]) -> set[str]:
        return {name for t in self._unaided[edge] for name in self._trials.unaided_parameters(t.flow, t.sources)}

    def infected(self) -> set[str]:
        """Infer the infected compartments."""
        # Reinfection and tracing are driven too, but their source is already on the loop of another transition.
        sick = set().union(*(self._loop([j]) for j in self.driven))
        first = [j for j in self.driven if sick.isdisjoint(self.transitions[j].sources)] or self.driven
        # In a loop through a vector, no one transition closes the loop.
        beyond = [j for j in first if not self._follows_the_others(j, first)]
        chosen = beyond if self._loop(beyond) else first
        # What the infected do on contact, such as superinfection, carries their infection on as progress does.
        infected: set[str] = set()
        while (found := self._loop(chosen, [edge for edge in self._driven_edges if edge[0] in infected])) != infected:
            infected = found
        return infected

    def _follows_the_others(self, position: int, chosen: Sequence[int]) -> bool:
        """Tell whether a transition's source is on a loop of the transitions that have other sources."""
        sources = self.transitions[position].sources
        if not any(source in sources for source, _ in self.progress):
            return False
        others = [j for j in chosen if self.transitions[j].sources != sources]
        return not self._loop(others).isdisjoint(sources)

    def _loop(self, chosen: Sequence[int], further: Edges = ()) -> set[str]:
        """Return the compartments between the targets of some transitions and their drivers.

        A transition that leads to no driver, such as vaccination that follows the deaths, adds no driver of its own.
        """
        barred = {x for j in chosen for x in self.transitions[j].sources}
        edges = avoiding([*self.progress, *further], barred)
        while True:
            entered = reachable((x for j in chosen for x in self.transitions[j].targets), edges)
            loop = (entered & upstream((x for j in chosen for x in self.drivers[j]), edges)) - barred
            kept = [j for j in chosen if loop.intersection(self.transitions[j].targets)]
            if len(kept) == len(chosen):
                return loop
            chosen = kept


def _edges(transition: Transition) -> list[tuple[str, str]]:
    return [(source, target) for source in transition.sources for target in transition.targets]
