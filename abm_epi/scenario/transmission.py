"""Which transitions come from contact with the infectious, and which of them are new infections."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from abm_epi.errors import InputError, at, listed, quoted, unknown
from abm_epi.model.expression import ZERO, Expression, names, total
from abm_epi.model.head_counts import Counts, with_own_counts
from abm_epi.model.identities import RandomPoints
from abm_epi.model.model import Model
from abm_epi.model.parser import base_of, normal
from abm_epi.model.roles import Roles, avoiding, reachable, upstream
from abm_epi.model.routes import Parts, met_in, slope, split_by_route
from abm_epi.model.split_moves import SplitMoves, split_moves
from abm_epi.model.transition import Transition, arrow, parse_arrow
from abm_epi.scenario.environment import unlisted_reservoirs, without_uptake
from abm_epi.scenario.infected import FlowGraph
from abm_epi.scenario.trial_states import TrialStates


def declared_contacts(written: Model, labels: Sequence[str] | None) -> dict[str, set[int]] | None:
    """Return the lines that each entry of `contacts` under [model] names."""
    if labels is None:
        return None
    lines = {}
    with at("model", "contacts"):
        for label in labels:
            wanted = arrow(*parse_arrow(normal(label))) if "->" in label else normal(label).strip()
            lines[label] = {t.line for t in written.transitions if wanted and wanted in (t.name, t.arrow)}
            if not lines[label]:
                raise InputError(unknown("transition", wanted, (t.label for t in written.transitions)))
    return lines


class Transmission:
    """Works out the roles, and marks the own counts in the flows that pass infection on.

    Attributes:
        model: The model, with those flows marked.
        roles: What was found.
        split: The moves that are written as a loss and a gain.
    """

    def __init__(
        self, given: Model, trials: TrialStates, initial: Mapping[str, float], declared: Mapping[str, set[int]] | None
    ) -> None:
        # Roles are read from the moves that people make, however the transitions spell them.
        self.split = split_moves(given, trials.numbers)
        joined = replace(given, transitions=self.split.joined(given.transitions))
        model = without_uptake(joined, trials)
        losses = set(self.split.losses.values())
        self._trials, self._model, self._transitions = trials, model, model.transitions
        self._graph = graph = FlowGraph(model, trials, initial)
        self._infected = infected = frozenset(graph.infected() if model.infected is None else model.infected)
        gaining = [j for j in range(len(model.transitions)) if self._gain(j, infected - model.reservoirs) > 0]
        entering = [j for j in range(len(model.transitions)) if self._gain(j, infected) > 0]
        exposed = frozenset(x for j in entering for x in model.transitions[j].sources) - infected
        self._susceptible = frozenset(x for j in gaining for x in self._people_moved(j)) - infected
        subtracted = frozenset(
            x for j in gaining for x in trials.subtracted(model.transitions[j].flow, model.transitions[j].sources)
        )
        self._counts = Counts(
            frozenset(model.compartments), tuple(trials.populations.items()), exposed, infected | subtracted
        )
        # An arrival from outside counts only if the infected cause it, as in `-> I : beta * I`.
        self._new = {j for j in gaining if model.transitions[j].sources or self._routes(j, infected)}
        self._infectious = frozenset(x for j in self._new for x in graph.drivers[j] & infected)
        self._within = avoiding(graph.progress, set(model.compartments) - infected)

        named = set().union(*declared.values()) if declared else set()
        caused = {j for j in self._new if graph.drivers[j] & infected}
        vertical = {j for j in caused if self._is_birth(j) and model.transitions[j].line not in named}
        self._transmitting = caused - vertical
        possible = {j for j in range(len(model.transitions)) if j not in self._new and self._rises_with_prevalence(j)}
        further = {j for j in possible if model.transitions[j].line in named or self._is_contact(j)}
        further |= {loss for gain, loss in self.split.losses.items() if gain in self._transmitting | further}
        contacts = self._transmitting | further
        self._check_declared(declared or {}, contacts)
        undecided = {j for j in possible - further if declared is None and self._may_be_contact(j)}
        silent = {j for j in further if self._is_silent_branch(j)}
        blended = {j for j in silent if self._has_other_moves(j)}

        self.roles = Roles(
            self._susceptible,
            infected,
            self._infectious,
            infections=frozenset((self._new | (silent - blended)) - losses),
            contacts=frozenset(contacts),
            vertical=frozenset(vertical),
            undecided=frozenset(undecided),
            subtracted=subtracted - self._infectious,
            unlisted=unlisted_reservoirs(joined, trials, initial),
        )
        marked = contacts | {j for j in entering if graph.drivers[j]}
        transitions = (replace(t, flow=self._marked(j)) if j in marked else t for j, t in enumerate(given.transitions))
        self.model = replace(given, transitions=tuple(transitions))

    def _gain(self, j: int, compartments: Collection[str]) -> int:
        return sum(step for name, step in self._transitions[j].change.items() if name in compartments)

    def _people_moved(self, j: int) -> list[str]:
        return [name for name in self._transitions[j].sources if name not in self._model.reservoirs]

    def _marked(self, j: int) -> Expression:
        transition = self._transitions[j]
        source = min((name for name in transition.sources if name in self._counts.infected), default=None)
        return with_own_counts(transition.flow, source, self._counts)

    def _parts(self, j: int) -> Parts:
        return split_by_route(self._marked(j), self._infectious)

    def _routes(self, j: int, among: frozenset[str]) -> set[str]:
        """Return those of some compartments with whose count a flow grows. Passing a threshold is not growing."""
        flow = self._marked(j)
        if not met_in(flow, among):
            return set()
        points = RandomPoints(self._counts.compartments)
        return {x for x in split_by_route(flow, among) if x and np.any(points.value(slope(flow, x)) > 0)}

    def _contact_term(self, j: int) -> Expression:
        return total(part for route, part in self._parts(j).items() if route)

    def _rises_with_prevalence(self, j: int) -> bool:
        """Tell whether a flow has a term that could come from contact. Reservoirs are fed, and meet nobody."""
        transition = self._transitions[j]
        if transition.stay or not self._infectious or not names(transition.flow) - self._trials.parameters:
            return False
        if self._people_moved(j) or (not transition.sources and self._copies_an_infection(j)):
            return bool(self._routes(j, self._infectious))
        return False

    def _copies_an_infection(self, j: int) -> bool:
        """Tell whether a flow from nowhere counts contacts, as a tally does: it needs both parties to one."""
        transition = self._transitions[j]
        if not self._infected.isdisjoint(transition.targets) or not self._graph.drivers[j] & self._infectious:
            return False
        return self._trials.vanishes(transition.flow, *self._susceptible)

    def _is_birth(self, j: int) -> bool:
        """Tell vertical transmission from a model that leaves out the susceptible, or those of a vector."""
        transition = self._transitions[j]
        if transition.sources or not any(not t.sources and self._susceptible & {*t.targets} for t in self._transitions):
            return False
        own_kind = reachable(transition.targets, self._within) | upstream(transition.targets, self._within)
        return self._graph.drivers[j] & self._infected <= own_kind and self._graph.drivers[j] <= self._infected

    def _is_contact(self, j: int) -> bool:
        if not self._transitions[j].sources or self._is_reinfection(j):
            return True
        term = self._contact_term(j)
        alike = (
            k for k in self._transmitting if names(self._transitions[k].flow) & names(term) & self._trials.parameters
        )
        return any(self._trials.share_a_rate(term, self._contact_term(k)) for k in alike)

    def _is_reinfection(self, j: int) -> bool:
        """Tell whether the infected, on meeting the infectious, move on to where they are or will be infectious.

        Tracing is not that: it is driven only by those who were infectious in another compartment before.
        """
        transition = self._transitions[j]
        if not self._may_be_contact(j) or self._infectious.isdisjoint(reachable(transition.targets, self._within)):
            return False
        before = [(source, target) for source, target in self._within if source not in self._infectious]
        first = reachable((x for k in self._new for x in self._transitions[k].targets), before)
        return not first.isdisjoint(self._routes(j, self._infectious))

    def _may_be_contact(self, j: int) -> bool:
        """Tell whether others drive a flow. One that grows only with its own source is crowding."""
        return not self._routes(j, self._infectious) <= set(self._transitions[j].sources)

    def _is_silent_branch(self, j: int) -> bool:
        """Tell whether a contact infects the susceptible, though it leads to nothing infectious.

        It does not if they are only set aside and come back, as traced contacts do, by a way that no case takes.
        """
        transition, progress = self._transitions[j], self._graph.progress
        if self._susceptible.isdisjoint(transition.sources) and not self._is_spillover(j):
            return False
        after_illness = reachable(self._infected, avoiding(progress, self._susceptible))
        exits = {target for source, target in progress if source in transition.targets} - self._model.dead
        no_immunity = any(source in self._infected and target in self._susceptible for source, target in progress)
        set_aside = exits and exits <= self._susceptible and after_illness.isdisjoint(transition.targets)
        return no_immunity or not set_aside

    def _is_spillover(self, j: int) -> bool:
        """Tell whether a move is in a species that passes nothing on, as people with rabies do not."""
        pairs = [(x, y) for t in self._transitions for x in t.sources for y in t.targets if y not in self._model.dead]
        species = reachable(self._transitions[j].sources, [*pairs, *((y, x) for x, y in pairs)])
        return bool(self._transitions[j].targets and species) and species.isdisjoint(self._infected)

    def _has_other_moves(self, j: int) -> bool:
        """Tell whether a flow has a term without contact, such as vaccination, where the infections have no import."""
        beside = (k for k in self._new if self._transitions[k].sources == self._transitions[j].sources)
        return self._parts(j).get(None, ZERO) != ZERO and not any(None in self._parts(k) for k in beside)

    def _check_declared(self, declared: Mapping[str, set[int]], contacts: set[int]) -> None:
        lines = {self._transitions[j].line for j in contacts}
        for label, named in declared.items():
            if not named & lines:
                raise InputError(
                    f"{quoted(label)} cannot come from contact: it moves no people at a rate that grows with the "
                    "infectious. Leave it out, or say who is infected with `infected`.",
                    ("model", "contacts"),
                )


def assumptions(written: Model, model: Model, roles: Roles, split: SplitMoves) -> list[str]:
    """Say what was assumed of the flows that leave room for doubt."""

    def labels(positions: Collection[int]) -> list[str]:
        lines = sorted({model.transitions[j].line for j in positions})
        return list(dict.fromkeys(written.transitions[line].label for line in lines))

    found = []
    if doubtful := labels(roles.undecided):
        entries = ", ".join(f'"{label}"' for label in doubtful)
        found.append(
            f"the flow of {listed(doubtful)} grows with the infectious, and is taken as a response to prevalence: "
            "it is not counted as an infection, and skips `mixing` and the contact graph. If it comes from contact, "
            "as spillover to another species does, write "
            f"contacts = [{entries}] under [model]. If not, write contacts = []."
        )
    uncounted = [
        j
        for j in roles.contacts - roles.infections
        if roles.susceptible.intersection(model.transitions[j].sources)
        and None in split_by_route(model.transitions[j].flow, roles.infectious)
    ]
    if blended := labels(uncounted):
        found.append(
            f"the flow of {listed(blended)} has a term from contact and a term without, so its events are not "
            "counted as infections. Give each term a line of its own."
        )
    if roles.unlisted:
        found.append(unlisted_message(roles.unlisted))
    return found + _of_split_moves(written, model, roles, split)


def unlisted_message(compartments: Collection[str]) -> str:
    """Say how to list the reservoirs that a model counts as people."""
    shown = sorted({base_of(name) for name in compartments})
    entries = ", ".join(f'"{name}"' for name in shown)
    return (
        f"{listed(shown)} looks like a reservoir, such as virus in water: the infected add to it, and it infects "
        f"others. But it is counted as people. Add {entries} to `reservoirs` under [model]; or, if people move "
        "there, write that as one transition."
    )


def _of_split_moves(written: Model, model: Model, roles: Roles, split: SplitMoves) -> list[str]:
    read = {name for t in model.transitions for name in (*names(t.flow), *t.sources)}

    def matters(gain: int, loss: int) -> bool:
        """Tell whether the reading changes a role, or stands in for taking the gain as a tally."""
        (source,), (target,) = model.transitions[loss].sources, model.transitions[gain].targets
        may_be_tally = source in roles.infected and target not in read and target not in model.dead
        missed = gain in split.partial and target in read and target not in roles.susceptible
        return target in roles.infected or gain in roles.contacts or may_be_tally or missed

    def pairs(losses: Mapping[int, int]) -> list[tuple[Transition, Transition]]:
        kept = [(loss, gain) for gain, loss in losses.items() if matters(gain, loss)]
        lines = sorted({(model.transitions[k].line, model.transitions[j].line) for k, j in kept})
        return [(written.transitions[loss], written.transitions[gain]) for loss, gain in lines]

    found = []
    if moves := [f"{loss.sources[0]} -> {gain.targets[0]}" for loss, gain in pairs(split.losses)]:
        found.append(
            f"a loss and a matching gain are read as a move, for contacts and R0: {listed(dict.fromkeys(moves))}. "
            "Random runs still make them separate events, so write each move as one transition. If a gain is only "
            "a tally, list its compartment in `reservoirs` under [model], which keeps it out of N."
        )
    for loss, gain in pairs(split.partial):
        found.append(
            f"one term of the flow of `{gain.arrow}` matches `{loss.arrow}`, but is not read as a move, and so as no "
            f"contact. Give it a line of its own, as {loss.sources[0]} -> {gain.targets[0]}."
        )
    return found
