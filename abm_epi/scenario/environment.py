"""Compartments that are shed into, such as virus in water. They hold no people, whether or not the model says so."""

from collections.abc import Mapping
from dataclasses import replace

from abm_epi.model.expression import names
from abm_epi.model.model import Model
from abm_epi.model.roles import reachable
from abm_epi.model.transition import Transition
from abm_epi.scenario.infected import FlowGraph
from abm_epi.scenario.trial_states import TrialStates


def without_uptake(model: Model, trials: TrialStates) -> Model:
    """Give back what is shed and then used up in a move, so that in `S + W -> I` it drives the move and S makes it."""
    if all(len(t.sources) < 2 for t in model.transitions):
        return model
    shed = _shed(model, trials) & model.reservoirs
    shed |= {x for t in model.transitions for x in model.reservoirs.intersection(t.targets) if _is_release(t, model)}

    def giving_back(transition: Transition) -> Transition:
        used = [name for name in transition.sources if name in shed]
        if not transition.targets or len(used) == len(transition.sources):
            return transition
        reactants = tuple(item for item in transition.reactants if item[0] not in used)
        products = tuple(item for item in transition.products if item[0] not in used)
        return replace(transition, reactants=reactants, products=products)

    return replace(model, transitions=tuple(map(giving_back, model.transitions)))


def _is_release(transition: Transition, model: Model) -> bool:
    """Tell whether a transition takes people alone, as a cell that bursts does."""
    return bool(transition.sources) and model.reservoirs.isdisjoint(transition.sources)


def unlisted_reservoirs(model: Model, trials: TrialStates, initial: Mapping[str, float]) -> frozenset[str]:
    """Return the compartments that the infected shed into and that infect people, but are not under `reservoirs`."""
    shed = _shed(model, trials) - model.reservoirs - model.dead
    if not shed:
        return frozenset()
    listed = without_uptake(replace(model, reservoirs=model.reservoirs | shed), trials)
    return frozenset(shed & FlowGraph(listed, trials, initial).infected())


def _shed(model: Model, trials: TrialStates) -> set[str]:
    """Return the compartments that others fill without moving there, and the stages that follow, as larvae do eggs."""
    moves = [t for t in model.transitions if len(t.sources) == 1 and t.targets]
    links = {pair for t in moves for x in t.targets for pair in ((t.sources[0], x), (x, t.sources[0]))}
    compartments, found = set(model.compartments), set()
    for arrival in model.transitions:
        if arrival.sources or names(arrival.flow).isdisjoint(compartments):
            continue
        stages = reachable(arrival.targets, links)
        if not (names(arrival.flow) & compartments) - stages:
            continue
        # What multiplies only where it is already, as a predator does, is not shed.
        if trials.vanishes(arrival.flow, *stages) or not trials.drivers(arrival.flow, []) - stages:
            continue
        if not any(trials.drivers(t.flow, t.sources) for t in moves if t.sources[0] in stages):
            found |= stages
    return found
