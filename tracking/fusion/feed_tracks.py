"""One feed's detections, and their tracks in range and Doppler, in the fusion's own terms."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.fusion.model import (
    ACCELERATION,
    BEARING,
    ECHO,
    OUTLIER_SHARE,
    RANGE,
    RATE,
    Records,
)
from tracking.fusion.network import MAX_PATHS, Feed
from tracking.gaussian import Floats, kernel
from tracking.range_doppler import filtering as rd
from tracking.range_doppler import models
from tracking.range_doppler.associator import Associator
from tracking.range_doppler.clutter import ClutterMap
from tracking.range_doppler.measurements import (
    NoiseFiller,
    PreparedScan,
    ScanPreparer,
    error_floors,
)
from tracking.range_doppler.noise import GUESSES
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.scan_rows import scan_rows

# Fading spreads this radar's Dopplers by more than their SNR says; measured on simulated FM.
_DOPPLER_EXCESS = 1.8
_CONFIRM_SCORE = 3.0  # four detections: fewer than a track needs alone, since pairing checks it
# Clutter makes false tracks near zero Doppler and zero range, so many times oftener than elsewhere.
_NEAR_CELLS, _SUSPECT_ODDS = 1.5, 10.0
_MAX_COAST_S = 20.0  # after which a track's prediction no longer helps to pair it
# Without ranges, every detection is given this one. Its SD makes a track's density in range equal
# to that which `ClutterMap` gives to clutter that lies all at one range.
_NO_RANGE_M, _NO_RANGE_SIGMA_M = 1e5, 500.0
_RIDGE_SIGMAS = 4.0  # in Doppler, within which detections are then one


class FeedScan(NamedTuple):
    """A scan's detections and the confirmed tracks after it, both as `ECHO` rows."""

    feed: int
    time_s: float
    pd_scale: float
    echoes: Records
    tracks: Records


@kernel
def _convert(z: Floats, wavelength_m: float, excess: float, echoes: Records) -> None:
    for j, echo in enumerate(echoes):
        echo.z[RANGE], echo.z[RATE] = z[j, rd.RANGE], -wavelength_m * z[j, rd.DOPPLER]
        echo.z[ACCELERATION], echo.z[BEARING] = math.nan, z[j, rd.BEARING]
        echo.variance[RANGE] = excess * z[j, rd.SIGMA_RANGE] ** 2
        echo.variance[RATE] = excess * (wavelength_m * z[j, rd.SIGMA_DOPPLER]) ** 2
        echo.variance[BEARING] = excess * z[j, rd.SIGMA_BEARING] ** 2
        echo.clutter, echo.weak = z[j, rd.CLUTTER] / wavelength_m, z[j, rd.WEAK] > 0
        echo.track = echo.owner = echo.path = -1


@kernel
def _foresight(
    model: models.Model,
    before: rd.Beliefs,
    dynamics: rd.Dynamics,
    hits: NDArray[np.int64],
    z: Floats,
) -> Floats:
    """The density that each track gave to its detection, from its belief at the scan before."""
    x, P, mu = before
    F, Q, densities = dynamics.F[0], dynamics.Q[0], np.zeros(len(hits))
    for t in range(len(hits)):
        rd.predict(x, P, mu, t, F, Q, dynamics.growth[0], dynamics.stay[0], model.shares)
        densities[t] = rd.update(x, P, mu, t, z[hits[t]], model.gains, t, model.outlier_share)
    return densities


@kernel
def _summarise(
    beliefs: rd.Beliefs, table: Records, rows: NDArray[np.int64], wavelength_m: float, out: Records
) -> None:
    x, P, mu = beliefs
    for t, track in zip(rows, out):  # noqa: B905, since numba has no strict
        for i in range(3):
            mean = variance = 0.0
            for a in range(x.shape[1]):
                mean += mu[t, a] * x[t, a, i]
            for a in range(x.shape[1]):
                variance += mu[t, a] * (P[t, a, i, i] + (x[t, a, i] - mean) ** 2)
            scale = -wavelength_m if i else 1.0
            track.z[i], track.variance[i] = scale * mean, scale * scale * variance
        track.z[BEARING], track.variance[BEARING] = table[t].bearing, table[t].bearing_variance
        track.last_hit_s, track.owner, track.path = table[t].last_hit_s, -1, -1


def _model(wavelength_m: float, *, ranges: bool) -> models.Model:
    model = models.imm(wavelength_m)._replace(outlier_share=OUTLIER_SHARE)
    if not ranges:
        model.transition[1:, rd.RANGE] = model.noise[:, :, rd.RANGE] = 0.0
        model.noise[..., rd.RANGE] = 0.0
    return model


def _without_ranges(z: Floats) -> Floats:
    """One detection for each Doppler, since a narrowband echo is a ridge along the range axis."""
    z = GUESSES[0].fill(z[z[:, rd.DOPPLER].argsort()])
    z[:, rd.RANGE], z[:, rd.SIGMA_RANGE] = _NO_RANGE_M, _NO_RANGE_SIGMA_M
    sigmas_hz = z[:, rd.SIGMA_DOPPLER]
    apart = np.diff(z[:, rd.DOPPLER]) > _RIDGE_SIGMAS * np.minimum(sigmas_hz[1:], sigmas_hz[:-1])
    ridges = np.cumsum(np.concatenate([[0], apart]))[: len(z)]
    order = np.lexsort((sigmas_hz, ridges))
    return z[order[np.diff(ridges, prepend=-1) > 0]]


class FeedTracker:
    """Follows the echoes of one feed, as `RangeDopplerTracker` does but with no hindsight.

    Without `ranges` it goes by Doppler alone.
    """

    def __init__(self, number: int, feed: Feed, *, ranges: bool, live: bool) -> None:
        self._number, self._feed, self._ranges = number, feed, ranges
        wavelength_m = feed.wavelength_m
        overlap = max(1 - feed.step_s / feed.cpi_s, 0.0) if feed.cpi_s else 0.0
        coast_s = max(_MAX_COAST_S, 5 * feed.step_s)
        rules = Rules(confirm_score=_CONFIRM_SCORE, max_coast_s=coast_s, overlap=overlap)
        self._logic = rules.logic(wavelength_m)
        self._model = _model(wavelength_m, ranges=ranges)
        self._associator = Associator(self._model, rules, wavelength_m)
        if not ranges:
            self._associator.clutter = ClutterMap(wavelength_m, heeds_persistence=False)
        self._preparer = ScanPreparer(feed.sigmas, error_floors(feed.cpi_s, wavelength_m))
        self._filler = NoiseFiller(wavelength_m, live=live)
        self._time_s = math.nan
        self._step_s, self._dynamics = 1.0, rd.discretise(self._model, np.ones(1))

    def add(
        self,
        time_s: float,
        detections: ArrayLike,
        weak: ArrayLike | None,
        *,
        skipped: bool,
        bandwidth_hz: float | None,
    ) -> list[FeedScan]:
        """Take in a scan, and return those that are ready. They wait while noise is estimated."""
        weak = weak if self._ranges and weak is not None and np.size(weak) else None
        scan = self._preparer.prepare(
            time_s, detections, weak, skipped=skipped, bandwidth_hz=bandwidth_hz
        )
        if not self._ranges:
            scan = scan._replace(z=_without_ranges(scan.z))
        return [self._step(ready) for ready in self._filler.push(scan)]

    def flush(self) -> list[FeedScan]:
        """Return the scans that still wait."""
        return [self._step(ready) for ready in self._filler.flush()]

    def _step(self, scan: PreparedScan) -> FeedScan:
        feed, associator = self._feed, self._associator
        z = scan_rows(scan.z, scan.weak, scan.time_s)
        if feed.cpi_s:
            z[:, rd.SIGMA_DOPPLER] *= _DOPPLER_EXCESS
        known = associator.tracks["confirmed"].nonzero()[0]
        serials = associator.tracks["serial"][known]
        before = [part[known] for part in associator.beliefs]
        associator.step(scan.time_s, z, feed.notch_hz, scan.pd_scale, weak=scan.weak is not None)
        echoes = np.zeros(len(z), ECHO)
        _convert(z, feed.wavelength_m, 1 / self._logic.independence, echoes)
        table = associator.tracks
        rows = table["confirmed"].nonzero()[0]
        tracks = np.zeros(len(rows), ECHO)
        _summarise(associator.beliefs, table, rows, feed.wavelength_m, tracks)
        tracks["track"] = table["serial"][rows] * MAX_PATHS + self._number
        slow = np.abs(tracks["z"][:, RATE]) < self._logic.slow_hz * feed.wavelength_m
        near = tracks["z"][:, RANGE] < _NEAR_CELLS * (feed.range_cell_m or 0.0)
        tracks["lone"] = np.where(slow | near, _SUSPECT_ODDS, 1.0)
        self._credit(echoes, z, serials, before, scan.time_s - self._time_s)
        self._time_s = scan.time_s
        for each in (echoes, tracks):
            each["time_s"], each["feed"] = scan.time_s, self._number
        if not self._ranges:
            echoes["z"][:, RANGE] = tracks["z"][:, RANGE] = np.nan
            for density in ("clutter", "lone"):
                echoes[density] *= _NO_RANGE_SIGMA_M * math.sqrt(math.tau)
        return FeedScan(self._number, scan.time_s, scan.pd_scale, echoes, tracks)

    def _credit(
        self, echoes: Records, z: Floats, serials: Records, before: list[Floats], step_s: float
    ) -> None:
        """Mark the detections of the tracks that were confirmed `before` this scan."""
        table = self._associator.tracks
        rows = (table["confirmed"] & (table["hit"] >= 0)).nonzero()[0]
        which, old = (table["serial"][rows, None] == serials).nonzero()
        if not len(old):
            return
        if not math.isclose(step_s, self._step_s):
            self._step_s, self._dynamics = step_s, rd.discretise(self._model, np.array([step_s]))
        with_spare = np.append(old, old[0])
        beliefs, hits = rd.Beliefs(*(p[with_spare] for p in before)), table["hit"][rows[which]]
        densities = _foresight(self._model, beliefs, self._dynamics, hits, z)
        echoes["lone"][hits] = densities / self._feed.wavelength_m
        echoes["track"][hits] = serials[old] * MAX_PATHS + self._number
