"""Score one carrier's tracks, once its transmitters have been checked, and then its array."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.scoring.array import ArrayCheck, check_array
from pipeline.scoring.comparison import Comparison
from pipeline.scoring.figures import ScoreFigures, TrackFigures
from pipeline.scoring.masts import Mast, check_masts
from pipeline.scoring.targets import Flights, Motion, TruthTarget
from pipeline.scoring.truth import Truth
from pipeline.settings.config import Config
from pipeline.settings.shared import ArraySettings, SiteSettings
from recordings.radar_facts import RunFacts
from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from recordings.stations import direct_paths_of, stations_of
from recordings.track_tables import read_tracks
from recordings.truth import SimulatedFlight
from tracking.calibration.traffic import Traffic
from tracking.geodesy import Floats

# Empirical: wider keeps a noisy track on its aircraft, but lets it match another.
_MATCH_RATE_MPS = 10.0
_VIEW_MARGIN = 1.05  # tracks may coast a little beyond the map's far edge


@dataclass(frozen=True, slots=True)
class TrackScore:
    """The `TRUTH` and `LABEL` rows, the targets that they index, and the figures."""

    truth: NDArray[Any]
    labels: NDArray[Any]
    targets: Sequence[TruthTarget]
    figures: ScoreFigures
    array: ArrayCheck | None

    def each_track(self) -> list[TrackFigures]:
        """The labels, with their aircraft's names."""
        return [TrackFigures.of_label(row, self.targets) for row in self.labels]


class TrackScorer:
    """A run's tracks beside the truth.

    Attributes
    ----------
    is_listed
        Whether the run was made from a list of stations.
    masts
        Its transmitters, as the truth shows them.
    """

    def __init__(self, run: RunFolder, truth: Truth) -> None:
        with run.open("tracks") as reader:
            self.header, self._tracks = reader.header, read_tracks(reader)
        with run.open("detections") as reader:
            self._scans = reader.read("scans")
        if not len(self._scans):
            raise ValueError(f"{run.path} has no intervals yet, so there is nothing to score")
        self._run, self._truth, self._facts = run, truth, RunFacts.of(self.header)
        assert self._facts.frequency_hz, "detections are never made or imported without a carrier"
        self._wavelength_m = SPEED_OF_LIGHT_MPS / self._facts.frequency_hz
        stored = Config.parse(self.header.settings, [SiteSettings])
        self.place = truth.config.over(stored)[SiteSettings]
        view = truth.seen_from(self.place.rx, self._facts.start_utc, self._scans["time_s"])
        self._frame, self._flights = view.frame, view.during(truth.flights)
        self._motions = view.motions(self._flights)
        self.is_listed = bool(self.header.meta.get("stations"))
        self.masts = self._masts()

    @property
    def has_site(self) -> bool:
        """Whether the truth's positions can be turned into echoes."""
        return bool(self._motions) and any(mast.station.site for mast in self.masts)

    def score(self) -> TrackScore:
        """Lay the tracks over the truth's echoes."""
        settings, times_s = self._truth.settings, self._scans["time_s"]
        match_hz = settings.match_doppler_hz or _MATCH_RATE_MPS / self._wavelength_m
        gate = settings.match_range_m, match_hz
        reach_m = _VIEW_MARGIN * (self._facts.max_range_m or math.inf) + settings.match_range_m
        targets = [target for target in self._targets() if target.comes_within(reach_m)]
        comparison = Comparison(self._tracks, targets, gate, settings.max_time_offset_s)
        truth = comparison.truth(times_s)
        if self._frame is not None and len(truth):
            enu_m = np.column_stack([truth["east_m"], truth["north_m"], truth["up_m"]])
            truth["lat_deg"], truth["lon_deg"], _ = self._frame.from_enu(enu_m)
        figures, array = comparison.figures(truth, self._visible(truth), times_s), None
        if settings.calibrate:
            with self._run.open("detections") as reader:
                layout = self._truth.config[ArraySettings]
                array = check_array(reader, layout, targets, gate, comparison.offset)
        return TrackScore(truth, comparison.labels(), targets, figures, array)

    def _masts(self) -> list[Mast]:
        stations = stations_of(self.header.derive("score", self.place.by_key()))
        if self._frame is None or not self._motions:
            return [Mast(station) for station in stations]
        settings, flights = self._truth.settings, [motion.states for motion in self._motions]
        traffic = Traffic.of(list(self._measured()), flights, settings.max_time_offset_s)
        delays_m = [path.range_m for path in direct_paths_of(self.header)]
        return check_masts(stations, delays_m, traffic, self._frame, calibrate=settings.calibrate)

    def _measured(self) -> Iterable[Floats]:
        for track in self._tracks.values():
            rows = track[track["coasted"] == 0]
            rate_mps = -self._wavelength_m * rows["doppler_hz"]
            yield np.column_stack([rows["time_s"], rows["range_m"], rate_mps])

    def _targets(self) -> list[TruthTarget]:
        """A simulator's ranges are those of one transmitter, so a listed station uses its own."""
        stated = [] if self.is_listed and self.has_site else _stated(self._flights)
        names = {target.id for target in stated}
        motions = [motion for motion in self._motions if motion.id not in names]
        if motions and not self.has_site:
            figures = self.masts[0].figures
            reason = f", and it cannot be found, since {figures.reason}" if figures else ""
            raise ValueError(
                f"ADS-B becomes range and Doppler only with the transmitter's place{reason}; "
                "give --tx LAT LON HEIGHT, or some minutes of a busy sky"
            )
        return stated + [each for mast in self.masts for each in self._echoes(mast, motions)]

    def _echoes(self, mast: Mast, motions: Sequence[Motion]) -> list[TruthTarget]:
        if self._frame is None or mast.station.site is None:
            return []
        tx_m = self._frame.to_enu(*mast.station.site)
        return [motion.echo(tx_m, self._wavelength_m, mast.delay_m) for motion in motions]

    def _visible(self, truth: NDArray[Any]) -> NDArray[np.bool_]:
        """Which `TRUTH` rows lie on the map, outside the notch, in a processed interval."""
        speed_hz, facts, scans = np.abs(truth["doppler_hz"]), self._facts, self._scans
        return (
            (truth["range_m"] <= (facts.max_range_m or math.inf))
            & (speed_hz <= (facts.max_doppler_hz or math.inf))
            & (speed_hz >= (facts.notch_hz or 0))
            & (scans["status"][np.searchsorted(scans["time_s"], truth["time_s"])] < Status.SLIP)
        )


def _stated(flights: Flights) -> list[TruthTarget]:
    return [
        TruthTarget(f.id, f.callsign, f.rows) for f in flights if isinstance(f, SimulatedFlight)
    ]
