"""Read truth files of any kind, told apart by their content."""

from collections.abc import Sequence
from pathlib import Path

from recordings.json_records import looks_like_json
from recordings.text.times import time_zone
from recordings.truth.flights import Flight, FlightLog, SimulatedFlight
from recordings.truth.receivers import looks_like_sbs, read_aircraft_json, read_sbs
from recordings.truth.tables import read_truth_table

_NOT_SNAPSHOTS = ("receiver.json", "stats.json", "status.json", "outline.json")


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.glob("*.json*") if file.name not in _NOT_SNAPSHOTS)
    if not files:
        raise ValueError(f"{path} holds no .json snapshots; give a truth file, or their folder")
    return files


def read_truth(paths: Sequence[Path], *, zone: str | None = None) -> list[Flight | SimulatedFlight]:
    """The flights in some files, or in folders of aircraft.json snapshots.

    `zone` is the time zone of times that name none, as in SBS-1; UTC by default.
    """
    log, local = FlightLog(), time_zone(zone)
    simulated: list[SimulatedFlight] = []
    for path in (file for given in paths for file in _files(given)):
        if looks_like_json(path):
            read_aircraft_json(path, log)
        elif looks_like_sbs(path):
            read_sbs(path, log, local)
        else:
            simulated += read_truth_table(path, log, zone)
    return [*simulated, *log.flights()]
