"""Ensembles of the Mesa model. Mesa itself is imported only when one starts."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from abm_epi import limits
from abm_epi.engines.agents.channels import AgentChannels
from abm_epi.engines.base import Chunk, Engine, Options
from abm_epi.engines.features import INDIVIDUAL
from abm_epi.engines.jit.kernel import Kernel, kernel_of
from abm_epi.engines.jump.loop import disturb, fire_once, record_output
from abm_epi.engines.jump.setup import loop_kernels
from abm_epi.engines.program.tables import Kernels
from abm_epi.errors import InputError, SimulationError, quoted
from abm_epi.scenario.scenario import Scenario
from abm_epi.scenario.structure import check_contact_flows
from abm_epi.scenario.system import System

if TYPE_CHECKING:
    from abm_epi.engines.agents.mesa.model import EpidemicModel


@lru_cache(maxsize=8)
def channels_for(system: System, options: Options, meets: bool) -> AgentChannels:
    """Lay out a system once, for all the models that run it."""
    if meets:
        check_contact_flows(system)
    return AgentChannels(system, options, changeable=True, meets=meets)


@dataclass(frozen=True)
class MesaKernels:
    """The event loop's kernels, and those through which the model acts on the counts."""

    loop: Kernels
    fire: Kernel
    disturb: Kernel
    record: Kernel


@lru_cache(maxsize=8)
def kernels_for(channels: AgentChannels) -> MesaKernels:
    """Return them, compiled now if they never were."""
    return MesaKernels(loop_kernels(channels.program), *map(kernel_of, (fire_once, disturb, record_output)))


def model_class(behaviour: type | None) -> "type[EpidemicModel]":
    """Return the model that has a behaviour, which is a subclass of the model or of its agent."""
    from abm_epi.engines.agents.mesa.model import EpidemicModel
    from abm_epi.engines.agents.mesa.person import Person

    if behaviour is None:
        return EpidemicModel
    if isinstance(behaviour, type) and issubclass(behaviour, EpidemicModel):
        return behaviour
    if isinstance(behaviour, type) and issubclass(behaviour, Person):
        return type("EpidemicModel", (EpidemicModel,), {"person": behaviour})
    raise InputError(f"behaviour is {quoted(behaviour)}. Give a subclass of abm_epi.Person or abm_epi.EpidemicModel.")


class _Mesa:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        from abm_epi.engines.agents.mesa.person import Person

        self.scenario, self.options, self.model = scenario, options, model_class(options.behaviour)
        # Compile here, rather than once in each worker.
        own = Options(options.method, None, options.step)
        kernels_for(channels_for(scenario._system, own, self.model.person.meet is not Person.meet))

    def sample(self, chunk: Chunk) -> None:
        for k in range(len(chunk.values)):
            model = self.finished_model(chunk.seed, chunk.first + k)
            finished = model._chunk
            chunk.values[k], chunk.cleared[k] = finished.values[0], finished.cleared[0]
            if chunk.fired is not None and finished.fired is not None:
                chunk.fired[k] = finished.fired[0]
            if chunk.switches is not None and finished.switches is not None:
                chunk.switches[k] = finished.switches[0]
            if chunk.logs is not None:
                chunk.logs.append(model._move_log())

    def finished_model(self, seed: int, run: int) -> "EpidemicModel":
        model = self.model(self.scenario, method=self.options.method, step=self.options.step, rng=seed, run=run)
        try:
            while (day := model.day) < self.scenario.days:
                model.step()
                if model.day == day:
                    raise SimulationError("the model's step() did not advance the day. Call super().step() in it.")
        finally:
            model._release()
        return model


MESA = Engine(
    name="mesa",
    summary="people, one Mesa agent each",
    prepare=_Mesa,
    features=INDIVIDUAL,
    most_people=1_000_000,
    options=frozenset({"method", "step", "behaviour"}),
    workers="processes",
    most_work=limits.MESA_WORK,
    event_cost=lambda system: 5e-5 if system.contacts or system.traits else 2e-5,
    replay=lambda scenario, options, seed, run: _Mesa(scenario, options).finished_model(seed, run)._history(),
)
