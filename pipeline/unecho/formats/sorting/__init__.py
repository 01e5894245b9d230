"""Kept files: gathers as they are, or traces in a new order."""

from unecho.formats.sorting.regathering import Regathering, require_numbers, sample_for_keys
from unecho.formats.sorting.trace_store import TraceStore

__all__ = ["Regathering", "TraceStore", "require_numbers", "sample_for_keys"]
