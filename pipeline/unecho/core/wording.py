"""Small pieces of messages."""

import json
from collections.abc import Mapping, Sequence


def counted(number: int, noun: str) -> str:
    """Such as "1 gather" or "2,190 gathers"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_few(names: Sequence[str], most: int, noun: str = "") -> str:
    """Such as "a, b and 3 more", or with a `noun` "a, b and 3 more shots"."""
    more = f" and {len(names) - most:,} more {noun}".rstrip()
    return ", ".join(names[:most]) + (more if len(names) > most else "")


def key_name(key: str) -> str:
    """A gather's key as a sentence has it."""
    return "CDP" if key == "cdp" else key


def size_text(size: float) -> str:
    """Bytes, such as "12.4 GB"."""
    for unit, factor in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size / 1e3:,.1f} kB"


def readable(value: object, digits: int = 4) -> str:
    """A parameter much as a workflow would give it, with fractions cut to some digits."""
    if isinstance(value, Mapping):
        given = ((key, part) for key, part in value.items() if part is not None)
        pairs = (f"{str(key).removesuffix('.0')}: {readable(part, digits)}" for key, part in given)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(readable(part, digits) for part in value) + "]"
    if isinstance(value, float) and value == round(value, 2):
        return f"{value + 0.0:.15g}"  # A step has rounded it, so that it can be pasted.
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value + 0.0:.{digits}g}"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return str(value)
