"""Textbook-like models drawn from a seed, for property tests and for the study of the comparison.

`generate(seed)` is a scenario. `draw(seed)` is the same model before it is built: it says what it is made of,
and `draw(seed).scenario({"recovery": 1.03})` gives it with one transition 3% faster.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm_epi import Scenario


@dataclass(frozen=True)
class Line:
    """A transition with a flow, or with a gamma stay given as its mean and shape."""

    name: str
    source: str
    target: str
    flow: str = ""
    stay: tuple[float, int] | None = None

    def text(self, factor: float = 1.0) -> str:
        """Write it as in a scenario, `factor` times as fast."""
        head = f"{self.name} = {self.source} -> {self.target}"
        if self.stay:
            return f"{head} after gamma(mean={self.stay[0] / factor!r}, shape={self.stay[1]})"
        return f"{head} : {self.flow}" if factor == 1 else f"{head} : {factor!r} * ({self.flow})"


@dataclass
class GeneratedModel:
    """A drawn model, with what its author would know of it. No two transitions share a name."""

    features: set[str] = field(default_factory=set)
    lines: list[Line] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    # With groups, each count is a list.
    initial: dict[str, Any] = field(default_factory=dict)
    # The other keys of the scenario, and those of its [model] table.
    keys: dict[str, Any] = field(default_factory=dict)
    model_keys: dict[str, Any] = field(default_factory=dict)
    # The hosts who have never been infected and can be, by class.
    classes: list[str] = field(default_factory=list)
    # The infected, vectors included.
    infected: list[str] = field(default_factory=list)
    # The transitions whose flows R0 is in proportion to.
    transmissions: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The names of the transitions."""
        return [line.name for line in self.lines]

    def scenario(self, factors: Mapping[str, float] | None = None) -> Scenario:
        """Build it, with the flows of some transitions multiplied. A stay's mean is divided instead."""
        factors = factors or {}
        if unknown := factors.keys() - set(self.names):
            raise KeyError(f"no transition is named {min(unknown)}")
        transitions = [line.text(float(factors.get(line.name, 1))) for line in self.lines]
        model = {"transitions": transitions, **self.model_keys}
        return Scenario(model, parameters=self.parameters, initial=self.initial, **self.keys)


class _Author:
    """Writes one model, part by part. Transmission is set so that R0 is near a drawn value."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.model = GeneratedModel(keys={"title": f"Generated model {seed}"})
        self.size = round(self.between(100, 20_000))
        self.reproduction = self.between(0.7, 1.3) if self.rng.random() < 0.15 else self.between(1.3, 5)
        # The share of the hosts in each susceptible class, and its relative risk.
        self.classes = {"S": (1.0, 1.0)}
        # The weight of each infectious compartment, and the weighted days that a case spends in them.
        self.weights: dict[str, float] = {}
        self.infectious_days = 0.0
        # Where a new case starts, with the chance of each.
        self.entries: dict[str, str] = {}
        self.recovered = ["R"]

    def between(self, low: float, high: float) -> float:
        """Draw a number of three digits, evenly on a log scale."""
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def has(self, feature: str, chance: float) -> bool:
        if self.rng.random() < chance:
            self.model.features.add(feature)
        return feature in self.model.features

    def parameter(self, name: str, low: float, high: float) -> float:
        self.model.parameters[name] = value = self.between(low, high)
        return value

    def add(self, name: str, source: str, target: str, flow: str) -> None:
        self.model.lines.append(Line(name, source, target, flow))

    def stay(self, name: str, source: str, target: str, mean: float) -> None:
        if self.rng.random() < 0.2:
            self.model.features.add("gamma stays")
            self.model.lines.append(Line(name, source, target, stay=(mean, int(self.rng.integers(2, 5)))))
        else:
            self.model.parameters[f"k_{name}"] = float(f"{1 / mean:.3g}")
            self.add(name, source, target, f"k_{name} * {source}")

    @property
    def hosts(self) -> list[str]:
        named = [x for line in self.model.lines for x in (line.source, line.target)]
        return [x for x in dict.fromkeys([*self.classes, *named]) if x not in ("", "D", "Sv", "Ev", "Iv")]

    def write(self) -> GeneratedModel:
        self.susceptible_classes()
        self.course_of_infection()
        force = self.vectors() if self.has("vectors", 0.2) else self.direct_contact()
        self.infections(force)
        self.turnover()
        self.start()
        if self.has("interventions", 0.4):
            self.model.keys["interventions"] = [self.intervention(k) for k in range(self.rng.integers(1, 3))]
        return self.model

    def susceptible_classes(self) -> None:
        if self.has("risk classes", 0.25):
            share = self.between(0.1, 0.4)
            self.classes = {"S": (1 - share, 1.0), "Sh": (share, self.parameter("risk_Sh", 1.5, 5))}
            if self.has("flows between classes", 0.6):
                self.changes_of_risk()
        if self.has("leaky vaccine", 0.25):
            share = self.between(0.1, 0.5) if self.rng.random() < 0.7 else 0.0
            self.classes = {name: (part * (1 - share), risk) for name, (part, risk) in self.classes.items()}
            self.classes["V"] = (share, self.parameter("risk_V", 0.1, 0.6))
            if self.has("ongoing vaccination", 0.5 if share else 1):
                self.parameter("nu", 1e-3, 8e-3)
                self.add("vaccination", "S", "V", "nu * S")
            if self.has("waning vaccine", 0.5):
                self.parameter("omega_V", 2e-3, 1e-2)
                self.add("vaccine_waning", "V", "S", "omega_V * V")
        self.model.classes = list(self.classes)

    def changes_of_risk(self) -> None:
        self.parameter("u", 1e-3, 1e-2)
        self.add("risk_up", "S", "Sh", "u * S")
        self.add("risk_down", "Sh", "S", f"{self.between(2, 8)} * u * Sh")

    def course_of_infection(self) -> None:
        days = self.between(3, 10)
        self.weights, self.infectious_days, self.entries = {"I": 1.0}, days, {"I": ""}
        end = "S" if self.has("no immunity", 0.1) else "R"
        self.recovered = ["R"] if end == "R" else []
        if self.has("two infectious stages", 0.25):
            later = self.between(2, 6)
            self.weights["J"] = self.parameter("w_J", 0.3, 1.5)
            self.infectious_days += self.weights["J"] * later
            self.stay("progression", "I", "J", days)
            self.stay("recovery", "J", end, later)
        else:
            self.stay("recovery", "I", end, days)
        if self.has("deaths", 0.25):
            self.infectious_days /= 1 + days * self.parameter("alpha", 0.003, 0.03)
            self.add("death", "I", "D", "alpha * I")
            self.model.model_keys["dead"] = ["D"]
        if self.has("asymptomatic branch", 0.25):
            share, days = self.parameter("p_A", 0.2, 0.6), self.between(3, 8)
            self.weights["A"] = self.parameter("w_A", 0.2, 0.9)
            self.infectious_days = (1 - share) * self.infectious_days + share * self.weights["A"] * days
            self.entries = {"I": "(1 - p_A) * ", "A": "p_A * "}
            self.stay("clearance", "A", end, days)
        self.model.infected = list(self.weights)
        if self.has("latency", 0.5):
            self.model.infected.append("E")
            if len(self.entries) == 1:
                self.stay("onset", "E", "I", self.between(2, 7))
            else:
                self.parameter("sigma", 0.15, 0.5)
                for target, chance in self.entries.items():
                    self.add(f"onset_{target}", "E", target, f"{chance}sigma * E")
            self.entries = {"E": ""}
        if self.recovered and self.has("silent branch", 0.15):
            self.infectious_days *= 1 - self.parameter("p_Q", 0.1, 0.5)
            self.entries = {x: f"(1 - p_Q) * {chance}" for x, chance in self.entries.items()} | {"Q": "p_Q * "}
            self.stay("silent_recovery", "Q", "R", self.between(3, 8))

    @property
    def infectious(self) -> str:
        terms = [name if name == "I" else f"w_{name} * {name}" for name in self.weights]
        return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"

    @property
    def exposure(self) -> float:
        """R0 in directly transmitted disease when beta is 1."""
        return self.infectious_days * sum(share * risk for share, risk in self.classes.values())

    def direct_contact(self) -> str:
        self.model.parameters["beta"] = float(f"{self.reproduction / self.exposure:.3g}")
        return f"{self.infectious} / N"

    def vectors(self) -> str:
        model = self.model
        ratio, bites = self.between(0.5, 2), self.parameter("beta_v", 0.1, 0.4)
        self.size = min(self.size, 3000)
        death, survival = self.parameter("mu_v", 0.05, 0.12), 1.0
        stages = ["Ev", "Iv"] if self.has("latency in vectors", 0.4) else ["Iv"]
        model.infected += stages
        model.initial["Sv"] = model.parameters["M"] = round(ratio * self.size)
        if self.has("vectors as reservoirs", 0.5):
            model.model_keys["reservoirs"] = ["Sv", *stages]
            hosts = "N"
        else:
            model.parameters["H"] = self.size
            model.transmissions.append("vector_infection")
            hosts = "H"
        self.add("vector_infection", "Sv", stages[0], f"beta_v * Sv * {self.infectious} / {hosts}")
        if "Ev" in stages:
            survival = 1 / (1 + death / self.parameter("sigma_v", 0.1, 0.3))
            self.add("vector_onset", "Ev", "Iv", "sigma_v * Ev")
        self.add("vector_birth", "", "Sv", "mu_v * M")
        for name in ("Sv", *stages):
            self.add(f"death_{name}", name, "", f"mu_v * {name}")
        cycle = self.exposure * bites * ratio * survival / death
        model.parameters["beta"] = float(f"{self.reproduction / cycle:.3g}")
        return f"Iv / {hosts}"

    def transmission(self, name: str, source: str, target: str, flow: str) -> None:
        self.add(name, source, target, flow)
        self.model.transmissions.append(name)

    def infections(self, force: str) -> None:
        model, season = self.model, ""
        if self.has("seasons", 0.2):
            self.parameter("amplitude", 0.1, 0.6)
            season = f"(1 + amplitude * cos(2 * pi * t / {self.rng.choice([30, 90, 365])})) * "
        risks = {name: "" if name == "S" else f"risk_{name} * " for name in self.classes}
        if self.recovered and self.has("reinfection", 0.2):
            self.parameter("risk_R", 0.05, 0.4)
            risks["R"] = "risk_R * "
        for source, risk in risks.items():
            for target, chance in self.entries.items():
                name = f"infection_{source}_{target}" if "infection" in model.names else "infection"
                self.transmission(name, source, target, f"{chance}{risk}beta * {season}{source} * {force}")
        if self.recovered and "vectors" not in model.features and self.has("two strains", 0.2):
            self.second_strain(risks, season)
        if self.has("imports", 0.25):
            model.parameters["eps"] = float(f"{self.between(0.02, 0.5) / self.size:.3g}")
            self.add("importation", "S", next(iter(self.entries)), "eps * S")

    def second_strain(self, risks: dict[str, str], season: str) -> None:
        """Add a strain Y that those who had the first catch less readily, and that protects against both."""
        days = self.between(3, 8)
        beta = self.reproduction * self.between(0.7, 1.3) * self.infectious_days / self.exposure / days
        self.model.parameters["beta_Y"] = float(f"{beta:.3g}")
        self.parameter("escape", 0.2, 0.9)
        for source, risk in (risks | {"R": "escape * "}).items():
            self.transmission(f"second_{source}", source, "Y", f"{risk}beta_Y * {season}{source} * Y / N")
        self.stay("second_recovery", "Y", "Z", days)
        self.model.infected.append("Y")
        self.recovered.append("Z")

    def turnover(self) -> None:
        if self.recovered and self.has("waning", 0.3):
            self.parameter("omega", 0.003, 0.02)
            for name in self.recovered:
                self.add(f"waning_{name}", name, "S", f"omega * {name}")
        if self.has("demography", 0.3):
            self.parameter("mu", 5e-4, 5e-3)
            hosts = self.hosts
            self.add("birth", "", "S", "mu * H" if "H" in self.model.parameters else "mu * N")
            for name in hosts:
                self.add(f"death_{name}", name, "", f"mu * {name}")
        elif (
            "Sh" in self.classes
            and "u" not in self.model.parameters
            and {"waning", "no immunity"} & self.model.features
        ):
            # Otherwise only infection would lead to S, which would be the same model as one of partial immunity.
            self.model.features.add("flows between classes")
            self.changes_of_risk()

    def start(self) -> None:
        model = self.model
        days = int(self.rng.integers(60, 401))
        model.keys |= {"days": days, "every": float(self.rng.choice([0.5, 1, 1, 1, 2, 5, 7]))}
        cases = {"I": min(round(self.between(1, 50)), self.size // 10)}
        if "Y" in model.infected:
            cases["Y"] = min(round(self.between(1, 10)), self.size // 20)
        shares = np.ones(1)
        if "vectors" not in model.features and self.has("groups", 0.25):
            count = int(self.rng.integers(2, 4))
            shares = self.rng.dirichlet(np.full(count, 8))
            # Rows that add up to 1 leave R0 as it was.
            mixing = self.rng.dirichlet(np.ones(count), count) / 2 + np.eye(count) / 2
            model.keys["groups"] = {"names": ["a", "b", "c"][:count], "mixing": mixing.round(2).tolist()}
            model.parameters["beta"] = [round(model.parameters["beta"] * self.between(0.7, 1.3), 4) for _ in shares]
        well = self.size - sum(cases.values())
        counts = {name: [round(well * share * part) for part in shares] for name, (share, _) in self.classes.items()}
        counts |= {name: [count] + [0] * (len(shares) - 1) for name, count in cases.items()}
        model.initial |= {name: values if len(shares) > 1 else values[0] for name, values in counts.items()}

    def intervention(self, position: int) -> dict[str, Any]:
        model, days = self.model, self.model.keys["days"]
        entry: dict[str, Any] = {"name": f"measure_{position + 1}"}
        if self.rng.random() < 0.5:
            model.features.add("by date")
            entry["at"] = round(days * self.rng.uniform(0.05, 0.6), int(self.rng.integers(2)))
            end: Any = entry["at"] + round(days * self.rng.uniform(0.1, 0.3))
        else:
            model.features.add("by condition")
            level = max(round(self.size * self.between(0.005, 0.05)), 6)
            entry["when"], end = f"I > {level}", f"I < {level // 3}"
        effect = str(self.rng.choice(["scale", "set", "move"]))
        model.features.add(effect)
        if effect == "move":
            target = "V" if "V" in self.classes else next(iter(self.recovered), "I")
            amount = {"count": 5} if target == "I" else {"share": self.between(0.1, 0.4)}
            if target == "I" and "when" in entry:
                # Cases added whenever I passes a level would keep it there.
                entry["move"] = {"from": "I", "to": "S", "share": 0.5}
            else:
                entry["move"] = {"from": "S", "to": target, **amount}
            return entry
        factor = self.between(0.3, 0.8) if self.rng.random() < 0.8 else self.between(1.2, 2)
        value = factor if effect == "scale" else float(f"{factor * np.mean(model.parameters['beta']):.3g}")
        return entry | {effect: {"beta": value}} | ({"until": end} if self.rng.random() < 0.6 else {})


def draw(seed: int) -> GeneratedModel:
    """Draw a model. The same seed always gives the same one."""
    return _Author(seed).write()


def generate(seed: int) -> Scenario:
    """Draw a scenario."""
    return draw(seed).scenario()
