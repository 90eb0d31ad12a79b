"""Text tables and workbooks as people really save them, and the times written in them."""

from recordings.text.decoding import open_text
from recordings.text.reading import read_table
from recordings.text.table import TextTable
from recordings.text.times import format_utc, parse_utc

__all__ = ["TextTable", "format_utc", "open_text", "parse_utc", "read_table"]
