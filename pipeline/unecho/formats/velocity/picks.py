"""Velocity picks: as a file gives them, and after they are checked and put in seconds."""

from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError, warn
from unecho.core.survey import FOOT
from unecho.core.wording import counted, key_name

KEY_SETS = (("inline", "crossline"), ("cdp",), ("shot",), ("cdp_x", "cdp_y"))
"""The ways to say where a function is, the best first."""

SPEED_UNITS = {"m/s": ("m", 1), "km/s": ("m", 1000), "ft/s": ("ft", 1), "kft/s": ("ft", 1000)}

_SLOWEST, _FASTEST = 30.0, 40_000.0  # In m/s or ft/s: from shear waves in mud to the mantle.
_LONGEST_RECORD = 20.0
_SHORTEST_RECORD_MS = 60.0


@dataclass(frozen=True, eq=False)
class Picks:
    """One row a pick, in order of place and then of time."""

    source: str
    """The file to name in a message."""
    keys: tuple[str, ...]
    """One of `KEY_SETS`, or empty for one function that holds everywhere."""
    location: NDArray[np.float64]
    """(pick, key)."""
    time: NDArray[np.float64]
    """Seconds."""
    values: Mapping[str, NDArray[np.float64]]
    """`velocity`, and perhaps `eta` or `heterogeneity` (Castle's S)."""
    unit: str | None = None
    """Velocities are in "m" or "ft" a second. None where the source does not say."""
    notes: tuple[str, ...] = ()
    """What was converted, or taken from the size of the numbers for want of a stated unit."""

    def summary(self) -> str:
        """One line for the user: how many picks, their range, and what was inferred."""
        functions = len(np.unique(self.location, axis=0)) if self.keys else 1
        velocity = self.values["velocity"]
        unit = f"{self.unit}/s" if self.unit else "in the survey's unit"
        return (
            f"{counted(len(self.time), 'pick')} in {counted(functions, 'function')}, "
            f"{self.time.min():g} to {self.time.max():g} s, {velocity.min():.0f} to "
            f"{velocity.max():.0f} {unit}" + "".join(f"; {note}" for note in self.notes)
        )

    def in_unit(self, unit: str) -> "Picks":
        """Converted to "m" or "ft" a second. Picks of no known unit are taken to be in it."""
        if self.unit in (None, unit):
            return replace(self, unit=unit)
        velocity = self.values["velocity"] * (FOOT if unit == "m" else 1 / FOOT)
        return replace(self, values={**self.values, "velocity": velocity}, unit=unit)


@dataclass
class RawPicks:
    """What a reader found: numbers in the source's own units, in its own order."""

    source: str
    columns: tuple[str, ...]
    """Keys, then `time`, `velocity`, and perhaps `eta` and `heterogeneity`."""
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    time_unit: str | None = None
    """"s" or "ms", if the source states it."""
    usual_time_unit: str | None = None
    """The format's own unit, which settles times that could be either."""
    unit: str | None = None
    """One of `SPEED_UNITS`, if the source states it."""
    unknown_units: dict[str, str] = field(default_factory=dict)
    """Units that the source states and unecho does not know, under the option that overrides."""
    one_way: bool = False
    """Whether the source says that its times are one-way."""
    counted_in: str = "line"

    @property
    def keys(self) -> tuple[str, ...]:
        return self.columns[: self.columns.index("time")]

    def add(self, line: int, *row: float) -> None:
        self.lines.append(line)
        self.numbers.extend(row)

    @property
    def table(self) -> NDArray[np.float64]:
        return np.array(self.numbers, np.float64).reshape(-1, len(self.columns))

    def place(self, row: int) -> str:
        return place_name(self.keys, tuple(self.table[row]))

    def fault(self, row: int, problem: str) -> InputError:
        return bad_pick(self.source, self.lines[row], self.place(row), problem, self.counted_in)


def best_keys(offered: Collection[str], wanted: Collection[str] = ()) -> tuple[str, ...]:
    """The first of `KEY_SETS` that is among the `offered` names, a `wanted` one if possible."""
    possible = [keys for keys in KEY_SETS if set(keys) <= set(offered)]
    return min(possible, key=lambda keys: not set(keys) <= set(wanted), default=())


def place_name(keys: tuple[str, ...], values: tuple[float, ...]) -> str:
    """Such as "CDP 412" or "inline 7, crossline 30"."""
    named = zip(keys, values, strict=False)
    return ", ".join(f"{key_name(key)} {value:.12g}" for key, value in named)


def bad_pick(source: str, line: int, place: str, problem: str, noun: str = "line") -> InputError:
    return InputError(f"{source}, {noun} {line}{', ' if place else ''}{place}: {problem}")


def checked(raw: RawPicks, unit: str | None = None, time_unit: str | None = None) -> Picks:
    """Sorted picks in seconds. `unit` and `time_unit` override what the source says."""
    if not raw.lines:
        raise InputError(
            f"{raw.source}: there are no picks in it. Give rows of cdp,time,velocity under a "
            "header of those names, or make some with `unecho velocity pick`."
        )
    for option, given, example in ("unit", unit, "m/s"), ("time_unit", time_unit, "ms"):
        if given is None and option in raw.unknown_units:
            raise InputError(
                f"{raw.source}: {raw.unknown_units[option][:20]!r} is not a unit that unecho "
                f"knows. Use s or ms, and {', '.join(SPEED_UNITS)}; or "
                f"{how_to_set(option, example)}."
            )
    table = raw.table
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise raw.fault(row, f"the {raw.columns[column]} is {table[row, column]}. Give a number.")
    count = len(raw.keys)
    location, time = table[:, :count], table[:, count]
    values = dict(zip(raw.columns[count + 1 :], table[:, count + 1 :].T, strict=True))
    for row in np.flatnonzero((np.abs(location) > 1e12).any(axis=1))[:1]:
        raise raw.fault(row, "no survey has such a place. Correct the pick.")
    notes: list[str] = []
    values["velocity"], distance = _speeds(raw, values["velocity"], unit or raw.unit, notes)
    _check_shapes(raw, values)

    if time.max() <= 0 and time.min() < 0:
        time = 0.0 - time
        notes.append("negative times read as below the surface")

    order = np.lexsort((time, *location.T[::-1]))
    new_place = np.r_[True, (np.diff(location[order], axis=0) != 0).any(axis=1)]
    time = _seconds(raw, time, order, new_place, time_unit or raw.time_unit, notes)
    if raw.one_way:
        time = 2 * time
        notes.append("one-way times doubled")
    repeated = ~new_place & np.r_[False, np.diff(time[order]) == 0]
    differs = np.r_[False, (np.diff(table[order], axis=0) != 0).any(axis=1)]
    for position in np.flatnonzero(repeated & differs)[:1]:
        row, other = order[position], order[position - 1]
        raise raw.fault(
            row,
            f"time {table[row, count]:g} was picked with another value at {raw.counted_in} "
            f"{raw.lines[other]}. Keep one of the two.",
        )
    keep = order[~repeated]
    values = {name: column[keep] for name, column in values.items()}
    _doubt_spikes(raw, keep, values["velocity"], new_place[~repeated])
    picks = Picks(raw.source, raw.keys, location[keep], time[keep], values, distance, tuple(notes))
    if raw.keys == ("cdp",) and not location.any():
        return replace(picks, keys=(), location=picks.location[:, :0])
    return picks


def _speeds(
    raw: RawPicks, velocity: NDArray[np.float64], unit: str | None, notes: list[str]
) -> tuple[NDArray[np.float64], str | None]:
    """Velocities in metres or feet a second, and which of the two if that is known."""
    for row in np.flatnonzero(velocity <= 0)[:1]:
        raise raw.fault(
            row, f"the velocity is {velocity[row]:g}, and must be positive. Correct the pick."
        )
    if unit is None and np.median(velocity) < _SLOWEST:
        if velocity[velocity < _SLOWEST].max() > 9:
            raise InputError(
                f"{raw.source}: velocities around {np.median(velocity):g} are too slow for m/s or "
                "ft/s, and some are too fast for km/s. Check the order of the columns, or "
                f"{how_to_set('unit', 'kft/s')}."
            )
        unit = "km/s"
        notes.append("velocities read as km/s")
    distance, scale = SPEED_UNITS[unit] if unit else (None, 1)
    for row in np.flatnonzero((velocity < _SLOWEST / scale) | (velocity > _FASTEST / scale))[:1]:
        raise raw.fault(
            row,
            f"no rock has a velocity of {velocity[row]:g} {unit or 'm/s or ft/s'}. Correct the "
            "pick or, if the unit is another, "
            f"{how_to_set('unit', 'km/s' if scale == 1 else 'm/s')}.",
        )
    return np.round(velocity * scale, 9), distance


def _check_shapes(raw: RawPicks, values: Mapping[str, NDArray[np.float64]]) -> None:
    for name, label, low, high in ("eta", "eta", -0.5, 2), ("heterogeneity", "S", 0, 100):
        if name in values:
            for row in np.flatnonzero((values[name] <= low) | (values[name] > high))[:1]:
                raise raw.fault(
                    row,
                    f"{label} is {values[name][row]:g}, and must be above {low} and at most "
                    f"{high}. Give it as a plain ratio, not a percentage.",
                )


def _doubt_spikes(
    raw: RawPicks, rows: NDArray[np.intp], velocity: NDArray[np.float64], first: NDArray[np.bool_]
) -> None:
    """Warn of a pick with a digit too many or too few. The arrays are in order of time."""
    rise = np.where(first, np.nan, velocity / np.roll(velocity, 1))
    fall = np.roll(rise, -1)
    spikes = (rise > 5) | (rise < 1 / 5) | ((rise > 2) & (fall < 1 / 2))
    for position in np.flatnonzero(spikes)[:1]:
        jump = f"{velocity[position - 1]:g} to {velocity[position]:g}"
        warn(str(raw.fault(rows[position], f"the velocity jumps from {jump}. Check the picks.")))


def _seconds(
    raw: RawPicks,
    time: NDArray[np.float64],
    order: NDArray[np.intp],
    new_place: NDArray[np.bool_],
    unit: str | None,
    notes: list[str],
) -> NDArray[np.float64]:
    last_rows = order[np.r_[new_place[1:], True]]
    latest = float(time.max())
    if unit is None and latest >= _SHORTEST_RECORD_MS:
        # One slip of the keyboard must not turn a whole file from seconds into milliseconds.
        small = (time > 0) & (time <= _LONGEST_RECORD)
        large = time >= _SHORTEST_RECORD_MS
        whole_functions = last_rows[small[last_rows]]
        if len(whole_functions) or small.sum() > large.sum():
            row = time.argmax() if small.sum() > large.sum() else whole_functions[0]
            raise raw.fault(
                int(row),
                f"time {time[row]:g} does not fit the others: some look like seconds and some "
                f"like milliseconds. Correct it, or {how_to_set('time_unit', 'ms')}.",
            )
        unit = "ms"
        if raw.usual_time_unit != "ms":
            notes.append("times read as milliseconds")
    elif unit is None:
        unit = "s" if latest <= _LONGEST_RECORD else raw.usual_time_unit
        if unit is None:
            raise raw.fault(
                int(time.argmax()),
                f"the latest time, {latest:g}, could be seconds or milliseconds. To settle it, "
                f"{how_to_set('time_unit', 's')}.",
            )
    seconds = time / 1000 if unit == "ms" else time
    if 2 * np.count_nonzero(seconds < 0) > len(seconds):
        problem = "most times are negative, and this one is not. Give them all one sign."
        raise raw.fault(int(time.argmax()), problem)
    for row in np.flatnonzero((seconds < -1) | (seconds > 2 * _SHORTEST_RECORD_MS))[:1]:
        raise raw.fault(
            row,
            f"no record has a time of {time[row]:g} {unit}. Correct the pick or, if the unit is "
            f"another, {how_to_set('time_unit', 's' if unit == 'ms' else 'ms')}.",
        )
    return seconds


def how_to_set(option: str, example: str) -> str:
    flag = option.replace("_", "-")
    return (
        f"set `{option}`, as in `velocity: {{path: FILE, {option}: {example}}}` or "
        f"`unecho velocity convert --{flag} {example.strip('[]').replace(', ', ',')}`"
    )


def picks_csv(picks: Picks, *, state_unit: bool = False) -> str:
    """The text of a table: cdp (or inline,crossline), time in seconds, velocity, and any eta or s.

    A function that holds everywhere is written at CDP 0.
    """
    location = picks.location if picks.keys else np.zeros((len(picks.time), 1))
    names = [*(picks.keys or ["cdp"]), "time", *picks.values]
    header = ",".join("s" if name == "heterogeneity" else name for name in names)
    ending = f",{picks.unit}/s" if state_unit and picks.unit else ""
    table = np.column_stack([location, picks.time, *picks.values.values()]) + 0.0
    rows = (",".join(f"{value:.12g}" for value in row) + ending for row in table.tolist())
    return "\n".join([header + (",unit" if ending else ""), *rows, ""])
