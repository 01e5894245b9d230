"""The rows of a velocity table, once its columns are known."""

import re

from unecho.core.errors import InputError
from unecho.core.wording import key_name
from unecho.formats.tables.lines import TextFile, is_blank, is_comment, split_cells
from unecho.formats.tables.numbers import NumberStyle, looks_numeric
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.column_names import SKIP
from unecho.formats.velocity.picks import RawPicks, bad_pick, how_to_set


def read_rows(
    raw: RawPicks,
    source: TextFile,
    start: int,
    roles: list[str],
    delimiter: str,
    header: str | None,
) -> None:
    """Add the picks from line `start` on. `roles` says what each column holds."""
    rows = [
        (number, line)
        for number, line in enumerate(source.lines[start:], start + 1)
        if not (is_blank(line) or is_comment(line) or line == header)
    ]
    while rows and not re.search(r"\d", rows[-1][1]):  # A closing word, such as END.
        rows.pop()
    body = "\n".join(line for _, line in rows)
    quoted = " ".join(re.findall(r'"([^"\n]*)"', body)) + " " + body.replace(",", " ")
    style = NumberStyle.of(quoted if delimiter == "," else body)
    plain = delimiter == "," and '"' not in body
    style = NumberStyle() if plain or (not delimiter and "," not in body) else style

    places = [roles.index(name) for name in raw.columns]
    count, lead = len(raw.keys), min(roles.index("time"), roles.index("velocity"))
    keys_lead = count and max(places[:count]) < lead
    # With no key, any other column before the time must be constant, or functions would merge.
    constant = [
        index
        for index, role in enumerate(roles)
        if (role == SKIP and not count and index < lead)
        or role == "unit"
        or (role in ("line", "inline") and "crossline" not in roles)
    ]
    first: list[str] = []
    previous: list[str] = []
    carried: tuple[int, str] | None = None
    repeats = False
    doubts: dict[int, tuple[int, str]] = {}
    for number, line in rows:
        cells = split_cells(line, delimiter)
        # ProMAX and spreadsheets give a function's place on its first row alone.
        if previous and lead and not delimiter and len(cells) == len(roles) - lead:
            cells = [""] * lead + cells
        unplaced = keys_lead and len(cells) > lead and not any(cells[i] for i in places[:count])
        if previous and unplaced:
            cells = previous[:lead] + cells[lead:]
            carried = carried or (number, line)
        elif previous and count:
            repeats = repeats or cells[:lead] == previous[:lead]
        if (
            len(cells) > len(roles)
            or len(cells) <= max(places)
            or (not delimiter and len(cells) < len(roles))
        ):
            raise _bad_row(raw, number, cells, places, _width_problem(len(cells), len(roles)))
        try:
            raw.add(number, *[style.read(cells[index]) for index in places])
        except ValueError:
            raise _bad_row(
                raw, number, cells, places, _cell_problem(raw, cells, places, style)
            ) from None
        if style.decimal is None:
            doubts |= {i: (number, cells[i]) for i in places if style.in_doubt(cells[i])}
        first = first or cells + [""] * len(roles)
        for index in constant:
            if cells[index : index + 1] not in ([], [""], first[index : index + 1]):
                problem = (
                    f"column {index + 1} changes from {first[index][:20]!r} to "
                    f"{cells[index][:20]!r}, and it is not a CDP, inline or crossline. Keep one "
                    "line and one unit a file, or "
                    f"{how_to_set('columns', '[cdp, time, velocity]')}."
                )
                raise _bad_row(raw, number, cells, places, problem)
        previous = cells

    if carried and repeats:
        problem = f"{carried[1].strip()[:60]!r} lacks a value that the other rows have. Fill it in."
        raise bad_pick(raw.source, carried[0], raw.place(raw.lines.index(carried[0])), problem)
    for index, (number, cell) in doubts.items():
        values = raw.table[:, places.index(index)]
        whole = roles[index] in raw.keys or (roles[index] == "time" and raw.time_unit == "ms")
        if style.read(cell) < 100 and (whole or values.max() >= 100):
            problem = (
                f"the mark in {cell} could be a decimal or a thousands separator. Save the file "
                "without thousands separators."
            )
            raise bad_pick(raw.source, number, raw.place(raw.lines.index(number)), problem)
    if "unit" in roles and first and (text := first[roles.index("unit")]):
        raw.unit = names.speed_unit(text)
        if raw.unit is None:
            raw.unknown_units["unit"] = text


def _width_problem(cells: int, columns: int) -> str:
    cure = "Fill in what is missing"
    if cells > columns:
        cure = "If commas mark decimals or thousands, separate the columns with semicolons"
    return f"the row has {cells} values, and the table {columns} columns. {cure}."


def _cell_problem(raw: RawPicks, cells: list[str], places: list[int], style: NumberStyle) -> str:
    for name, index in zip(raw.columns, places, strict=True):
        try:
            style.read(cells[index])
        except ValueError:
            shown = repr(cells[index][:40]) if cells[index] else "empty"
            return f"the {name} is {shown}. Give a number, or remove the row."
    return "a value is not a number."


def _bad_row(
    raw: RawPicks, number: int, cells: list[str], places: list[int], problem: str
) -> InputError:
    named = zip(raw.keys, places, strict=False)
    place = ", ".join(
        f"{key_name(key)} {cells[index][:20]}"
        for key, index in named
        if index < len(cells) and looks_numeric(cells[index])
    )
    return bad_pick(raw.source, number, place, problem)
