"""Check an array's heading and phases against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.direction.calibration import ArrayFit, KnownEchoes, calibrate_array
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.scoring.figures import ArrayFigures
from pipeline.scoring.targets import TruthTarget
from pipeline.settings.shared import ArraySettings
from pipeline.sources.antennas import antennas_at
from recordings.antennas import Antennas, ArrayFacts
from recordings.radar_facts import RunFacts
from recordings.stage_file import StageReader
from tracking.metrics import Gate, Offset, sample

_MOST_DETECTIONS = 5000  # spread over the run; more would not beat the errors that all share
_GATE_SHARE = 0.5  # of the tracks' gate, since nothing but itself vouches for a detection
# An array is out if its heading or a phase is wrong by this many SDs, and by enough to matter.
_OUT_SIGMAS, _OUT_HEADING_RAD, _OUT_PHASE_RAD = 3.0, math.radians(1), math.radians(3)


@dataclass(frozen=True, slots=True)
class ArrayCheck:
    """The array as the truth shows it, unless that is in doubt, and how it differs."""

    antennas: Antennas | None
    figures: ArrayFigures


def check_array(
    detections: StageReader,
    given: ArraySettings,
    targets: Sequence[TruthTarget],
    gate: Gate,
    offset: Offset,
) -> ArrayCheck | None:
    """None for a run without an array. `given` stands in for the layout that the run had."""
    header = detections.header
    facts, used = RunFacts.of(header), ArrayFacts.of(header).antennas()
    layout = given.array or ArraySettings.pick(header.settings).array
    if (facts.n_surveillance or 0) < 2 or not facts.rate_hz or not facts.frequency_hz or not layout:
        return None
    if "snapshots" not in detections.tables:
        return _unresolved("this run did not store the elements' phases; make it again with `run`")
    used = None if given.array else used
    antennas = used or antennas_at(layout, facts.n_surveillance or 0, facts.frequency_hz)
    echoes = _known_echoes(detections, targets, gate, offset)
    if not len(echoes.values):
        return _unresolved("no detection lies on an aircraft whose position is known")
    fit = calibrate_array(echoes, antennas.positions_m, SPEED_OF_LIGHT_MPS / facts.frequency_hz)
    if fit.doubt:
        return _unresolved(fit.doubt)
    figures = ArrayFigures(
        status="corrected" if used is None or _is_out(fit, used) else "confirmed",
        heading_deg=math.degrees(fit.heading_rad),
        sigma_heading_deg=math.degrees(fit.sigma_heading_rad),
        mirrored=fit.mirrored,
        phases_deg=np.angle(fit.gains, deg=True).round(1).tolist(),
        sigma_phase_deg=math.degrees(fit.sigma_phase_rad),
        gains_db=(20 * np.log10(np.abs(fit.gains))).round(2).tolist(),
        aircraft=len(np.unique(echoes.aircraft)),
    )
    return ArrayCheck(Antennas(fit.positions_m, fit.gains, facts.frequency_hz), figures)


def _unresolved(reason: str) -> ArrayCheck:
    return ArrayCheck(None, ArrayFigures(status="unresolved", reason=reason))


def _is_out(fit: ArrayFit, used: Antennas) -> bool:
    ratios = fit.gains / (1 if used.gains is None else used.gains / used.gains[0])
    return bool(
        fit.mirrored
        or abs(fit.heading_rad) > max(_OUT_SIGMAS * fit.sigma_heading_rad, _OUT_HEADING_RAD)
        or np.abs(np.angle(ratios)).max() > max(_OUT_SIGMAS * fit.sigma_phase_rad, _OUT_PHASE_RAD)
    )


def _known_echoes(
    reader: StageReader, targets: Sequence[TruthTarget], gate: Gate, offset: Offset
) -> KnownEchoes:
    """The detections that lie on just one aircraft."""
    counts = reader.read("scans")["n_detections"]
    scan = np.repeat(np.arange(np.count_nonzero(counts)), counts[counts > 0])
    kept = np.arange(0, len(scan), math.ceil(len(scan) / _MOST_DETECTIONS) or 1)
    rows = reader.read("detections")[kept]
    measured = np.column_stack([rows["range_m"] - offset.range_m, rows["doppler_hz"]])
    n_on, aircraft = np.zeros((2, len(rows)), np.intp)
    position_m, numbers = np.full((len(rows), 3), np.nan), dict[str, int]()
    for target in targets:
        truth = sample(target.path, rows["time_s"] - offset.time_s)
        on = (np.abs(measured - truth[:, :2]) < _GATE_SHARE * np.array(gate)).all(axis=1)
        n_on += on
        aircraft[on], position_m[on] = numbers.setdefault(target.id, len(numbers)), truth[on, 2:]
    known = (n_on == 1) & np.isfinite(position_m).all(axis=1)
    east_m, north_m, up_m = position_m[known].T
    return KnownEchoes(
        values=reader.read("snapshots")[kept[known]].astype(complex),
        mixing=reader.read("mixing")[scan[kept[known]]].astype(complex),
        bearing_rad=np.arctan2(east_m, north_m),
        elevation_rad=np.arctan2(up_m, np.hypot(east_m, north_m)),
        aircraft=aircraft[known],
    )
