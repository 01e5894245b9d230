"""HANDVEL and VFUNC: a card that gives a place, then lines of time and velocity pairs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from unecho.core.errors import InputError
from unecho.formats.tables.lines import TextFile, is_blank, is_comment
from unecho.formats.tables.numbers import NumberStyle, looks_numeric
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.picks import RawPicks, bad_pick, best_keys, how_to_set, place_name
from unecho.formats.velocity.titles import check_titles

MARK = re.compile(
    r"(?im)^[ \t\"]{0,80}(?:\*?(?:handvel|vfunc)[ \t,;:=\"]{0,80}(?=[-+\d]|$)"
    r"|#? ?(?:cdp|cmp)[ \t:=]{1,80}(?=\d+\.?0*[ \t,;]*$))"
)
"""The start of a card. A plain "CDP 100" on a line of its own is one too."""

_FIELD = 8


@dataclass
class Card:
    """A function: the numbers that place it, and its times and velocities, each with its line."""

    line: int
    words: list[str]
    pairs: list[tuple[int, str]] = field(default_factory=list)


def has_cards(source: TextFile) -> bool:
    """Whether a file is made of cards, and is not a table with a title or comments like one."""
    first = MARK.search(source.text)
    if first is None:
        return False
    following = source.text[first.end() : first.end() + 2000].split("\n")[1:]
    row = next((line for line in following if not (is_blank(line) or is_comment(line))), "")
    if re.search("(?i)handvel|vfunc", first[0]):
        return not re.search(r"(?i)\btime\b", row)
    rows = (_words(line) for line in following if not is_comment(line))
    numbers = next((row for row in rows if row and all(map(looks_numeric, row))), [])
    return len(numbers) == 2


def read_cards(source: TextFile, given: Sequence[str] | None) -> RawPicks:
    """The picks on cards. `given` names the numbers that follow the keyword."""
    cards: list[Card] = []
    remarks = []
    for number, line in enumerate(source.lines, 1):
        if keyword := MARK.match(line):
            cards.append(Card(number, _words(line[keyword.end() :])))
        elif cards and re.search(r"\d", line) and not is_comment(line):
            cards[-1].pairs += [(number, word) for word in _words(line)]
        elif not is_blank(line):
            remarks.append(line)
            words = _words(line)
            if not cards and len(words) > 1 and all(map(looks_numeric, words)):
                raise bad_pick(source.path, number, "", "picks come before any card. Add theirs.")
    for card in cards:
        while card.words and not re.search(r"\d", card.words[-1]):
            card.words.pop()
        if not card.pairs and len(card.words) % 2:  # All on one line.
            card.pairs = [(card.line, word) for word in card.words[1:]]
            card.words = card.words[:1]

    style = NumberStyle.of(" ".join(word for card in cards for _, word in card.pairs))
    roles = _roles(source, cards[0], given)
    keys = best_keys(roles)
    unit = names.stated_speed_unit(remarks)
    raw = RawPicks(source.path, (*keys, "time", "velocity"), usual_time_unit="ms", unit=unit)
    raw.one_way = given is None and check_titles(source.path, remarks, "remove it")
    for card in cards:
        if len(card.words) != len(roles):
            problem = (
                f"the card has {len(card.words)} numbers, where {len(roles)} are expected "
                f"({', '.join(roles)}). Correct it."
            )
            raise bad_pick(source.path, card.line, "", problem)
        location = tuple(
            card_number(source, card.line, card.words[roles.index(key)], "", style) for key in keys
        )
        add_pairs(raw, source, card, location, style)
    return raw


def add_pairs(
    raw: RawPicks, source: TextFile, card: Card, location: tuple[float, ...], style: NumberStyle
) -> None:
    place = place_name(raw.keys, location)
    values = [card_number(source, line, word, place, style) for line, word in card.pairs]
    while len(values) > 2 and values[-2:] == [0, 0]:  # Zeros fill the last line.
        del values[-2:]
    if not values:
        raise bad_pick(
            source.path, card.line, place, "the card has no picks. Add some, or remove it."
        )
    lines = [line for line, _ in card.pairs[: len(values)]]
    for index in range(0, len(values), 2):
        if lines[index : index + 2] != [lines[index]] * 2:
            problem = "a time or a velocity is missing. Give them in pairs."
            raise bad_pick(source.path, lines[index], place, problem)
        raw.add(lines[index], *location, values[index], values[index + 1])


def _words(line: str) -> list[str]:
    """The values on a line: apart, or filling fields of eight columns."""
    text = re.split(r"[#!]", line)[0].rstrip(" \t\\,;")
    if ";" in text or re.search(r"\d\s+\d", text):
        words = re.split(r",?[\s;]+", text.replace('"', " ").strip())
    else:
        words = re.split(r"[\s,]+", text.replace('"', " ").strip())
    fields = [text[start : start + _FIELD].strip() for start in range(0, len(text), _FIELD)]
    aligned = len(text) % _FIELD == 0 and all(re.fullmatch(r"-?[\d.]*", part) for part in fields)
    fused = any(len(word) > _FIELD and (aligned or word.count(".") > 1) for word in words)
    return [word for word in (fields if fused else words) if word]


def _roles(source: TextFile, card: Card, given: Sequence[str] | None) -> list[str]:
    if given is not None:
        roles = [column.role for column in names.given_columns(given, source.path)]
        return [role for role in roles if role not in ("time", "velocity")]
    large = [len(word.lstrip("-").split(".")[0]) >= 5 for word in card.words]
    if len(large) < 2:
        return ["cdp"] * len(large)
    if len(large) == 2 and not all(large):
        return ["inline", "crossline"]
    if large[1:] == [True, True]:
        return ["cdp", "cdp_x", "cdp_y"]
    if len(large) == 4 and (large[2:] == [True, True] or not "".join(card.words[2:]).strip("0.")):
        return ["inline", "crossline", "cdp_x", "cdp_y"]
    raise InputError(
        f"{source.path}, line {card.line}: the card's {len(large)} numbers could place the "
        "function in more than one way. To name them, "
        f"{how_to_set('columns', '[cdp, skip, skip]')}."
    )


def card_number(source: TextFile, line: int, word: str, place: str, style: NumberStyle) -> float:
    try:
        return style.read(word)
    except ValueError:
        problem = f"{word[:40]!r} is not a number. Correct it, or start a comment with *."
        raise bad_pick(source.path, line, place, problem) from None
