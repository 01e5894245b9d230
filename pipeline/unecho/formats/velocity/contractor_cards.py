"""Two card formats of contractors: Esso V2, with one pick a card, and Western's SPNT and VELF."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from unecho.core.errors import InputError
from unecho.formats.tables.lines import TextFile, is_blank, is_comment
from unecho.formats.tables.numbers import NumberStyle
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.cards import Card, add_pairs, card_number
from unecho.formats.velocity.picks import RawPicks, bad_pick, best_keys, how_to_set
from unecho.formats.velocity.table import read_pick_table
from unecho.formats.velocity.titles import check_titles

V2_MARK = re.compile(r"(?im)^V2(?=\S{0,20}(?:[ \t]+\S+)?(?:[ \t]+[-+\d.]+){3,}[ \t]*$)")
VELF_MARK = re.compile(r"(?im)^VELF(?=[ \t]+[-+\d])")

_PAIRS_START, _FIELD = 20, 5
"""On a VELF card, times and velocities fill fields of five columns from column 21."""


def read_v2(source: TextFile, given: Sequence[str] | None, wanted: Collection[str]) -> RawPicks:
    """Cards of `V2`, the line's name, a CDP, a time and a velocity. `given` names all after V2."""
    lines, widths = [], set()
    for line in source.lines:
        if line[:2].upper() == "V2" and re.search(r"\d\s+\d", line):
            lines.append(line[2:])
            widths.add(len(line[2:].split()))
        elif is_blank(line) or is_comment(line):
            lines.append(line)
        elif widths and re.search(r"\d", line):
            raise bad_pick(source.path, len(lines) + 1, "", "this is no V2 card. Correct it.")
        else:
            lines.append(f"# {line}")
    one_way = False
    if given is None:
        if not widths <= {3, 4}:
            raise InputError(
                f"{source.path}: its V2 cards have {max(widths)} fields, where a line's name, a "
                "CDP, a time and a velocity are usual. To name those after V2, "
                f"{how_to_set('columns', '[skip, cdp, skip, time, velocity]')}."
            )
        remarks = [line for line in lines if is_comment(line)]
        one_way = check_titles(source.path, remarks, "remove it")
        given = ["line", "cdp", "time", "velocity"][-max(widths) :]
    table = replace(source, lines=lines, text="\n".join(lines))
    first = next(i for i, line in enumerate(lines) if not (is_blank(line) or is_comment(line)))
    raw = read_pick_table(table, given, wanted, first_row=first)
    raw.usual_time_unit, raw.one_way = "ms", raw.one_way or one_way
    return raw


def read_velf(source: TextFile, given: Sequence[str] | None) -> RawPicks:
    """SPNT cards that give a place, and VELF cards of pairs. `given` names a SPNT's numbers."""
    cards: list[Card] = []
    remarks, line_names = [], set()
    point: list[str] = []
    for number, line in enumerate(source.lines, 1):
        keyword, words = line[:4].upper(), line[4:].split()
        if keyword == "SPNT":
            point = words
            if given is None and len(set(words[:2])) > 1 and len(words) % 2 == 0:
                problem = (
                    f"either of {words[0][:20]} and {words[1][:20]} could be the CDP. To name the "
                    f"numbers on the SPNT cards, {how_to_set('columns', '[skip, cdp]')}."
                )
                raise bad_pick(source.path, number, "", problem)
        elif keyword == "VELF":
            label, pairs = _velf_fields(line)
            place = point if given is not None else label or point[:1]
            if not place:
                raise bad_pick(source.path, number, "", "the card has no place. Add its SPNT card.")
            cards.append(Card(number, place, [(number, word) for word in pairs]))
        elif keyword == "LINE":
            line_names.add(" ".join(words))
        elif cards and re.search(r"\d\s+\d", line) and not is_comment(line):
            raise bad_pick(source.path, number, "", "this is no SPNT or VELF card. Correct it.")
        elif not is_blank(line):
            remarks.append(line)
    roles = ["cdp"] if given is None else [c.role for c in names.given_columns(given, source.path)]
    keys = best_keys(roles)
    if len(line_names) > 1 and len(keys) < 2:
        raise InputError(
            f"{source.path}: it holds {len(line_names)} lines, whose CDPs would be mixed. Keep one "
            "LINE a file."
        )
    raw = RawPicks(
        source.path,
        (*keys, "time", "velocity"),
        usual_time_unit="ms",
        unit=names.stated_speed_unit(remarks),
        one_way=given is None and check_titles(source.path, remarks, "remove it"),
    )
    style = NumberStyle()
    for card in cards:
        if len(card.words) <= max((roles.index(key) for key in keys), default=-1):
            raise bad_pick(source.path, card.line, "", "its SPNT card lacks a number. Add it.")
        location = (
            card_number(source, card.line, card.words[roles.index(k)], "", style) for k in keys
        )
        add_pairs(raw, source, card, tuple(location), style)
    return raw


def _velf_fields(line: str) -> tuple[list[str], list[str]]:
    """The card's own label, if it has one, and its times and velocities."""
    label, text = line[4:_PAIRS_START].split(), line[_PAIRS_START:70].rstrip()
    fields = [text[start : start + _FIELD] for start in range(0, len(text), _FIELD)]
    if len(label) < 2 and fields and all(re.fullmatch(r" *\d+", f) and len(f) == 5 for f in fields):
        return label, [field.strip() for field in fields]
    words = line[4:].split()
    return words[: len(words) % 2], words[len(words) % 2 :]
