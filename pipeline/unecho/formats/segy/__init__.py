"""SEG-Y and Seismic Unix files, as sources and sinks."""

from unecho.formats.segy.columns import decoded
from unecho.formats.segy.headers import build_headers, header_word, with_header_word
from unecho.formats.segy.history import in_force, recorded_steps, state_of
from unecho.formats.segy.options import ExportOptions, Gather, SegyOptions
from unecho.formats.segy.source import open_segy
from unecho.formats.segy.write import SegySink
from unecho.geometry.bins import Binning

__all__ = [
    "Binning",
    "ExportOptions",
    "Gather",
    "SegyOptions",
    "SegySink",
    "build_headers",
    "decoded",
    "header_word",
    "in_force",
    "open_segy",
    "recorded_steps",
    "state_of",
    "with_header_word",
]
