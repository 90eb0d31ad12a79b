"""Bearings that other people and programs wrote down: sheets of any layout, KrakenSDR logs."""

from recordings.bearing_logs.kraken import is_kraken_log, read_kraken_log
from recordings.bearing_logs.log import LoggedBearings
from recordings.bearing_logs.mapped import read_bearing_csv
from recordings.bearing_logs.mapping import ColumnMapping

BearingLog = LoggedBearings  # its released name

__all__ = ["BearingLog", "ColumnMapping", "is_kraken_log", "read_bearing_csv", "read_kraken_log"]
