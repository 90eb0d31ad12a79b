"""Follow the one aircraft.json that the user named, and put its aircraft on the radar's axes."""

import http.client
import math
import tempfile
import threading
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.views.parts import PathItem, PathsView, RadarView, SiteView
from pipeline.views.reading import PATH_COLUMNS, Rows, columns, spans
from recordings.radar_facts import RunFacts
from recordings.radar_tables import blank_rows
from recordings.score_tables import TRUTH
from recordings.truth.flights import Flight, FlightLog, Floats, in_time_order
from recordings.truth.receivers import read_aircraft_json
from tracking.bistatic import Site

MAX_BYTES = 8 << 20
TIMEOUT_S = 3.0
_PERIOD_S = 1.0
_MEMORY_S = 120.0
_MAX_AIRCRAFT = 2000
_MAX_DRAWN = 150
_CLOCK_TOLERANCE_S = 60.0  # empirical: more than a live run lags, less than a replay is out
# Margins on the map's range, so that aircraft do not vanish just at its edge.
_DISTANCE_MARGIN, _RANGE_MARGIN = 1.1, 1.05


@dataclass(frozen=True, slots=True)
class AircraftReports:
    """The last two minutes of reports, or why there are none."""

    flights: tuple[Flight, ...] = ()
    error: str | None = None
    version: int = 0

    @property
    def now_s(self) -> float:
        """The Unix time of the newest position."""
        return max((float(flight.positions[-1, 0]) for flight in self.flights), default=math.nan)


class AircraftFeed:
    """Reads an address or a file once a second, on its own thread, so that no page waits for it."""

    def __init__(self, address: str) -> None:
        self.address, self.reports = address, AircraftReports()
        self._stop = threading.Event()
        self._last = b""
        if "://" in address:
            _check_url(address)
        elif not Path(address).is_file():
            raise ValueError(
                f"--aircraft {address} is not a file; give the path of an aircraft.json, or an "
                "address such as http://HOST/tar1090/data/aircraft.json"
            )

    def start(self) -> None:
        """Begin to follow the feed."""
        threading.Thread(target=self._follow, daemon=True).start()

    def stop(self) -> None:
        """Make no further request."""
        self._stop.set()

    def _follow(self) -> None:
        while not self._stop.is_set():
            self.poll()
            self._stop.wait(_PERIOD_S)

    def poll(self) -> None:
        """Read the feed once."""
        try:
            content = _download(self.address) if "://" in self.address else _read(self.address)
            if len(content) > MAX_BYTES:
                raise ValueError(f"it is larger than {MAX_BYTES >> 20} MiB")
            if content != self._last or self.reports.error or not self.reports.version:
                flights = _merged(self.reports.flights, _parse(content))
                self.reports, self._last = (
                    AircraftReports(flights, None, self.reports.version + 1),
                    content,
                )
        except (ValueError, OSError, http.client.HTTPException) as error:
            why = (getattr(error, "strerror", None) or str(error))[:200]
            message = f"The aircraft feed cannot be read: {why}. Check `--aircraft`."
            if message != self.reports.error:
                self.reports = AircraftReports((), message, self.reports.version + 1)


def _check_url(address: str) -> None:
    try:
        url = urlsplit(address)
        usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        usable = False
    if not usable or url.username is not None:
        raise ValueError(
            "--aircraft must be a file, or an http or https address with no password in it, "
            "such as http://HOST/tar1090/data/aircraft.json"
        )


def _read(path: str) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(MAX_BYTES + 1)


def _download(address: str) -> bytes:
    """A plain connection, which follows no redirect and so reaches no other host."""
    url, deadline = urlsplit(address), time.monotonic() + TIMEOUT_S
    kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    with closing(kind(url.netloc, timeout=TIMEOUT_S)) as connection:
        connection.request("GET", (url.path or "/") + (f"?{url.query}" if url.query else ""))
        with connection.getresponse() as response:
            if response.status != http.HTTPStatus.OK:
                moved = ", and redirects are not followed" * (300 <= response.status < 400)
                raise ValueError(f"its server answered with status {response.status}{moved}")
            content = bytearray()
            while len(content) <= MAX_BYTES and (more := response.read1(1 << 16)):
                content += more
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
    return bytes(content)


def _parse(content: bytes) -> list[Flight]:
    log = FlightLog()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "aircraft.json")
        path.write_bytes(content)
        try:
            if not content.strip():
                raise ValueError
            read_aircraft_json(path, log)
        except ValueError:
            raise ValueError("it is not the aircraft.json of readsb or dump1090") from None
    return log.flights()[:_MAX_AIRCRAFT]


def _merged(old: tuple[Flight, ...], new: list[Flight]) -> tuple[Flight, ...]:
    """The aircraft of the new snapshot, each with its recent reports."""
    known = {flight.id: flight for flight in old}

    def joined(before: Floats, now: Floats, newest_s: float) -> Floats:
        rows = in_time_order(np.vstack([before, now]))
        return rows[(rows[:, 0] > newest_s - _MEMORY_S) & (rows[:, 0] < newest_s + _MEMORY_S / 2)]

    def extended(before: Flight, now: Flight) -> Flight:
        newest_s = now.positions[-1, 0]
        return replace(
            now,
            callsign=now.callsign or before.callsign,
            positions=joined(before.positions, now.positions, newest_s),
            velocities=joined(before.velocities, now.velocities, newest_s),
        )

    return tuple(extended(known.get(flight.id, flight), flight) for flight in new)


def overlay(reports: AircraftReports, radar: RadarView | None) -> PathsView:
    """The aircraft within a radar's reach, laid out like its truth, with a note."""
    items: list[PathItem] = []
    rows, note = blank_rows(TRUTH, 0), reports.error
    if not note and not (radar and radar.site):
        note = (
            "Aircraft can be drawn only once the run knows its site: start it with "
            "`--tx LAT LON HEIGHT`, and `--rx` unless the recording has it. Once a run has ended, "
            "`commensal track RUN` takes them too."
        )
    elif not note and radar and radar.site and radar.facts and radar.frames:
        times_s = radar.frames["last_s"]
        if len(times_s):
            start_s, note = _clock(reports, float(times_s[-1]), radar.start_unix_s)
            flights, rows = _in_view(reports, radar.site, radar.facts, times_s, start_s)
            items = [
                PathItem(id=flights[n].id, name=flights[n].callsign or flights[n].id, span=span)
                for n, span in spans(rows["target"]).items()
            ]
        if len(times_s) and reports.version and not items:
            note = "The aircraft feed has no aircraft in flight within the map's range."
    drawn = columns(rows, (*PATH_COLUMNS, "lat_deg", "lon_deg"))
    return PathsView(items=items, rows=drawn, note=note)


def _clock(
    reports: AircraftReports, last_s: float, start_s: float | None
) -> tuple[float, str | None]:
    """The feed's time at the run's time 0, and a warning if that had to be assumed."""
    assumed_s = reports.now_s - last_s
    if start_s is not None and not abs(assumed_s - start_s) > _CLOCK_TOLERANCE_S:
        return start_s, None
    return assumed_s, (
        "The feed and the run are not at the same time, so the feed's latest aircraft are drawn "
        "on the latest interval, and need not match its echoes."
    )


def _in_view(
    reports: AircraftReports, places: SiteView, facts: RunFacts, times_s: Floats, start_s: float
) -> tuple[list[Flight], Rows]:
    """The nearest flights, and `TRUTH` rows at the latest of `times_s` that index them."""
    site, max_range_m = Site(places.rx, places.tx), facts.max_range_m or math.inf
    times_s = times_s[times_s > times_s[-1] - _MEMORY_S]
    times_s = times_s[:: -math.ceil(len(times_s) / _MEMORY_S)][::-1]
    latest = np.array([flight.positions[-1, 1:] for flight in reports.flights]).reshape(-1, 3)
    distances_m = np.linalg.norm(site.frame.to_enu(*latest.T), axis=-1)
    reach_m = max_range_m / 2 + np.linalg.norm(site.tx_m)
    nearest = [
        n
        for n in np.argsort(distances_m)[:_MAX_DRAWN]
        if distances_m[n] < _DISTANCE_MARGIN * reach_m
    ]
    flights, parts = [reports.flights[n] for n in nearest], [blank_rows(TRUTH, 0)]
    for number, flight in enumerate(flights):
        part = blank_rows(TRUTH, len(times_s))
        part["target"], part["time_s"] = number, times_s
        path = site.follow(flight.positions, flight.velocities, start_s + times_s)
        part["range_m"], rate_mps, part["east_m"], part["north_m"], part["up_m"] = path.T
        part["doppler_hz"] = -rate_mps * (facts.frequency_hz or math.nan) / SPEED_OF_LIGHT_MPS
        parts.append(part[part["range_m"] <= _RANGE_MARGIN * max_range_m])
    rows = np.concatenate(parts)
    enu_m = np.column_stack([rows["east_m"], rows["north_m"], rows["up_m"]])
    rows["lat_deg"], rows["lon_deg"], _ = site.frame.from_enu(enu_m)
    return flights, rows
