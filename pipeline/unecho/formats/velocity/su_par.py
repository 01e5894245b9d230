"""Seismic Unix parameters: `cdp=` and, for each CDP in turn, a `tnmo=` and a `vnmo=` list."""

import re
from collections.abc import Iterator

from unecho.core.errors import InputError
from unecho.formats.tables.lines import TextFile
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.picks import RawPicks, bad_pick, place_name
from unecho.formats.velocity.titles import check_titles

MARK = re.compile(r"(?i)\b[tv]nmo *=")

_TOKEN = re.compile(r"(\w{1,40}) *=|([|<>&;])|([^\s,=\\\"'|<>&;]+)|(,)")
_Values = list[tuple[int, str]]


def read_su_par(source: TextFile) -> RawPicks:
    """The picks in a par file, or in a script that calls `sunmo` with them."""
    lists: dict[str, list[tuple[int, _Values]]] = {"cdp": [], "tnmo": [], "vnmo": [], "eta": []}
    for name, line, values in _assignments(source):
        if name in lists:
            lists[name].append((line, values))
        elif name in ("anis1", "anis2") and any(text.strip("0.") for _, text in values):
            raise InputError(
                f"{source.path}, line {line}: {name} describes a curve that unecho does not have. "
                "Remove it, and give eta or S instead."
            )
    cdps = [_number(source, "cdp", *value, "") for _, values in lists["cdp"] for value in values]
    if not lists["tnmo"]:  # A lone velocity needs no time.
        lists["tnmo"] = [(line, [(line, "0")]) for line, _ in lists["vnmo"]]
    used = ["tnmo", "vnmo", "eta"] if lists["eta"] else ["tnmo", "vnmo"]
    if {len(lists[name]) for name in used} != {len(cdps) or 1}:
        found = " and ".join(f"{len(lists[name])} {name}= lists" for name in used)
        line = (lists["cdp"] or lists["tnmo"])[0][0]
        raise InputError(
            f"{source.path}, line {line}: there are {len(cdps)} CDPs in cdp=, {found}. Give one "
            "list of each for every CDP."
        )

    keys = ("cdp",) if cdps else ()
    remarks = [line.split("#", 1)[1] for line in source.lines if "#" in line]
    raw = RawPicks(
        source.path,
        (*keys, "time", "velocity", *used[2:]),
        usual_time_unit="s",
        unit=names.stated_speed_unit(remarks),
        one_way=check_titles(source.path, remarks, "remove it", time=True),
    )
    for function in range(len(cdps) or 1):
        location = tuple(cdps[function : function + 1])
        place = place_name(keys, location)
        line = lists["vnmo"][function][0]
        columns = [lists[name][function][1] for name in used]
        if len(set(map(len, columns))) > 1 or not columns[0]:
            sizes = " and ".join(f"{len(c)} in {n}=" for n, c in zip(used, columns, strict=True))
            raise bad_pick(source.path, line, place, f"there are {sizes}. Give as many of each.")
        for pick in zip(*columns, strict=True):
            row = [
                _number(source, n, at, text, place)
                for n, (at, text) in zip(used, pick, strict=True)
            ]
            raw.add(pick[1][0], *location, *row)
    return raw


def _assignments(source: TextFile) -> Iterator[tuple[str, int, _Values]]:
    """Each name, its line and its values. After a comma, a list goes on past spaces and lines."""
    current: tuple[str, int, _Values] | None = None
    expecting = False
    for number, line in enumerate(source.lines, 1):
        for name, operator, word, comma in _TOKEN.findall(line.split("#")[0]):
            if comma:
                expecting = True
            elif word and current and (expecting or re.fullmatch(r"[-+]?[\d.]+", word)):
                current[2].append((number, word))
                expecting = False
            else:
                if current:
                    yield current
                current = (name.lower(), number, []) if name and not operator else None
                expecting = True
    if current:
        yield current


def _number(source: TextFile, name: str, line: int, text: str, place: str) -> float:
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        problem = f"{name}= holds {text[:40]!r}. Give numbers, separated by commas."
        raise bad_pick(source.path, line, place, problem) from None
