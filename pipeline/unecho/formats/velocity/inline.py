"""Picks written in a workflow file, or passed in Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from unecho.core.errors import InputError
from unecho.formats.velocity.picks import Picks, RawPicks, best_keys, checked

_SOURCE = "the picks given inline"
_FORMS = (
    "Write {time: velocity, ...}, {cdp: {time: velocity, ...}, ...}, or rows of [time, velocity], "
    "[cdp, time, velocity] or [inline, crossline, time, velocity]."
)
_BY_WIDTH = {2: (), 3: ("cdp",), 4: ("inline", "crossline")}
_SPELLINGS = {"s": "heterogeneity", "tnmo": "time", "vnmo": "velocity"}
_VALUES = ("time", "velocity", "eta", "heterogeneity")
MAX_PICKS = 100_000


def inline_picks(given: Mapping[Any, Any] | Sequence[Any]) -> Picks:
    """Picks from rows, from a mapping of time to velocity, or from named columns."""
    rows = _rows(given)
    if not rows:
        raise InputError(f"there are no picks. {_FORMS}")
    in_ms = "time_ms" in rows[0]
    names = {name.removesuffix("_ms") for name in rows[0]}
    keys = best_keys(names)
    columns = (*keys, *(name for name in _VALUES if name in names))
    if unknown := names.symmetric_difference({*columns, "time", "velocity"}):
        raise InputError(f"picks lack, or cannot have, {', '.join(sorted(unknown))}. {_FORMS}")
    raw = RawPicks(_SOURCE, columns, time_unit="ms" if in_ms else None, counted_in="pick")
    for number, row in enumerate(rows, 1):
        if row.keys() != rows[0].keys():
            raise InputError(f"pick {number} has other columns than the first. {_FORMS}")
        named = {name.removesuffix("_ms"): value for name, value in row.items()}
        raw.add(number, *(_number(named[name], number) for name in columns))
    return checked(raw)


def _rows(given: Any, depth: int = 0) -> list[dict[str, Any]]:
    if isinstance(given, Mapping) and any(str(key)[:1].isalpha() for key in given):
        return _named(given)
    if depth > 1 or not isinstance(given, Mapping | list | tuple):
        raise InputError(f"these are not picks. {_FORMS}")
    rows: list[dict[str, Any]] = []
    for item in given.items() if isinstance(given, Mapping) else given:
        if isinstance(item, Mapping):
            rows += _named(item)
        elif not isinstance(item, list | tuple) or len(item) not in _BY_WIDTH:
            raise InputError(f"pick {len(rows) + 1} is not a row of 2 to 4 numbers. {_FORMS}")
        elif len(item) == 2 and isinstance(item[1], Mapping | list | tuple):
            rows += [{"cdp": item[0], **row} for row in _rows(item[1], depth + 1)]
        else:
            rows.append(dict(zip((*_BY_WIDTH[len(item)], "time", "velocity"), item, strict=True)))
        _check_size(len(rows))
    return rows


def _named(given: Mapping[Any, Any]) -> list[dict[str, Any]]:
    """Rows from named columns, each a list or one value for all."""
    columns = {_SPELLINGS.get(str(key).lower(), str(key).lower()): v for key, v in given.items()}
    lengths = {len(value) for value in columns.values() if isinstance(value, list | tuple)} or {1}
    if len(lengths) > 1:
        raise InputError(f"the lists of {', '.join(columns)} differ in length. Make them equal.")
    count = lengths.pop()
    _check_size(count)
    return [
        {name: v[row] if isinstance(v, list | tuple) else v for name, v in columns.items()}
        for row in range(count)
    ]


def _check_size(count: int) -> None:
    if count > MAX_PICKS:
        raise InputError(f"at most {MAX_PICKS:,} picks may be given inline. Put them in a file.")


def _number(value: Any, pick: int) -> float:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            return float(value.replace(",", ".") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            pass
    raise InputError(f"pick {pick} holds something that is not a number. {_FORMS}")
