"""Scenarios back to files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from abm_epi.errors import UnsupportedError

if TYPE_CHECKING:
    from abm_epi.scenario.scenario import Scenario

_GRAPH_FILE = "contacts.csv"
# With more values than this in all, the series could take a scenario's file past the limit on its size.
_INLINE_VALUES = 10_000


def resolved(scenario: "Scenario") -> dict[str, Any]:
    """Return a scenario's keys as they now stand, naming its attachments.

    Its presets go, since they were written against other values.
    """
    keys = {"title": scenario.title, **scenario.to_dict()}
    keys.pop("presets", None)
    if keys.get("contacts", {}).pop("graph", None):
        keys["contacts"]["file"] = _GRAPH_FILE
    for name, file in _series_files(scenario).items():
        keys["series"][name] = {"file": file, "decimal": "point", "between": scenario._table.series[name].between}
    return keys


def _series_files(scenario: "Scenario") -> dict[str, str]:
    series = scenario._table.series
    if sum(len(entry.values) for entry in series.values()) <= _INLINE_VALUES:
        return {}
    return {name: f"series-{k}.csv" for k, name in enumerate(series, 1)}


def attachments(scenario: "Scenario") -> dict[str, bytes]:
    """Return the files that go beside the resolved scenario."""
    contacts = scenario._table.contacts
    files = {_GRAPH_FILE: contacts.graph.csv()} if contacts and contacts.graph else {}
    for name, file in _series_files(scenario).items():
        entry = scenario._table.series[name]
        rows = (f"{when},{value!r}" for when, value in zip(entry.dates or entry.days or (), entry.values, strict=True))
        files[file] = "\n".join(["date,value" if entry.dates else "time,value", *rows, ""]).encode()
    return files


def toml_text(keys: Mapping[str, Any]) -> str:
    """Write a scenario's keys as a file that `load` reads."""
    import tomli_w

    if graph := keys.get("contacts", {}).get("graph"):
        if not graph.path:
            raise UnsupportedError("a graph from Python has no file to name. Saving its runs writes one.")
        keys = {**keys, "contacts": {k: v for k, v in keys["contacts"].items() if k != "graph"} | {"file": graph.path}}
    return tomli_w.dumps(keys)
