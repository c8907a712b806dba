"""Small SBML models from a line of text for each element, and libroadrunner's solution of any file."""

import re

import libsbml
import numpy as np
import roadrunner

import abm_epi
from abm_epi.scenario.loading import from_text


def _set(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element


def _math(element, formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    # The parser reads the name pi as the number.
    for node in [tree, *map(tree.getChild, range(tree.getNumChildren()))]:
        if node.getName() == "PI_ID":
            node.setName("pi")
    element.setMath(tree)
    return element


def _values(model, kind, items):
    for item in items.split():
        name, _, value = item.partition("=")
        if kind == "parameter":
            _set(model.createParameter(), Id=name, Constant=False, **({"Value": float(value)} if value else {}))
        elif kind == "size":
            cell = model.getCompartment(name) or model.createCompartment()
            _set(cell, Id=name, Size=float(value), Constant=False)
        else:
            species = _set(model.createSpecies(), Id=name, Compartment="cell", Constant=False)
            _set(species, BoundaryCondition=kind == "boundary", HasOnlySubstanceUnits=kind == "amount")
            _set(species, **{"InitialAmount" if kind == "amount" else "InitialConcentration": float(value or 0)})


def _reaction(model, line):
    sides, law, *local = line.split(":")
    reaction = _set(model.createReaction(), Id=f"r{model.getNumReactions()}", Reversible="<->" in sides, Fast=False)
    for side, create in zip(re.split("<?->", sides), (reaction.createReactant, reaction.createProduct), strict=True):
        for *count, name in filter(None, map(str.split, side.split("+"))):
            reference = _set(create(), Species=name, Stoichiometry=1.0)
            if count and count[0][0].isdigit():
                reference.setStoichiometry(float(count[0]))
            elif count and model.getLevel() == 2:
                _math(reference.createStoichiometryMath(), count[0])
            elif count:
                reference.setId(count[0])
            if model.getLevel() == 3:
                reference.setConstant(False)
    law = _math(reaction.createKineticLaw(), law)
    for name, value in (item.split("=") for item in " ".join(local).split()):
        _set(
            law.createLocalParameter() if model.getLevel() == 3 else law.createParameter(), Id=name, Value=float(value)
        )


def _event(model, line):
    trigger, assignments, *options = line.split(":")
    options = dict(item.split("=") for item in " ".join(options).split())
    event = _set(model.createEvent(), Id=f"e{model.getNumEvents()}", UseValuesFromTriggerTime="late" not in options)
    _math(event.createTrigger(), trigger)
    if model.getLevel() == 3:
        _set(event.getTrigger(), InitialValue="fresh" not in options, Persistent="lapses" not in options)
    for key, create in (("delay", event.createDelay), ("priority", event.createPriority)):
        if key in options:
            _math(create(), options[key])
    for name, formula in (item.split("=", 1) for item in assignments.split(";")):
        _math(event.createEventAssignment(), formula).setVariable(name.strip())


def sbml(lines, level=(3, 1)):
    """Write a model from lines such as `species S=9 I=1`, `rate k = -k` and `event time > 2 : k = 1 : delay=3`."""
    document = libsbml.SBMLDocument(*level)
    model = _set(document.createModel(), Id="test")
    _values(model, "size", "cell=1")
    formulas = {
        "rule": (model.createAssignmentRule, "Variable"),
        "rate": (model.createRateRule, "Variable"),
        "first": (model.createInitialAssignment, "Symbol"),
        "function": (model.createFunctionDefinition, "Id"),
    }
    for line in filter(None, map(str.strip, re.split(r"\n| \| ", lines))):
        kind, _, rest = line.partition(" ")
        if kind in formulas:
            name, formula = rest.split("=", 1)
            _set(_math(formulas[kind][0](), formula), **{formulas[kind][1]: name.strip()})
        elif kind == "event":
            _event(model, rest)
        elif "->" in line:
            _reaction(model, line)
        else:
            _values(model, kind, rest)
    return libsbml.writeSBMLToString(document)


def imported(content):
    return from_text(content, "model.xml")


def error_against_roadrunner(scenario, content, days, points):
    """Return the worst error of any species or varying parameter, as a share of its largest size."""
    runner = roadrunner.RoadRunner(content)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-16
    runner.integrator.maximum_time_step = 0.25
    species = [*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()]
    ids = list(dict.fromkeys(species + [x for x in runner.model.getGlobalParameterIds() if x in scenario.compartments]))
    theirs = runner.simulate(0, days, points + 1, ids)
    ours = abm_epi.simulate(scenario.replace(days=days, every=days / points), "ode")
    errors = []
    for name in ids:
        mine = ours[f"{name}_" if name in ("t", "pi", "after") else name][0]
        # Where libroadrunner divides 0 by 0 in a value that it only reports, ours gives 0.
        known = ~np.isnan(theirs[name])
        assert known[-1] or name not in scenario.compartments
        errors.append(
            np.abs(mine - theirs[name])[known].max(initial=0) / (np.abs(theirs[name][known]).max(initial=0) or 1)
        )
    return float(np.max(errors))


def settings(content):
    """Yield each parameter and starting amount that is a number: its name for --set, and its value."""
    document = libsbml.readSBMLFromString(content)
    for name, (get, _) in _numbers(document.getModel()).items():
        yield name, get()


def with_value(content, name, value):
    """Change a number in the file itself, so that libroadrunner redoes the initial assignments."""
    document = libsbml.readSBMLFromString(content)
    _numbers(document.getModel())[name][1](value)
    return libsbml.writeSBMLToString(document)


def _numbers(model):
    def given(element):
        return not (model.getInitialAssignment(element.getId()) or model.getAssignmentRule(element.getId()))

    found = {p.getId(): (p.getValue, p.setValue) for p in model.getListOfParameters() if given(p)}
    found |= {c.getId(): (c.getSize, c.setSize) for c in model.getListOfCompartments() if given(c) and c.getSize() != 1}
    for species in filter(given, model.getListOfSpecies()):
        if species.isSetInitialAmount():
            found[species.getId()] = species.getInitialAmount, species.setInitialAmount
        elif model.getCompartment(species.getCompartment()).getSize() == 1:
            found[species.getId()] = species.getInitialConcentration, species.setInitialAmount
    for reaction in model.getListOfReactions():
        for local in reaction.getKineticLaw().getListOfParameters():
            name = f"{reaction.getId()}_{local.getId()}"
            found[f"{name}_" if name in found else name] = local.getValue, local.setValue
    return {f"{name}_" if name in ("t", "pi", "after") else name: pair for name, pair in found.items()}
