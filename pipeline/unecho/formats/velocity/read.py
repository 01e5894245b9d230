"""Read a velocity file of any kind."""

import re
from collections.abc import Collection, Sequence

from unecho.core.errors import InputError
from unecho.formats.other_formats import other_format
from unecho.formats.segy.options import Keys
from unecho.formats.storage import filesystem
from unecho.formats.tables.lines import TextFile
from unecho.formats.velocity import cards, contractor_cards, promax, su_par, table
from unecho.formats.velocity.picks import Picks, RawPicks, checked
from unecho.formats.velocity.volume import read_volume

_HEAD_BYTES = 4096


def read_picks(
    path: str,
    unit: str | None = None,
    time_unit: str | None = None,
    columns: Sequence[str] | None = None,
    wanted: Collection[str] = (),
    keys: Keys | None = None,
) -> Picks:
    """The picks in a file, whose kind is told from its content and not from its name.

    `unit`, `time_unit` and `columns` override what the file says. Where it places its functions
    in several ways, as by CDP and by inline and crossline, the keys in `wanted` are preferred.
    `keys` are the places of a volume's header words.
    """
    head = _head(path)
    if _holds_traces(head):
        try:
            return checked(read_volume(path, keys, trust=columns is not None), unit, time_unit)
        except InputError:
            if other := other_format(head):
                raise InputError(f"{path}: {other}") from None
            raise
    if other := other_format(head):
        raise InputError(f"{path}: {other}")
    return checked(
        _read_text(TextFile.read(path, "velocity file"), columns, wanted), unit, time_unit
    )


def _head(path: str) -> bytes:
    """The first bytes; none if the file cannot be read, which the text reader then explains."""
    try:
        with filesystem(path).open(path, "rb") as file:
            return bytes(file.read(_HEAD_BYTES))
    except OSError:
        return b""


def _holds_traces(head: bytes) -> bool:
    """Headers have runs of zero bytes, which text does not, in UTF-16 or UTF-32 either."""
    return len(head) >= 240 and re.search(rb"\0{8}[^\0\x1a]", head) is not None


def _read_text(
    source: TextFile, columns: Sequence[str] | None, wanted: Collection[str]
) -> RawPicks:
    uncommented = re.sub(r"(?m)^[ \t]*[#*!%].*", "", source.text) if "=" in source.text else ""
    if su_par.MARK.search(uncommented):
        return su_par.read_su_par(source)
    if promax.MARK.search(uncommented) and re.search(r"(?i)\bv\w{0,20} *=", uncommented):
        return promax.read_promax(source, wanted)
    if contractor_cards.VELF_MARK.search(source.text):
        return contractor_cards.read_velf(source, columns)
    if contractor_cards.V2_MARK.search(source.text):
        return contractor_cards.read_v2(source, columns, wanted)
    if cards.has_cards(source):
        return cards.read_cards(source, columns)
    return table.read_pick_table(source, columns, wanted)
