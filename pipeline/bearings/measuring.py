"""From an array's samples, recorded or live, to a run's bearings.h5."""

import logging
import math
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsp.direction import broadside
from dsp.direction.geometry import Floats, centred_phases
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.calibration import Calibration, calibrate
from pipeline.bearings.finder import Finder
from pipeline.bearings.listening import Listener, Stretch
from pipeline.bearings.observer import Observer, find_observer
from pipeline.bearings.summary import describe_frame, mirror_note
from pipeline.console.progress import with_progress
from pipeline.console.wording import count
from pipeline.settings.bearings import CalibrationSettings, DirectionSettings, ObserverSettings
from pipeline.settings.shared import ArraySettings
from pipeline.sources.antennas import element_positions
from pipeline.sources.files import open_files
from pipeline.sources.opening import open_source
from recordings.bearing_tables import BEARING_TABLES, BearingMeta
from recordings.run_folder import RunFolder
from recordings.source import Source, StreamInfo
from recordings.stage_file import Header, write_stage
from recordings.text import format_utc
from recordings.text.decoding import digest

_GROUPS = (ArraySettings, DirectionSettings, CalibrationSettings, ObserverSettings)
_OUTCOMES = {
    "silent": "had no signal",
    "squelched": "were below the squelch",
    "invalid": "had a dead channel or invalid samples",
    "unplaced": "lay outside the navigation log",
}

_log = logging.getLogger(__name__)


def measure_bearings(
    paths: Sequence[Path],
    run: RunFolder,
    given: Mapping[str, Any],
    *,
    force: bool = False,
    show: Callable[[str], None] | None = None,
) -> list[str]:
    """Take bearings from a recording, or from the receiver that `given` names; return a summary.

    A live run commits each bearing as it is made, and passes a line about it to `show`.
    """
    if not ArraySettings.pick(given).array:
        raise ValueError(
            "bearings need the antennas' layout; add --array ring:RADIUS, line:SPACING (metres) "
            "or a file of positions"
        )
    live = bool(given.get("device") or given.get("realtime"))
    with _open(paths, given, live, force) as source:
        finder, stretches = _prepare(source, given, live)
        header = _header(source.info, finder, given)
        run.claim(header.source, force=force)
        if not live and source.info.n_samples:
            total = math.ceil(source.info.n_samples / finder.listener.n_samples)
            stretches = with_progress(stretches, "Taking bearings", total)
        with write_stage(run.file("bearings"), header, BEARING_TABLES, live=live) as writer:
            if live:
                run.drop_foreign(header.source)
            for stretch in stretches:
                if live and given.get("navigation"):
                    finder.observer = _observer(source.info, given, finder.observer, stretch.end_s)
                rows = finder(stretch)
                writer.append("bearings", rows)
                if live:
                    writer.commit()
                if live and show and len(rows):
                    show(_as_line(rows[0]))
            _check_outcomes(finder)
        run.drop_foreign(header.source)
    return _summary(run, source.info, finder)


def _open(paths: Sequence[Path], given: Mapping[str, Any], live: bool, force: bool) -> Source:
    if paths and not live:
        return open_files(paths, given)
    if not paths and str(given.get("device")).lower() == "sim":
        from pipeline.simulation.emitter import simulated_receiver

        return simulated_receiver(given, force=force)
    return open_source(paths, given, force=force)


def _prepare(
    source: Source, given: Mapping[str, Any], live: bool
) -> tuple[Finder, Iterable[Stretch]]:
    info, settings = source.info, DirectionSettings.pick(given)
    positions_m = _positions(info, settings, given)
    listener, observer = Listener.of(info, settings), _observer(info, given)
    if not live and np.isnan(observer.fixes.heading_deg).all():
        raise ValueError(
            f"{given['navigation']} has no headings, and the observer never moves; "
            "give the way that the array faced with --heading DEG"
        )
    calibration, stretches = calibrate(
        listener.stretches(source), listener, info, positions_m, given
    )
    finder = Finder(
        settings=settings,
        listener=listener,
        positions_m=positions_m,
        frequency_hz=info.frequency_hz or 0.0,
        calibration=calibration or Calibration(np.ones(info.n_channels, np.complex128)),
        observer=observer,
    )
    return finder, stretches


def _positions(info: StreamInfo, settings: DirectionSettings, given: Mapping[str, Any]) -> Floats:
    if info.n_channels < 2:
        raise ValueError(
            f"{info.description} has one channel, and a bearing needs one for each antenna; give "
            "a file for each, or --channels N for an interleaved raw file"
        )
    if not info.frequency_hz or info.frequency_hz <= info.rate_hz / 2:
        raise ValueError(
            f"{info.description} gives no radio frequency; add --frequency, such as 433.92M"
        )
    if settings.emitters is not None and settings.emitters >= info.n_channels:
        raise ValueError(
            f"--emitters must be below the {info.n_channels} antennas, got {settings.emitters}"
        )
    positions_m = element_positions(given["array"], info.n_channels)
    wavelength_m = SPEED_OF_LIGHT_MPS / info.frequency_hz
    centred_phases(positions_m, wavelength_m)
    apart_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    nearest_m = apart_m[apart_m > 0].min()
    if nearest_m > 0.51 * wavelength_m:
        _log.warning(
            f"the antennas are {nearest_m / wavelength_m:.2f} wavelengths apart; beyond 0.5, "
            "other bearings can fit as well as the true one, and sigma grows to say so"
        )
    return positions_m


def _observer(
    info: StreamInfo, given: Mapping[str, Any], known: Observer | None = None, until_s: float = 0.0
) -> Observer:
    """The observer; read again if a live stream has outrun a log that is still being written."""
    if known is not None and known.time_s[-1] >= until_s:
        return known
    start_s = info.start_utc.timestamp() if info.start_utc else None
    settings = ObserverSettings.pick(given)
    try:
        return find_observer(settings, start_s, info.site, known.frame if known else None)
    except (ValueError, OSError):
        if known is None:
            raise
        return known  # caught in the middle of a line


def _header(info: StreamInfo, finder: Finder, given: Mapping[str, Any]) -> Header:
    settings = {
        key: value for group in _GROUPS for key, value in group.pick(given).by_key().items()
    }
    # What lies behind the file names, so that a changed file makes later results stale.
    settings |= {
        "frequency": info.frequency_hz,
        "rate": info.rate_hz,
        "element_positions_m": finder.positions_m.tolist(),
        "channel_phases_rad": np.angle(finder.calibration.gains).tolist(),
        "navigation_digest": settings["navigation"] and digest(Path(settings["navigation"])),
    }
    frame = finder.observer.frame
    meta = BearingMeta(
        origin=(frame.lat_deg, frame.lon_deg) if frame else None,
        start_utc=format_utc(info.start_utc.timestamp()) if info.start_utc else None,
        description=info.description,
    )
    return Header(stage="bearings", source=info.identity, settings=settings, meta=meta.as_meta())


def _as_line(row: Any) -> str:
    mirror = f" or {row['mirror_deg']:.1f}°" if np.isfinite(row["mirror_deg"]) else ""
    return (
        f"{row['time_s']:8.1f} s  {row['bearing_deg']:5.1f}°{mirror} ± {row['sigma_deg']:.2g}°"
        f"  SNR {row['snr_db']:.0f} dB"
    )


def _check_outcomes(finder: Finder) -> None:
    """Refuse a result that is empty through a mistake, and warn of a doubtful one."""
    tally, outcomes = finder.tally, finder.tally.outcomes
    if outcomes["unplaced"] and not outcomes["bearing"]:
        raise ValueError(
            f"no bearing was taken within the times of {finder.observer.description}; "
            "check both clocks, or give --navigation-offset or --time-zone"
        )
    if outcomes["invalid"] and outcomes["invalid"] == outcomes.total():
        raise ValueError(
            "every interval has a dead channel or invalid samples; `commensal inspect` says which"
        )
    if tally.n_poor_fits > outcomes["bearing"] / 4:
        _log.warning(
            f"{tally.n_poor_fits} of the bearings fit a plane wave poorly; check --array and the "
            "order of the channels, give --calibration, or move away from reflections"
        )
    if tally.n_hops > outcomes["bearing"] / 20:
        _log.warning(
            f"the strongest signal changed frequency {count(tally.n_hops, 'time')}, so the "
            "bearings may mix emitters; choose one with --signal-offset and --signal-bandwidth"
        )


def _summary(run: RunFolder, info: StreamInfo, finder: Finder) -> list[str]:
    tally, settings = finder.tally, finder.settings
    others = "".join(
        f"; {tally.outcomes[k]} {v}" for k, v in _OUTCOMES.items() if tally.outcomes[k]
    )
    lines = [
        f"Read {info.description}: {info.n_channels} antennas",
        f"Observer: {finder.observer.description}",
        *([finder.calibration.describe()] if finder.calibration.phase_variance else []),
        f"{count(tally.outcomes['bearing'], 'bearing')} by {settings.method} from "
        f"{count(tally.outcomes.total(), 'interval')} of {settings.interval_s:g} s{others}",
    ]
    if tally.last is None:
        return [
            *lines,
            "Nothing to locate. The channels must be coherent and aligned to the sample. A weak "
            "signal may need --signal-offset, a longer --interval or a lower --squelch; a steady "
            "carrier at the centre frequency may need --signal-offset 0",
        ]
    with run.open("bearings") as reader:
        rows = reader.read("bearings", max(0, reader.count("bearings") - 10_000))
        origin = BearingMeta.from_meta(reader.header.meta).origin
    lines.append(
        f"{'Pulsed signal' if tally.n_pulsed > len(rows) / 2 else 'Signal'} at "
        f"{(finder.frequency_hz + tally.last.offset_hz) / 1e6:.4f} MHz, median SNR "
        f"{np.median(rows['snr_db']):.1f} dB in its band, median sigma "
        f"{np.median(rows['sigma_deg']):.2g}°, last bearing {rows['bearing_deg'][-1]:.1f}°"
    )
    if broadside(finder.positions_m) is not None:
        lines.append(f"{mirror_note()}. Taken as {settings.line_side}; --line-side changes that")
    return [*lines, describe_frame(origin), f"Next: commensal tma {shlex.quote(str(run.path))}"]
