"""An intervention that never fires gets a note, wherever the runs are made and however they are kept."""

import json
import warnings
from pathlib import Path

import pytest

import abm_epi
from abm_epi import ScenarioWarning
from abm_epi.ensemble import journal
from abm_epi.views.dispatch import content_of
from tests.support import VARIANTS, model, sir

EARLY = {"name": "early", "when": "I > 20", "scale": {"beta": 0.9}}
IDLE = {"name": "idle", "when": "I > 5000", "scale": {"beta": 0.2}}
SLIP = {"when": "I > 500", "until": 14, "scale": {"beta": 0.2}}


def words(result):
    return " ".join(content_of(result).paragraphs)


def test_the_note_names_only_what_never_fired(engine):
    said = words(engine(sir(300, 10, days=40, interventions=[EARLY, IDLE]), 6))
    assert f"The intervention 'idle' never fired in {'any run' if engine.stochastic else 'the ODE'}." in said


@pytest.mark.parametrize("summary_only", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_runs_that_fired_are_counted_over_blocks_and_saved(tmp_path, monkeypatch, summary_only):
    monkeypatch.setattr(journal, "_WORTH_KEEPING", 0)
    rule = {"when": "X >= 4", "move": {"from": "A", "to": "B", "count": 1}}
    scenario = model("-> X : 1", "A -> B : 0 * A", A=1, B=0, keys={"interventions": [rule]})
    moved = VARIANTS["gillespie"](scenario, 20_000)["B"][:, -1].sum()
    runs = VARIANTS["gillespie"](scenario, 20_000, workers=2, summary_only=summary_only, resume=tmp_path / "job")
    assert runs._fired.tolist() == [moved]
    runs.save(tmp_path / "out")
    assert abm_epi.load_results(tmp_path / "out")._fired.tolist() == [moved]


def test_results_that_do_not_say_get_no_note():
    folders = sorted((Path(__file__).parent.parent / "fixtures" / "format-1").rglob("run.json"))
    assert folders
    for manifest in folders:
        engine = json.loads(manifest.read_bytes())["ensembles"][0]["engine"]
        assert "never fired" not in words(abm_epi.load_results(manifest, engine))


def test_a_comparison_notes_what_is_idle_in_the_runs_or_in_the_ode():
    rare = {"name": "rare", "when": "I > 100", "scale": {"beta": 0.9}}
    found = abm_epi.compare(sir(300, 10, days=60, interventions=[IDLE, rare]), engine="gillespie", runs=100, seed=1)
    assert found.to_dict()["never_fired"] == ["idle"]
    assert "'idle' never fired in any run. The intervention 'rare' never fired in the ODE." in words(found)


@pytest.mark.parametrize("name", ["ode", "tau"])
def test_an_until_that_passes_before_the_trigger_gets_a_warning(name):
    scenario = sir(100_000, 10, interventions=[SLIP])
    with pytest.warns(ScenarioWarning, match="write lasts = 14"):
        VARIANTS[name](scenario, 20)
    assert "lasts = 14" in words(scenario)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        VARIANTS[name](sir(100_000, 10, interventions=[{**SLIP, "until": 60}]), 20)
        VARIANTS[name](sir(100_000, 10, interventions=[{**SLIP, "until": "2020-03-15"}], start="2020-03-01"), 20)


def test_the_command_line_says_so(cli):
    Path("s.toml").write_text(sir(300, 10, interventions=[IDLE]).to_toml())
    for command in ("run", "describe"):
        assert json.loads(cli(command, "s.toml", "--json")[1])["never_fired"] == ["idle"]
