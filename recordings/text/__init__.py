"""Delimited text as people and spreadsheets really save it, and the times written in it."""

from recordings.text.decoding import open_text
from recordings.text.layout import read_table
from recordings.text.table import TextTable
from recordings.text.times import format_utc, parse_utc

__all__ = ["TextTable", "format_utc", "open_text", "parse_utc", "read_table"]
