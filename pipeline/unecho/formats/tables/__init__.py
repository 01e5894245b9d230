"""Tables in text files, as people, spreadsheets and other programs write them."""

from unecho.formats.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
