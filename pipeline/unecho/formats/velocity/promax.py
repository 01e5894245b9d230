"""ProMAX keyword tables: `CDP= 100`, then lines of `TIME= 0.0  VEL= 1500.0`."""

import re
from collections.abc import Collection

from unecho.core.errors import InputError
from unecho.formats.tables.lines import TextFile, is_blank, is_comment
from unecho.formats.tables.numbers import NumberStyle
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.picks import KEY_SETS, RawPicks, bad_pick, best_keys, place_name
from unecho.formats.velocity.titles import check_titles

MARK = re.compile(r"(?i)\b(?:time|twt|owt|depth) *= *[-+]?[\d.]")

_PAIR = re.compile(r"\b([A-Za-z]\w{0,40}) *= *((?![A-Za-z]\w{0,40} *=)[^\s;]*)")
_PICK = ("time", "velocity", "eta", "heterogeneity")
_PLACES = {key for keys in KEY_SETS for key in keys}


def read_promax(source: TextFile, wanted: Collection[str]) -> RawPicks:
    """The picks in a keyword table. `wanted` are the survey's keys, for one that offers several."""
    remarks, entries = [], []
    roles: dict[str, str] = {}
    for number, line in enumerate(source.lines, 1):
        pairs = [] if is_comment(line) or re.match(r"(?i)\s*desc", line) else _PAIR.findall(line)
        for name, _ in pairs:
            if name not in roles:
                roles[name] = names.column(name).role
        values = {roles[name]: text.rstrip(",") for name, text in pairs}
        if values.keys() & {*_PLACES, *_PICK, "depth"}:
            entries.append((number, values, pairs))
        elif entries and not pairs and re.search(r"\d", line) and not is_comment(line):
            raise bad_pick(source.path, number, "", "the line has no TIME= and VEL=. Correct it.")
        elif not is_blank(line):
            remarks.append(line)

    present = set(roles.values())
    declared = re.findall(r"(?im)^ *[sz]keyname *= *(\w+)", source.text)
    if not {"time", "velocity"} <= present or "interval" in [
        names.column(n).role for n in declared
    ]:
        raise InputError(
            f"{source.path}: the table does not hold stacking (rms) velocities against two-way "
            "time, as TIME= and VEL=. NMO needs those: export them."
        )
    keys = best_keys(present, wanted)
    columns = tuple(name for name in _PICK if name in present)
    unit = names.stated_speed_unit(remarks)
    raw = RawPicks(source.path, (*keys, *columns), usual_time_unit="ms", unit=unit)
    said = [names.column(name) for name in (*roles, *declared)]
    raw.one_way = any(column.one_way for column in said) or check_titles(
        source.path,
        remarks,
        "remove it",
        rms=any(c.role == "velocity" and c.explicit for c in said),
        time=True,
    )
    style = NumberStyle.of(" ".join(text for _, values, _ in entries for text in values.values()))

    location: dict[str, float] = {}
    for number, values, pairs in entries:
        place = place_name(tuple(location), tuple(location.values()))
        try:
            location |= {key: style.read(values[key]) for key in keys if key in values}
            picked = [
                [style.read(t.rstrip(",")) for n, t in pairs if roles[n] == c] for c in columns
            ]
        except ValueError as error:
            problem = f"{str(error)[:40]!r} is not a number. Correct it."
            raise bad_pick(source.path, number, place, problem) from None
        if any(picked) and (len(set(map(len, picked))) > 1 or len(location) < len(keys)):
            problem = f"a pick needs {', '.join(raw.columns)}. Add what is missing."
            raise bad_pick(source.path, number, place, problem)
        for row in zip(*picked, strict=True):
            raw.add(number, *(location[key] for key in keys), *row)
    return raw
