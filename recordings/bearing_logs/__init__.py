"""Bearings that other people and programs wrote down: CSV of any layout, and KrakenSDR logs."""

from recordings.bearing_logs.kraken import is_kraken_log, read_kraken_log
from recordings.bearing_logs.log import LoggedBearings
from recordings.bearing_logs.mapped import ColumnMapping, read_bearing_csv

BearingLog = LoggedBearings  # its released name

__all__ = ["BearingLog", "ColumnMapping", "is_kraken_log", "read_bearing_csv", "read_kraken_log"]
