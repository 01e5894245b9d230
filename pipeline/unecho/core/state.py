"""What has been done to the traces and not undone, in words that any step can ask about."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

State = Literal[
    "flattened",
    "gained",
    "levelled",
    "redatumed",
    "deghosted",
    "designatured",
    "sorted",
    "surface_multiples_removed",
    "moveout_multiples_removed",
]
"""`flattened` is by NMO. `levelled` is by AGC, which also leaves the traces `gained`."""

SPOKEN: Mapping[State, str] = {
    "flattened": "NMO",
    "gained": "a gain",
    "levelled": "AGC",
    "redatumed": "a static from their depths",
    "deghosted": "deghosting",
    "designatured": "designature",
    "sorted": "a sort",
    "surface_multiples_removed": "SRME",
    "moveout_multiples_removed": "a Radon demultiple",
}
"""Each state as it follows "these gathers have had"."""


def state_after(before: Iterable[State], history: Iterable[Mapping[str, Any]]) -> frozenset[State]:
    """Return the state after the steps of a history.

    Undoing a state takes back all that was left by the latest step which left that state.
    """
    layers = [{state} for state in before]
    for entry in history:
        undoes, leaves = _effect(entry)
        for state in undoes:
            if found := [number for number, layer in enumerate(layers) if state in layer]:
                del layers[found[-1]]
        layers.append(set(leaves))
    return frozenset().union(*layers)


def with_effect(
    entry: Mapping[str, Any], undoes: Iterable[State], leaves: Iterable[State]
) -> Mapping[str, Any]:
    """Return a history's entry, with what its step undoes and leaves if it does not imply that."""
    effect = list(undoes), list(leaves)
    if _effect(entry) == effect:
        return entry
    return {**entry, "undoes": effect[0], "leaves": effect[1]}


def _effect(entry: Mapping[str, Any]) -> tuple[Iterable[State], Iterable[State]]:
    """Return what a step undoes and leaves.

    Text headers, and the cubes of earlier releases, hold only a step's name and its parameters.
    """
    if "leaves" in entry or "undoes" in entry:
        return entry.get("undoes", ()), entry.get("leaves", ())
    primaries = entry.get("output", "primaries") == "primaries"
    match entry["step"]:
        case "nmo":
            return ["flattened"], ["flattened"]
        case "inverse_nmo":
            return ["flattened"], []
        case "gain" if any(value for key, value in entry.items() if key.startswith("agc")):
            return [], ["gained", "levelled"]
        case "gain":
            return [], ["gained"]
        case "inverse_gain":
            return ["gained"], []
        case "static" if str(entry.get("from_depths")).lower() == "true":
            return [], ["redatumed"]
        case "sort":
            return [], ["sorted"]
        case "srme" if primaries:
            return [], ["surface_multiples_removed"]
        case "demultiple" if primaries:
            return [], ["moveout_multiples_removed"]
    return [], []
