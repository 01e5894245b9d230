"""Where each trace was recorded: the trace table, its columns, lines, cables and bins."""

from unecho.geometry.acquisition import Acquisition, acquisition_of
from unecho.geometry.columns import COLUMNS, with_columns
from unecho.geometry.table import scan_table

__all__ = ["COLUMNS", "Acquisition", "acquisition_of", "scan_table", "with_columns"]
