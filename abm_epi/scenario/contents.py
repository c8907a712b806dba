"""What the rest of the package needs of a scenario. These are functions, so that they stay out of its public face."""

import copy
from collections.abc import Mapping
from datetime import date
from typing import Any

from abm_epi.model.model import Model
from abm_epi.scenario.scenario import Scenario
from abm_epi.scenario.schema import ScenarioTable
from abm_epi.scenario.system import System


def system_of(scenario: Scenario) -> System:
    """Return what a scenario resolves to."""
    return scenario._system


def table_of(scenario: Scenario) -> ScenarioTable:
    """Return a scenario's keys, checked."""
    return scenario._table


def model_of(scenario: Scenario) -> Model:
    """Return a scenario's model as it was written, with no groups."""
    return scenario._model


def date_of(scenario: Scenario, day: float) -> date | None:
    """Return the date of a day, if the scenario has a start and the calendar reaches that far."""
    return scenario._date(day)


def from_saved_keys(keys: Mapping[str, Any]) -> Scenario:
    """Build a scenario from keys that were checked before, without warning of anything again."""
    return Scenario._from(keys, "")


def with_keys(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return a copy with some keys changed, as `replace` does, without warning of anything."""
    return scenario._changed(changes)


def with_system(scenario: Scenario, system: System) -> Scenario:
    """Return a scenario that runs as another system."""
    changed = copy.copy(scenario)
    changed._system = system
    return changed
