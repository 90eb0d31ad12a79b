"""The range-Doppler tracker on plain arrays, fed one scan at a time."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from tracking.range_doppler.filtering import BEARING, RANGE, SIGMA_BEARING, SNR_DB
from tracking.range_doppler.measurements import (
    NoiseFiller,
    PreparedScan,
    ScanPreparer,
    error_floors,
)
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.tracker import Segment, Tracker
from tracking.range_doppler_filters import FilterSettings

#: One scan of one track; `RangeDopplerTracker.update` describes the fields.
TRACK_ROW = np.dtype(
    [
        ("track_id", "i8"),
        ("time_s", "f8"),
        ("range_m", "f8"),
        ("doppler_hz", "f8"),
        ("sigma_range_m", "f8"),
        ("sigma_doppler_hz", "f8"),
        ("coasted", "u1"),
        ("snr_db", "f8"),
        ("bearing_deg", "f8"),
        ("sigma_bearing_deg", "f8"),
        ("echo_bearing_deg", "f8"),
        ("sigma_echo_bearing_deg", "f8"),
    ]
)

_BLURRED_M = 2500.0  # empirical: our detections have a range SD this large only in quiet programme
_FILTER, _RULES = FilterSettings(), Rules()


class RangeDopplerTracker:
    """Join detections into tracks in bistatic range and Doppler, one scan at a time.

    Bistatic range is transmitter to target to receiver, minus the baseline. Doppler is positive
    when that path shortens. This is the tracker of ``commensal track``.

    Parameters
    ----------
    frequency_hz : float
        The carrier [Hz], which ties Doppler to the rate of range.
    filter : {"imm", "coupled", "kalman", "rgn", "polynomial"}
        The last three are those of Middleton (2012), which follow range and Doppler apart.
    live : bool
        Return each row as soon as it is known. If false, rows come some hundred scans late, or
        from `finish`, and are better: smoothed over that time, with swapped tracks put right.
    smooth : bool, optional
        Whether a row uses the later detections that are known when it is returned. By default it
        does for "imm" and "coupled".
    sigma_range_m, sigma_doppler_hz : float, optional
        The noise [m, Hz] of detections that state none. By default it is estimated along the
        tracks. A live tracker assumes 1500 m and 0.3 Hz until it has an estimate.
    cpi_s : float, optional
        The interval's length [s]. Give it for detections from `commensal.detect`: their sigmas
        then gain the errors that remain at any SNR, and one whose range SD is over 2500 m, as in a
        silent programme, cannot help to confirm a track.
    notch_hz : float
        Half the width of the blind zone at zero Doppler [Hz], which tracks coast through.
    association : {"global", "jpda", "nearest"}
        How detections are shared among tracks.
    gate_size : float
        The elliptical gate, as a squared Mahalanobis distance.
    gate_box : (float, float), optional
        The half-widths [m, Hz] of a rectangular gate, to use instead.
    confirm_score : float
        The log odds of being real that confirm a track. The default takes six detections or more.
    m_of_n : (int, int), optional
        Confirm by M detections in a track's first N scans instead.
    max_misses : int
        With `m_of_n`, the misses in a row that end a track.
    max_coast_s : float
        The longest that a track lives without a detection [s].
    jerk_sigma : float
        For "imm" and "coupled": how far the bistatic acceleration drifts in a second [m/s²].
    period_s : float
        The usual time between scans [s], for the other filters. Where it is less than `cpi_s`, the
        intervals share their noise, and weak peaks count for less.
    forgetting : float
        For "rgn": λ, above 0 and at most 1.
    fading, degree : float, int
        For "polynomial": θ, between 0 and 1, and the degree, 1 or 2.
    keep_rows : bool
        Keep the rows for `tracks`. Without them, memory does not grow with the number of scans.

    Examples
    --------
    An aircraft closes at 150 m/s, which at 100 MHz is 50 Hz. It is missed in one scan.

    >>> tracker = RangeDopplerTracker(100e6)
    >>> for t in range(20):
    ...     rows = tracker.update(t, [] if t == 12 else [[60e3 - 150 * t, 50.0]])
    >>> print(rows["time_s"], rows["range_m"].round(-1), rows["doppler_hz"].round())
    [19.] [57150.] [50.]
    >>> track = tracker.tracks()[1]
    >>> print(len(track), track["time_s"][track["coasted"] == 1])
    20 [12.]
    """

    def __init__(
        self,
        frequency_hz: float,
        *,
        filter: str = _FILTER.name,
        live: bool = True,
        smooth: bool | None = None,
        sigma_range_m: float | None = None,
        sigma_doppler_hz: float | None = None,
        cpi_s: float | None = None,
        notch_hz: float = 0.0,
        association: str = _RULES.association,
        gate_size: float = _RULES.gate_size,
        gate_box: tuple[float, float] | None = None,
        confirm_score: float = _RULES.confirm_score,
        m_of_n: tuple[int, int] | None = None,
        max_misses: int = _RULES.max_misses,
        max_coast_s: float = _RULES.max_coast_s,
        jerk_sigma: float = _FILTER.jerk_sigma,
        period_s: float = _FILTER.period_s,
        forgetting: float = _FILTER.forgetting,
        fading: float = _FILTER.fading,
        degree: int = _FILTER.degree,
        keep_rows: bool = True,
    ) -> None:
        if frequency_hz is None:
            raise ValueError("tracking needs frequency_hz, to tie range to Doppler")
        _check_positive(frequency_hz=frequency_hz, cpi_s=cpi_s)
        _check_positive(sigma_range_m=sigma_range_m, sigma_doppler_hz=sigma_doppler_hz)
        settings = FilterSettings(
            name=filter,
            smooth=smooth,
            period_s=period_s,
            jerk_sigma=jerk_sigma,
            forgetting=forgetting,
            fading=fading,
            degree=degree,
        )
        rules = Rules(
            association=association,
            gate_size=gate_size,
            gate_box=gate_box,
            confirm_score=confirm_score,
            blurred_m=math.inf if cpi_s is None else _BLURRED_M,
            m_of_n=m_of_n,
            max_misses=max_misses,
            max_coast_s=max_coast_s,
            overlap=0.0 if cpi_s is None else max(1 - period_s / cpi_s, 0.0),
        )
        wavelength_m = SPEED_OF_LIGHT_MPS / float(frequency_hz)
        self._tracker = Tracker(
            settings.model(wavelength_m),
            rules,
            wavelength_m=wavelength_m,
            notch_hz=notch_hz,
            smooth=settings.smoothed,
            prompt=live,
        )
        floors = error_floors(cpi_s, wavelength_m)
        self._preparer = ScanPreparer((sigma_range_m, sigma_doppler_hz), floors)
        self._filler = NoiseFiller(wavelength_m, live=live)
        self._kept: dict[int, list[NDArray[Any]]] | None = {} if keep_rows else None
        self._finished = False

    @property
    def estimated_sigmas(self) -> tuple[float, float] | None:
        """The noise [m, Hz] found for detections that state none; None until there is any."""
        return self._filler.noise.sigmas if self._filler.noise.n_samples else None

    @property
    def persistent_ranges_m(self) -> tuple[tuple[float, float], ...]:
        """The spans of range [m] in which false echoes have persisted, as from wind turbines."""
        return self._tracker.persistent_ranges_m

    def update(
        self,
        time_s: float,
        detections: ArrayLike,
        *,
        weak: ArrayLike | None = None,
        skipped: bool = False,
        bandwidth_hz: float | None = None,
    ) -> NDArray[Any]:
        """Take in one scan, and return the confirmed tracks' new rows.

        Parameters
        ----------
        time_s : float
            Later than the last scan's [s].
        detections : array_like, shape (n, 2), or structured, shape (n,)
            Range [m] and Doppler [Hz]; or the fields ``range_m`` and ``doppler_hz``, with any of
            ``sigma_range_m``, ``sigma_doppler_hz``, ``snr_db``, ``bearing_deg`` and
            ``sigma_bearing_deg``, in which NaN means not known. Give empty scans too: they are
            the misses.
        weak : array_like, optional
            In the same form, the peaks below the detection threshold, most of which are noise.
            They start and carry the tracks of weak echoes, except under `m_of_n`. Give their
            sigmas and ``snr_db``; a peak whose sigmas are not known is passed over.
        skipped : bool
            The radar was blind, so this scan is no miss, and its detections are passed over.
        bandwidth_hz : float, optional
            The reference's RMS bandwidth [Hz]. Where it falls far below its usual value, as in a
            silent programme, a miss counts for less.

        Returns
        -------
        ndarray, structured, shape (k,)
            In order of time. A track's rows run from its first detection to its last, so a newly
            confirmed track brings its past, and a miss is filled in once the track is seen again.
            The fields are ``track_id`` (from 1), ``time_s``, the filtered ``range_m``,
            ``doppler_hz`` and ``bearing_deg``, each with its ``sigma_``, and ``coasted`` (1 for a
            miss). ``snr_db``, ``echo_bearing_deg`` and its ``sigma_`` are the detection's own.

        Raises
        ------
        ValueError
            For a time that does not rise, a wrong shape, or a range or Doppler that is not finite.
            The tracker is then as it was, and can take the next scan.
        """
        if self._finished:
            raise ValueError("this tracker has finished; make a new one for more scans")
        scan = self._preparer.prepare(
            float(time_s), detections, weak, skipped=skipped, bandwidth_hz=bandwidth_hz
        )
        return self._emit(self._step(self._filler.push(scan)))

    def finish(self) -> NDArray[Any]:
        """End the scans, and return the rows that were still held back, as `update` would."""
        if self._finished:
            return self._emit([])
        self._finished = True
        return self._emit(self._step(self._filler.flush()) + self._tracker.finish())

    def tracks(self) -> dict[int, NDArray[Any]]:
        """The rows returned so far, in time order, by track id."""
        if self._kept is None:
            raise ValueError("this tracker keeps no rows; make it with keep_rows=True")
        return {number: np.concatenate(self._kept[number]) for number in sorted(self._kept)}

    def _step(self, scans: Iterable[PreparedScan]) -> list[Segment]:
        return [
            segment
            for scan in scans
            for segment in self._tracker.step(
                scan.time_s, scan.z, weak=scan.weak, pd_scale=scan.pd_scale
            )
        ]

    def _emit(self, segments: list[Segment]) -> NDArray[Any]:
        if not segments:
            return np.empty(0, TRACK_ROW)
        parts = [_rows(segment) for segment in segments]
        if self._kept is not None:
            for segment, part in zip(segments, parts, strict=True):
                self._kept.setdefault(segment.track_id, []).append(part)
        rows = np.concatenate(parts)
        return rows[np.lexsort((rows["track_id"], rows["time_s"]))]


def _check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


def _rows(segment: Segment) -> NDArray[Any]:
    rows = np.empty(len(segment.time_s), TRACK_ROW)
    rows["track_id"], rows["time_s"] = segment.track_id, segment.time_s
    for kind, values in (("", segment.state), ("sigma_", segment.sigma)):
        rows[f"{kind}range_m"], rows[f"{kind}doppler_hz"], bearing_rad = values.T
        rows[f"{kind}bearing_deg"] = np.degrees(bearing_rad)
    z = segment.detections
    rows["coasted"], rows["snr_db"] = np.isnan(z[:, RANGE]), z[:, SNR_DB]
    rows["echo_bearing_deg"] = np.degrees(z[:, BEARING]) % 360
    sigma_deg = np.degrees(z[:, SIGMA_BEARING])
    rows["sigma_echo_bearing_deg"] = np.where(np.isnan(z[:, BEARING]), np.nan, sigma_deg)
    return rows
