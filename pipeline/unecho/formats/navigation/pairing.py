"""Choose the lines of the navigation, and the rows of the log, that belong to a seismic file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unecho.core.errors import InputError
from unecho.core.wording import first_few
from unecho.formats.navigation.line import Columns, Line, columns_digest
from unecho.formats.navigation.matching import Numbers, matching_name, runs, stem
from unecho.formats.navigation.observer_log import Log
from unecho.geometry.columns import take


@dataclass(frozen=True, eq=False)
class Pairing:
    """All that one seismic file is merged with."""

    lines: list[Line]
    log: Log | None
    """The file's own rows. `line_name` is added: the navigation's name for their line."""

    @property
    def digest(self) -> list[object]:
        log = self.log and (columns_digest(self.log.rows), self.log.numbers_records)
        return [log, *((line.name, line.digest, line.crs) for line in self.lines)]


def with_files(log: Log, files: Sequence[str]) -> Log:
    """Return a log that names no lines or files with a file for each run of its record numbers.

    That is taken to be meant where the numbers start again once for each file.
    """
    parts = runs(log.rows["record"])
    named = (log.rows["file"] != "") | (log.rows["line"] != "")
    if named.any() or len(parts) != len(files) or len(files) < 2:
        return log
    run = np.searchsorted([part[0] for part in parts[1:]], np.arange(len(named)), "right")
    return replace(log, rows=log.rows | {"file": np.array([stem(file) for file in files])[run]})


def pair(path: str, lines: list[Line], log: Log | None, sample: Columns) -> Pairing:
    """Return a file's navigation. `sample` has the `record` and `shot_point` of some traces.

    The log decides where it names lines, then the file's name, and then the numbers in the file.
    """
    names = list(dict.fromkeys(line.name for line in lines))
    if log:
        rows = _rows_of_file(path, log, sample)
        log = replace(log, rows=rows | {"line_name": np.full(len(rows["line"]), "")})
        if logged := _lines_in_log(log, names):
            spelt = np.array([logged.get(name, "") for name in log.rows["line"]], str)
            log = replace(log, rows=log.rows | {"line_name": spelt})
            if log.numbers_records:
                return Pairing([line for line in lines if line.name in spelt], log)
    return Pairing(_lines_of_file(path, lines, log, sample), log)


def _rows_of_file(path: str, log: Log, sample: Columns) -> Columns:
    rows = log.rows
    if (rows["file"] != "").any():
        stems = np.array([stem(name) for name in rows["file"]], str)
        return take(rows, stems == matching_name(stem(path), set(stems)))
    named = rows["line"] == matching_name(stem(path), set(rows["line"]))
    if not log.numbers_records:
        return take(rows, named) if named.any() else rows
    records = sample["record"]
    if np.isin(records, rows["record"][named]).mean() > 0.5:
        return take(rows, named)
    listed = np.unique(rows["line"][np.isin(rows["record"], records)])
    if len(listed) == 1 and listed[0]:
        return take(rows, rows["line"] == listed[0])
    if (np.diff(records) >= 0).all() and len(runs(rows["record"])) == 1:
        return take(rows, (rows["record"] >= records[0]) & (rows["record"] <= records[-1]))
    return rows


def _lines_in_log(log: Log, names: list[str]) -> dict[str, str]:
    """Return the navigation's name for each line that the log names."""
    found = {}
    for logged in sorted(set(log.rows["line"].tolist()) - {""}) if any(names) else ():
        if name := matching_name(logged, names):
            found[logged] = name
        elif log.numbers_records and len(names) > 1:
            raise InputError(
                f"{log.name}: it names the line {logged!r}, and the navigation has "
                f"{some_names(names)}. Spell them alike, or add that line's navigation."
            )
    return found


def _lines_of_file(path: str, lines: list[Line], log: Log | None, sample: Columns) -> list[Line]:
    if len(lines) == 1:
        return lines
    name = matching_name(stem(path), {line.name for line in lines})
    named = [line for line in lines if line.name == name]
    if not named:  # The files may be named alike, as line1.sgy and line1.p190 are.
        name = matching_name(stem(path), {stem(line.path) for line in lines})
        named = [line for line in lines if stem(line.path) == name]
    by_record = all("record" in line.shots for line in lines) and not (log and log.numbers_records)
    if named and not by_record:
        return named

    if log and log.numbers_records:
        key, numbers = "shot_point", log.rows["shot_point"]
    elif by_record:
        key, numbers = "record", sample["record"]
    else:
        key, numbers = "shot_point", shot_points(sample)
    if named and (_share(numbers, key, named) > 0.5 or not _share(numbers, key, lines)):
        return named
    holding = [line for line in lines if _share(numbers, key, [line])]
    return holding if len(holding) == 1 else lines


def shot_points(traces: Columns) -> Numbers:
    """Return the headers' shot points: bytes 17-20, or the field record if those are empty."""
    given = np.nan_to_num(traces["shot_point"])
    return given if given.any() else traces["record"]


def _share(numbers: Numbers, key: str, lines: list[Line]) -> float:
    listed = np.concatenate([line.shots.get(key, []) for line in lines])
    return float(np.isin(numbers, listed).sum() / max(len(numbers), 1))


def some_names(names: Sequence[str]) -> str:
    return first_few([repr(name) for name in names], 6)
