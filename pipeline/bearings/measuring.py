"""From an array's samples, recorded or live, to a run's bearings.h5."""

import logging
import math
import shlex
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsp.direction import broadside
from dsp.direction.channels import Calibration
from dsp.direction.geometry import Floats, centred_phases
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.calibration import calibrate
from pipeline.bearings.finder import BearingCounts, DirectionFinder
from pipeline.bearings.intervals import ArrayInterval, IntervalReader
from pipeline.bearings.observer import Observer, find_observer
from pipeline.bearings.opening import is_live, open_array
from pipeline.bearings.summary import (
    describe_calibration,
    describe_channels,
    describe_frame,
    mirror_note,
)
from pipeline.console.progress import with_progress
from pipeline.console.wording import count
from pipeline.settings.bearings import MEASURING_SETTINGS, DirectionSettings, ObserverSettings
from pipeline.settings.config import Config
from pipeline.settings.shared import ArraySettings
from pipeline.sources.antennas import element_positions
from pipeline.watch.watching import watching_run
from recordings.bearing_tables import BEARING_TABLES, BearingMeta
from recordings.run_folder import RunFolder
from recordings.source import Source, StreamInfo
from recordings.stage_file import Header, write_stage
from recordings.text import format_utc
from recordings.text.decoding import digest

_WIDEST_SPACING = 0.51  # wavelengths: half of one, and room for a rounded size
# The shares of the bearings beyond which a warning is given. They are empirical.
_MOST_POOR_FITS, _MOST_HOPS, _MOST_SHARED = 1 / 4, 1 / 20, 1 / 4
_SUMMARY_ROWS = 10_000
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
    config: Config,
    *,
    force: bool = False,
    show: Callable[[str], None] | None = None,
) -> list[str]:
    """Take bearings from a recording, or from the receiver that `config` names; summarise them.

    `config` holds `BEARING_SETTINGS`. A live run commits each bearing as it is made, and passes a
    line about it to `show`.
    """
    layout = config[ArraySettings].array
    if not layout:
        raise ValueError(
            "bearings need the antennas' layout; add --array ring:RADIUS, line:SPACING (metres) "
            "or a file of positions"
        )
    live = is_live(config)
    with run.writing(), open_array(paths, layout, config, force=force) as source:
        finder, intervals = prepare_finder(source, layout, config)
        header = bearings_header(source.info, finder, config)
        run.claim(header.source, force=force)
        if not live and source.info.n_samples:
            total = math.ceil(source.info.n_samples / finder.reader.n_samples)
            intervals = with_progress(intervals, "Taking bearings", total)
        with (
            watching_run(source, run.path) as watch,
            write_stage(run.file("bearings"), header, BEARING_TABLES, live=live) as writer,
        ):
            watch.follow_array()
            if live:
                run.drop_foreign(header.source)
            for interval in intervals:
                if live:
                    follow_observer(finder, source.info, config, interval.end_s)
                rows = finder(interval)
                writer.append("bearings", rows)
                if live:
                    writer.commit()
                    watch.add_bearings(rows, finder.counts.last)
                if live and show and len(rows):
                    show("\n".join(map(_as_line, rows)))
            _check_outcomes(finder)
        run.drop_foreign(header.source)
        return _summary(run, source.info, finder)


def prepare_finder(
    source: Source, layout: str, config: Config
) -> tuple[DirectionFinder, Iterable[ArrayInterval]]:
    """Calibrate a finder for a source, and give the intervals that are left for it."""
    info, settings = source.info, config[DirectionSettings]
    positions_m = _positions(info, settings, layout)
    reader, observer = IntervalReader.of(info, settings), _observer(info, config[ObserverSettings])
    if not is_live(config) and np.isnan(observer.fixes.heading_deg).all():
        raise ValueError(
            f"{config[ObserverSettings].navigation} has no headings, and the observer never "
            "moves; give the way that the array faced with --heading DEG"
        )
    calibration, intervals = calibrate(reader.intervals(source), reader, info, positions_m, config)
    finder = DirectionFinder(
        settings=settings,
        reader=reader,
        positions_m=positions_m,
        frequency_hz=info.frequency_hz or 0.0,
        calibration=calibration or Calibration(np.ones(info.n_channels, np.complex128)),
        observer=observer,
    )
    return finder, intervals


def follow_observer(
    finder: DirectionFinder, info: StreamInfo, config: Config, until_s: float
) -> None:
    """Keep a live finder's observer up with a navigation log that is still being written."""
    if config[ObserverSettings].navigation:
        finder.observer = _observer(info, config[ObserverSettings], finder.observer, until_s)


def _positions(info: StreamInfo, settings: DirectionSettings, layout: str) -> Floats:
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
    positions_m = element_positions(layout, info.n_channels)
    wavelength_m = SPEED_OF_LIGHT_MPS / info.frequency_hz
    centred_phases(positions_m, wavelength_m)
    apart_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    nearest_m = apart_m[apart_m > 0].min()
    if nearest_m > _WIDEST_SPACING * wavelength_m:
        _log.warning(
            f"the antennas are {nearest_m / wavelength_m:.2f} wavelengths apart; beyond 0.5, "
            "other bearings can fit as well as the true one, and sigma grows to say so"
        )
    return positions_m


def _observer(
    info: StreamInfo,
    settings: ObserverSettings,
    known: Observer | None = None,
    until_s: float = 0.0,
) -> Observer:
    """The observer; read again if a live stream has outrun a log that is still being written."""
    if known is not None and known.time_s[-1] >= until_s:
        return known
    start_s = info.start_utc.timestamp() if info.start_utc else None
    try:
        return find_observer(settings, start_s, info.site, known.frame if known else None)
    except (ValueError, OSError):
        if known is None:
            raise
        return known  # caught in the middle of a line


def bearings_header(info: StreamInfo, finder: DirectionFinder, config: Config) -> Header:
    """The header of the bearings that `finder` takes."""
    settings, navigation = config.by_key(*MEASURING_SETTINGS), config[ObserverSettings].navigation
    # What lies behind the file names, so that a changed file makes later results stale.
    settings |= {
        "frequency": info.frequency_hz,
        "rate": info.rate_hz,
        "element_positions_m": finder.positions_m.tolist(),
        "channel_phases_rad": np.angle(finder.calibration.gains).tolist(),
        "navigation_digest": navigation and digest(Path(navigation)),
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
    channel = f"  {row['channel_hz'] / 1e6:.4f} MHz" if np.isfinite(row["channel_hz"]) else ""
    return (
        f"{row['time_s']:8.1f} s  {row['bearing_deg']:5.1f}°{mirror} ± {row['sigma_deg']:.2g}°"
        f"  SNR {row['snr_db']:.0f} dB{channel}"
    )


def _check_outcomes(finder: DirectionFinder) -> None:
    """Refuse a result that is empty through a mistake, and warn of a doubtful one."""
    counts, outcomes = finder.counts, finder.counts.outcomes
    if outcomes["unplaced"] and not outcomes["bearing"]:
        raise ValueError(
            f"no bearing was taken within the times of {finder.observer.description}; "
            "check both clocks, or give --navigation-offset or --time-zone"
        )
    if outcomes["invalid"] and outcomes["invalid"] == outcomes.total():
        raise ValueError(
            "every interval has a dead channel or invalid samples; `commensal inspect` says which"
        )
    warn_of_doubts(counts)


def warn_of_doubts(counts: BearingCounts) -> None:
    """Say if many of a finder's bearings are doubtful."""
    outcomes = counts.outcomes
    if counts.n_poor_fits > _MOST_POOR_FITS * outcomes["bearing"]:
        _log.warning(
            f"{counts.n_poor_fits} of the bearings fit a plane wave poorly; check --array and the "
            "order of the channels, give --calibration, or move away from reflections"
        )
    if counts.n_hops > _MOST_HOPS * outcomes["bearing"]:
        _log.warning(
            f"the strongest signal changed frequency {count(counts.n_hops, 'time')}, so the "
            "bearings may mix emitters; choose one with --signal-offset and --signal-bandwidth, "
            "or take them all with --each-emitter"
        )
    if counts.n_shared > _MOST_SHARED * outcomes["bearing"]:
        _log.warning(
            f"several emitters shared the band in {count(counts.n_shared, 'interval')}, and only "
            "the strongest was reported; --each-emitter reports them all"
        )


def _summary(run: RunFolder, info: StreamInfo, finder: DirectionFinder) -> list[str]:
    counts, settings = finder.counts, finder.settings
    with run.open("bearings") as reader:
        total, origin = reader.count("bearings"), BearingMeta.of(reader.header).origin
        rows = reader.read("bearings", max(0, total - _SUMMARY_ROWS))
    others = "".join(
        f"; {counts.outcomes[k]} {v}" for k, v in _OUTCOMES.items() if counts.outcomes[k]
    )
    lines = [
        f"Read {info.description}: {info.n_channels} antennas",
        f"Observer: {finder.observer.description}",
        *(
            [describe_calibration(finder.calibration.gains)]
            if finder.calibration.phase_variance
            else []
        ),
        f"{count(total, 'bearing')} by {settings.method} from "
        f"{count(counts.outcomes.total(), 'interval')} of {settings.interval_s:g} s{others}",
    ]
    if counts.last is None:
        return [
            *lines,
            "Nothing to locate. The channels must be coherent and aligned to the sample. A weak "
            "signal may need --signal-offset, a longer --interval or a lower --squelch; a steady "
            "carrier at the centre frequency may need --signal-offset 0",
        ]
    strongest = (
        f"{'Pulsed signal' if counts.n_pulsed > len(rows) / 2 else 'Signal'} at "
        f"{(finder.frequency_hz + counts.last.offset_hz) / 1e6:.4f} MHz, median SNR "
        f"{np.median(rows['snr_db']):.1f} dB in its band, median sigma "
        f"{np.median(rows['sigma_deg']):.2g}°, last bearing {rows['bearing_deg'][-1]:.1f}°"
    )
    lines += describe_channels(rows) if settings.each_emitter else [strongest]
    if broadside(finder.positions_m) is not None:
        lines.append(f"{mirror_note()}. Taken as {settings.line_side}; --line-side changes that")
    return [*lines, describe_frame(origin), f"Next: commensal tma {shlex.quote(str(run.path))}"]
