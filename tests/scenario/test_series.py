"""[series]: its keys, its files, and its way through presets, overrides and saved results."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm_epi
from abm_epi import InputError, ScenarioWarning, UnsupportedError
from abm_epi.engines.program.codegen import Listing
from abm_epi.engines.program.operations import bound_look_up, look_up
from abm_epi.engines.program.tape import Tape
from abm_epi.model.calculus import derivative
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import Series
from tests.support import VARIANTS, model, sir

HEAD = 'start = 2020-03-01\ndays = 30\n[model]\ntransitions = ["-> X : m"]\n[series.m]\n'
STEPS = {"days": [0, 10, 20], "values": [1, 0.4, 0.8]}


def arrivals(series, **keys):
    return model("-> X : m", days=30, keys={"series": {"m": series}, **keys})


def total(scenario):
    return VARIANTS["ode"](scenario)["X"][0, -1]


def from_file(folder, content, keys="", preset=None):
    (folder / "m.csv").write_text(content)
    (folder / "s.toml").write_text(f'{HEAD}file = "m.csv"\n{keys}')
    return abm_epi.load(folder / "s.toml", preset)


tables = st.dictionaries(st.integers(-20, 20), st.floats(-9, 9), min_size=1)


@given(tables, st.booleans(), st.floats(-25, 25), st.floats(0, 30))
def test_every_look_up_agrees_with_a_plain_one(rows, lines, start, width):
    days = sorted(rows)
    values = [rows[day] for day in days]
    tape, table = Tape((), {}), Series.of("m", days, values, lines)
    tape.add(Series.of("other", [0, 1], [5, 6], False).now)
    offset = tape.values[tape.operations[tape.add(table.now)][1][1]]
    times = np.array([start, start + width, *(day for day in days if start <= day <= start + width)])
    held = [rows[max((day for day in days if day <= t), default=days[0])] for t in times]
    plain = np.interp(times, days, values) if lines else held
    by_kernel = [look_up(tape.series, t, offset) for t in times]
    assert by_kernel == pytest.approx(plain, abs=1e-12)
    assert evaluate(table.now, {"t": times}).tolist() == by_kernel
    assert bound_look_up(tape.series, start, start + width, offset) == (min(by_kernel), max(by_kernel))


def test_the_slope_of_lines():
    slope = derivative(Series.of("m", [0, 2, 6], [1, 5, 3], lines=True).now, "t")
    assert evaluate(slope, {"t": np.array([-1, 1, 3, 7])}).tolist() == [0, 2, -0.5, 0]


def test_generated_code_does_not_depend_on_the_table():
    def statements(size):
        tape = Tape((), {})
        outputs = [tape.add(Series.of(name, range(size), np.arange(size) + size, size > 5).now) for name in "ab"]
        return Listing(tape, outputs).statements

    assert statements(2) == statements(3650)


def test_dates_count_from_the_start_and_may_come_before_it():
    series = {"dates": ["2020-02-01", date(2020, 3, 11)], "values": [2, 5]}
    assert total(arrivals(series, start="2020-03-01")) == pytest.approx(2 * 10 + 5 * 20)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("day,m\n0,1\n10,0.4\n20,0.8\n", ""),
        ("Fecha;Otra;Movilidad\n21/03/2020;7;0,8\n01/03/2020;7;1\n11/03/2020;7;0,4\n", 'column = "movilidad"'),
        ("date,m\n03/01/2020,1\n03/11/2020,0.4\n03/21/2020,0.8\n", 'dates = "month-first"'),
        ("day,place,m\n0,a,1\n0,b,9\n10,a,0.4\n20,a,0.8\n", 'where = { place = "a" }'),
        ("place,2020-03-01,2020-03-11,2020-03-21\na,1,0.4,0.8\nb,9,9,9\n", 'column = "a"'),
    ],
)
def test_a_series_from_a_file(tmp_path, content, keys):
    assert total(from_file(tmp_path, content, keys)) == pytest.approx(22)


def test_a_row_with_no_value_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(ScenarioWarning, match="line 3"):
        assert total(from_file(tmp_path, "day,m\n0,1\n5,NA\n10,2\n")) == pytest.approx(50)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("day,a,b\n0,1,2\n5,1,2\n", "", "give the `column`.*'a' or 'b'"),
        ("day,a,b\n0,1,2\n5,1,2\n", 'column = "c"', "unknown column"),
        ("day,m\n0,1\n0,2\n", "", r"m.csv:3.*also on line 2"),
        ("day,m\n0,1\n1,low\n2,3\n", "", r"m.csv:3.*not a number"),
        ("date,m\n01/03/2020,1\n02/03/2020,2\n", "", 'dates = "day-first"'),
        ("place,m\na,1\nb,2\n", "", "no column of dates"),
        ("day,m\n0,1\n", "values = [1]", "either a `file`"),
        ("day,m\n0,1\n", 'colum = "m"', "Did you mean 'column'"),
    ],
)
def test_mistakes_in_files(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, content, keys)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"days": [0, 1], "values": [1]}, "1 values for 2 days"),
        ({"days": [0, 5, 5], "values": [1, 2, 3]}, "rising order"),
        ({"values": [1]}, "either days"),
        ({"days": [0]}, "values: this is missing"),
        ({"days": [0], "values": [math.nan]}, "finite"),
        ({"dates": ["2020-03-01"], "values": [1]}, "Add start"),
        ({**STEPS, "between": "line"}, "Did you mean 'lines'"),
        ({**STEPS, "column": "m"}, "Give `file`"),
        ({"days": range(100_001), "values": range(100_001)}, "at most 100000"),
        ([1, 2], r"\[series.mobility\]"),
    ],
    ids=range(10),
)
def test_mistakes_in_series(series, message):
    with pytest.raises(InputError, match=message):
        arrivals(series)


def test_names_and_warnings():
    with pytest.raises(InputError, match="beta is also a parameter"):
        sir(series={"beta": STEPS})
    with pytest.warns(ScenarioWarning, match="nothing uses the series m"):
        sir(series={"m": STEPS})
    with pytest.warns(ScenarioWarning, match="outside the scenario's days"):
        arrivals({"dates": ["2021-03-01", "2021-03-09"], "values": [1, 2]}, start="2020-03-01")
    with pytest.raises(UnsupportedError, match="the series m"):
        arrivals(STEPS).to_sbml()


def test_presets_and_overrides_reach_a_series(tmp_path):
    keys = 'column = "a"\n[presets.high.series.m]\ncolumn = "b"\n[presets.flat.series.m]\ndays = [0]\nvalues = [7]'
    content = "date,a,b\n2020-03-01,1,2\n2020-03-21,3,6\n"
    totals = [total(from_file(tmp_path, content, keys, preset)) for preset in (None, "high", "flat")]
    assert totals == pytest.approx([50, 100, 210])
    scenario = from_file(tmp_path, content, keys)
    assert total(scenario._with_values({"series.m.between": "lines"})) == pytest.approx(70)
    assert total(scenario._with_values({"series.m.values": [0, 1]})) == pytest.approx(10)
    with pytest.raises(InputError, match="m is a series"):
        scenario._with_values({"m": 1})


@pytest.mark.parametrize(
    ("size", "dated"), [(3, True), *(pytest.param(30_000, dated, marks=pytest.mark.slow) for dated in (True, False))]
)
def test_a_series_goes_with_its_saved_results(tmp_path, size, dated):
    moments = [date(2020, 3, 1) + timedelta(day) if dated else day for day in range(size)]
    rows = "".join(f"{when},{k % 7 + 1 / 3!r}\n" for k, when in enumerate(moments))
    scenario = from_file(tmp_path, f"{'date' if dated else 'day'},m\n{rows}", 'between = "lines"')
    VARIANTS["ode"](scenario).save(tmp_path / "out")
    (tmp_path / "m.csv").unlink()
    copies = [abm_epi.load_results(tmp_path / "out").scenario, abm_epi.load(tmp_path / "out" / "repeat.toml")]
    for copy in (*copies, abm_epi.Scenario(**scenario.to_dict())):
        assert copy._table.series == scenario._table.series


def test_a_series_in_groups_and_at_another_size_is_its_formula():
    groups = {"names": ["a", "b"], "mixing": [[2, 1], [1, 1]], "sizes": [600, 400]}
    by_series, by_formula = (
        abm_epi.Scenario(
            "sir",
            parameters={"beta": [f"0.2 * {m}", 0.1], "gamma": 0.1},
            initial={"I": 10},
            days=60,
            groups=groups,
            population=5000,
            series=series,
        )
        for m, series in (("m", {"m": STEPS}), ("where(t < 10, 1, where(t < 20, 0.4, 0.8))", {}))
    )
    assert VARIANTS["ode"](by_series)["I[a]"] == pytest.approx(VARIANTS["ode"](by_formula)["I[a]"])
    assert abm_epi.reproduction_number(by_series) == pytest.approx(abm_epi.reproduction_number(by_formula))
    assert VARIANTS["ode"](by_series)["m"][0, 9:11].tolist() == [1, 0.4]
    assert r"\, m" in abm_epi.Theory(sir(beta="0.3 * m", series={"m": STEPS})).equations(latex=True)


def test_an_override_reads_the_file_in_another_way(tmp_path):
    content = "date,town,a,b\n2020-03-01,x,1,2\n2020-03-01,y,3,4\n"
    scenario = from_file(tmp_path, content, 'column = "a"\nwhere = { town = "x" }')
    other = scenario._with_values({"series.m.between": "lines"})._with_values({"series.m.column": "b"})
    elsewhere = other._with_values({"series.m.where.town": "y"})
    assert [total(s) for s in (scenario, other, elsewhere)] == pytest.approx([30, 60, 120])
    with pytest.raises(InputError, match="Give `file`"):
        scenario._with_values({"series.m.values": [5]})._with_values({"series.m.column": "b"})
