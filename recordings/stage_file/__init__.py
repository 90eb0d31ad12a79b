"""One stage's HDF5 file: a header, and tables that only grow.

Files are written in HDF5's single-writer mode with every object made up front, and a row counts
only once a commit says so. Another process can therefore follow a live file, and a writer that is
killed or finds the disk full loses nothing that it had committed. A reader checks all that it
reads. docs/stage-files.md has the format.
"""

from recordings.stage_file.checks import DamagedFileError
from recordings.stage_file.layout import Header, Table
from recordings.stage_file.reading import PIECE_ROWS, StageReader
from recordings.stage_file.writing import RowWriter, StageWriter, write_stage

__all__ = [
    "PIECE_ROWS",
    "DamagedFileError",
    "Header",
    "RowWriter",
    "StageReader",
    "StageWriter",
    "Table",
    "write_stage",
]
