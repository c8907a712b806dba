"""Ourselves and the peers, each on its best footing. Each runs in a process of its own: CONTENDER WORKLOAD."""

import json
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workloads import WORKLOADS, Contender, Workload, timed

Work = Callable[[], Any]


def scenario_of(w: Workload, **keys: Any) -> Any:
    """Return a workload as a scenario."""
    import abm_epi

    initial = {"S": w.susceptible, "I": w.cases, "R": w.removed}
    parameters = {"beta": f"{w.beta} * ({w.season})" if w.season else w.beta, "gamma": w.gamma}
    if w.intervention:
        keys["interventions"] = [w.intervention]
    return abm_epi.Scenario("sir", parameters=parameters, initial=initial, days=w.days, **keys)


def ours(engine: str, **keys: Any) -> Contender:
    """Go through the public call, and read every compartment out."""

    def prepare(w: Workload) -> Work:
        import abm_epi

        scenario = scenario_of(w, **keys)

        def work() -> float:
            runs = abm_epi.simulate(scenario, engine, runs=w.runs, seed=1, workers=1)
            susceptible, _, _ = (runs[name] for name in "SIR")
            return susceptible[:, -1].mean()

        work()  # Compiles, and draws any graph.
        return work

    return prepare


def rebop_inner(w: Workload) -> Work:
    """Skip the xarray wrapper, which costs more than a small run."""
    import rebop

    model = rebop.Gillespie()
    model.add_reaction(w.beta / w.people, ["S", "I"], ["I", "I"])
    model.add_reaction(w.gamma, ["I"], ["R"])
    model.gillespie.set_init({"S": w.susceptible, "I": w.cases, "R": w.removed})
    return lambda: np.mean([model.gillespie.run(w.days, w.days, {}, seed)[1]["S"][-1] for seed in range(w.runs)])


def gillespy2_solver(w: Workload, flags: str = "-O2") -> Work:
    """Use its C++ solvers, compiled beforehand, and with -O2, which it does not ask for itself."""
    import gillespy2

    shim = Path(tempfile.mkdtemp(), "g++")
    shim.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} "$@" {flags}\n')
    shim.chmod(0o755)
    os.environ["PATH"] = os.pathsep.join([str(shim.parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    model = gillespy2.Model()
    for name, count in (("S", w.susceptible), ("I", w.cases), ("R", w.removed)):
        model.add_species(gillespy2.Species(name, count))
    model.add_parameter([gillespy2.Parameter("b", w.beta / w.people), gillespy2.Parameter("g", w.gamma)])
    model.add_reaction(gillespy2.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    model.add_reaction(gillespy2.Reaction("recovery", {"I": 1}, {"R": 1}, rate="g"))
    model.timespan(np.arange(w.days + 1.0))
    solver = (gillespy2.TauLeapingCSolver if w.people > 10**6 else gillespy2.SSACSolver)(model)
    return lambda: np.mean([run["S"][-1] for run in solver.run(number_of_trajectories=w.runs, seed=1)])


def mesa_frames_daily(w: Workload) -> Work:
    """Keep the agents in a Polars frame, and step them a day at a time."""
    import polars as pl
    from mesa_frames import AgentSetPolars, ModelDF

    def work() -> int:
        model = ModelDF(1)
        people = type("People", (AgentSetPolars,), {"step": lambda self: None})(model)
        people.add(
            pl.DataFrame({"unique_id": np.arange(w.people), "state": (np.arange(w.people) < w.cases).astype(np.int8)})
        )
        counts, state = [], pl.col("state")
        for _ in range(w.days):
            counts.append(people.agents.select([(state == k).sum().alias(str(k)) for k in range(3)]).row(0))
            draw, risk = (
                pl.Series(model.random.random(w.people, np.float32)),
                -math.expm1(-w.beta * counts[-1][1] / w.people),
            )
            moves = ((state == 0) & (draw < risk)) | ((state == 1) & (draw < w.gamma))
            people.agents = people.agents.with_columns(state + moves.cast(pl.Int8))
        return counts[-1][0]

    return work


def epiworld_daily(w: Workload) -> Work:
    """Use its own model of each kind, with the graph built beforehand."""
    from epiworldpy import epimodels

    if w.people < 10**6:
        model = epimodels.ModelSIR("sir", w.cases / w.people, w.beta / 10, w.gamma)
        model.agents_bernoulli(w.people, 10 / (w.people - 1))
    else:
        model = epimodels.ModelSIRCONN("sir", w.people, w.cases / w.people, 1, w.beta, w.gamma)
    model.verbose_off()
    return lambda: model.run(w.days, 1).get_db().get_today_total()["counts"][0]


def eon_exact(w: Workload) -> Work:
    """Use fast_SIR, with the graph built beforehand."""
    import EoN
    import networkx as nx

    graph = nx.fast_gnp_random_graph(w.people, 10 / (w.people - 1), seed=1)
    return lambda: EoN.fast_SIR(graph, w.beta / 10, w.gamma, initial_infecteds=range(w.cases), tmax=w.days)[1][-1]


def mesa_daily(w: Workload) -> Work:
    """Write it as Mesa's tutorial would: every agent steps each day, by shuffle_do."""
    import mesa

    class Person(mesa.Agent):
        state = 0

        def step(self) -> None:
            if self.state < 2 and self.random.random() < self.model.chances[self.state]:
                self.model.counts[self.state] -= 1
                self.state += 1
                self.model.counts[self.state] += 1

    def work() -> int:
        model = mesa.Model(rng=1)
        for k in range(w.people):
            Person(model).state = int(k < w.cases)
        model.counts, history = [w.susceptible, w.cases, 0], []
        for _ in range(w.days):
            model.chances = -math.expm1(-w.beta * model.counts[1] / w.people), w.gamma
            model.agents.shuffle_do("step")
            history.append(tuple(model.counts))
        return history[-1][0]

    return work


CONTENDERS: dict[str, Contender] = {
    "gillespie": ours("gillespie"),
    "tau": ours("tau"),
    "agents": ours("agents"),
    "agents on a graph": ours("agents", contacts={"kind": "random", "degree": 10}),
    "mesa": ours("mesa"),
    "rebop": rebop_inner,
    "GillesPy2": gillespy2_solver,
    "GillesPy2, as shipped": lambda w: gillespy2_solver(w, ""),
    "mesa-frames": mesa_frames_daily,
    "epiworldpy": epiworld_daily,
    "EoN": eon_exact,
    "plain Mesa": mesa_daily,
}
# Steps of a day shift the answer a little, and are allowed one point more.
DAILY = ("mesa-frames", "epiworldpy", "plain Mesa")

if __name__ == "__main__":
    workload = WORKLOADS[sys.argv[2]]
    seconds, left = timed(CONTENDERS[sys.argv[1]](workload))
    share = 1 - float(left) / workload.people
    if abs(share - workload.share) > workload.tolerance + 0.01 * (sys.argv[1] in DAILY):
        sys.exit(f"{sys.argv[1]} gives a wrong answer on {sys.argv[2]}: {share:.4f} infected, not {workload.share}")
    print(json.dumps(seconds))
