import libsbml
import numpy as np
import pytest
import roadrunner

import abm_epi
from abm_epi import InputError, UnsupportedError
from analysis import dsmts
from tests.support import VARIANTS, model, sir

AWKWARD = model(
    "time = S -> I : λ * S * max(I, 0.5) / N * (1 + 0.3 * sin(t)) * where(t > 5, 0.8, 1)",
    "I -> : lambda * sqrt(I) * abs(log(2 + I))",
    parameters={"λ": 0.9, "lambda": 0.01},
    S=990,
    I=10,
    days=30,
)
SETS = [{"at": 20, "until": 25, "set": {"beta": 0.6}}, {"at": 10, "set": {"beta": 0.1}}]
SCENARIOS = {
    "awkward": AWKWARD,
    "two sets": sir(cases=20, days=60, interventions=SETS),
    "paraguay": abm_epi.load("paraguay"),
    "measures": abm_epi.load("tacna-measures"),
    "brake": abm_epi.load("tacna-measures", "emergency-brake"),
    "variant": abm_epi.load("second-variant"),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_export_is_valid_and_gives_the_same_ode_in_libroadrunner(name):
    scenario = SCENARIOS[name]
    document = libsbml.readSBMLFromString(scenario.to_sbml())
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()
    runner = roadrunner.RoadRunner(scenario.to_sbml())
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
    theirs = runner.simulate(0, scenario.days, len(scenario.times), list(scenario.compartments))
    ode = VARIANTS["ode"](scenario)
    for compartment in scenario.compartments:
        # At the instant of a move, libroadrunner reports the state before it.
        kept = scenario.times != 200
        ours = ode[compartment][0]
        np.testing.assert_allclose(theirs[compartment][kept], ours[kept], atol=1e-5 * ours.max())


@pytest.fixture
def imported(tmp_path):
    def load(text):
        (tmp_path / "model.xml").write_text(text, encoding="utf-8")
        return abm_epi.load(tmp_path / "model.xml")

    return load


@pytest.mark.parametrize("name", ["awkward", "paraguay", "measures", "variant"])
def test_a_round_trip_keeps_the_model(imported, name):
    scenario = SCENARIOS[name]
    back = imported(scenario.to_sbml())
    assert (back.days, back.start, back.population) == (scenario.days, scenario.start, scenario.population)
    for compartment in scenario.compartments:
        np.testing.assert_allclose(*(VARIANTS["ode"](s)[compartment] for s in (back, scenario)), rtol=1e-6, atol=1e-4)


def edited(change):
    document = libsbml.readSBMLFromString(model("r = A -> B : k * A", parameters={"k": 1}, A=100).to_sbml())
    change(document.getModel())
    return libsbml.writeSBMLToString(document)


def with_math(element, formula):
    element.setMath(libsbml.parseL3Formula(formula))
    return element


def test_functions_initial_assignments_and_reversible_laws_import(imported):
    def change(sbml):
        with_math(sbml.createFunctionDefinition(), "lambda(x, y, x * y)").setId("times2")
        with_math(sbml.createInitialAssignment(), "300 * k").setSymbol("A")
        sbml.getReaction(0).setReversible(True)
        with_math(sbml.getReaction(0).getKineticLaw(), "place * (times2(k, A) - 2 * B)")

    scenario = imported(edited(change)).replace(days=20)
    assert len(scenario.transitions) == 2
    assert VARIANTS["ode"](scenario)["A"][0, -1] == pytest.approx(200)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: with_math(m.createRateRule(), "1").setVariable("A"), "changes A, which has a rule"),
        (lambda m: with_math(m.createAlgebraicRule(), "k - 1"), "an algebraic rule"),
        (lambda m: with_math(m.createConstraint(), "A > 1"), "a constraint"),
        (lambda m: m.getReaction(0).setFast(True), "a fast reaction"),
        (lambda m: m.getReaction(0).getProduct(0).unsetStoichiometry(), "stoichiometry"),
        (lambda m: with_math(m.getReaction(0).getKineticLaw(), "delay(A, 2)"), "function delay"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(imported, change, message):
    with pytest.raises(UnsupportedError, match=f"model.xml.*{message}"):
        imported(edited(change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<sbml>", "not valid XML"),
        ("<html></html>", "not valid SBML"),
        ("<a>" * 999, "limit of 200"),
        ("<!DOCTYPE a []><a/>", "DOCTYPE"),
    ],
    ids=["cut short", "other", "deep", "doctype"],
)
def test_other_xml_is_refused(imported, text, message):
    with pytest.raises(InputError, match=message):
        imported(text)


@pytest.mark.parametrize(("encoding", "title"), [("GBK", "武汉"), ("ISO-8859-2", "Łódź"), ("UTF-16", "Asunción")])
def test_a_declared_encoding_is_heeded(tmp_path, encoding, title):
    content = sir(title=title).to_sbml().replace("UTF-8", encoding)
    (tmp_path / "model.xml").write_bytes(content.encode(encoding))
    assert abm_epi.load(tmp_path / "model.xml").title == title


def test_an_empty_file_is_called_empty(imported):
    with pytest.raises(InputError, match="the file is empty"):
        imported("")


def test_the_command_converts_both_ways(cli):
    assert (
        cli("sbml", "tacna-sir", "--out", "t.xml")[0] == cli("sbml", "t.xml", "--days", 150, "--out", "t.toml")[0] == 0
    )
    assert abm_epi.Theory(abm_epi.load("t.toml")).peak == pytest.approx(58_294, abs=1)
    assert cli("sbml", "village", "--out", "t.xml")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("case", dsmts.CASES)
@pytest.mark.parametrize("name", ["gillespie", "tau"])
def test_dsmts(data, case, name):
    first, second = dsmts.seeds(case)
    assert not dsmts.misses(data / "dsmts", case, name, first) or not dsmts.misses(data / "dsmts", case, name, second)


@pytest.mark.parametrize("name", ["gillespie", "tau"])
def test_dsmts_catches_a_rate_3_percent_off(data, name):
    assert dsmts.misses(data / "dsmts", 1, name, 1, parameters={"Lambda": 0.103})


def test_level_2_files_read_like_level_3(data):
    for folder in sorted((data / "dsmts").glob("000*")):
        old, new = (abm_epi.load(next(folder.glob(f"*{level}.xml"))) for level in ("l2v4", "l3v1"))
        keys = old.to_dict()
        if folder.name == "00033":
            # In Level 2 a trigger that starts true does not fire, and the Level 3 file says that it does.
            assert keys["interventions"][0].pop("until") == "t <= 0 and initial(P2) > 30"
        assert keys == new.to_dict()
