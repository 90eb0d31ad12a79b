"""From another front end's detections to a run's detections.h5."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.console.wording import count
from pipeline.settings.detection_import import DetectionImportSettings
from pipeline.settings.shared import SiteSettings
from recordings.detection_logs import DetectionLog, read_detection_log
from recordings.radar_tables import DETECTION_TABLES, append_scan
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, write_stage
from recordings.text import format_utc, parse_utc
from recordings.text.decoding import digest

_WIDEST_NOTCH_MPS = 50.0


def _empty_band_hz(log: DetectionLog, frequency_hz: float) -> float:
    """How far from zero Doppler nothing was ever detected, if something was on both sides."""
    doppler_hz = log.rows["doppler_hz"]
    if not ((doppler_hz > 0).any() and (doppler_hz < 0).any()):
        return 0.0
    widest_hz = _WIDEST_NOTCH_MPS * frequency_hz / SPEED_OF_LIGHT_MPS
    return min(float(np.abs(doppler_hz).min()), widest_hz)


def _meta(
    log: DetectionLog, settings: DetectionImportSettings, frequency_hz: float
) -> dict[str, Any]:
    start_s = log.start_unix_s
    if settings.start_utc is not None:
        start_s = parse_utc(settings.start_utc).timestamp()
    if (
        start_s is not None
        and not 0 <= start_s + log.times_s[0] <= start_s + log.times_s[-1] < 2e10
    ):
        raise ValueError(f"{log.path} has times before 1970 or far in the future; check them")
    period_s, notch_hz = settings.scan_period_s or log.period_s(), settings.notch_hz
    return {
        "frequency_hz": frequency_hz,
        "rate_hz": None,
        "cpi_s": period_s,
        "step_s": period_s,
        "start_utc": None if start_s is None else format_utc(start_s),
        "max_range_m": float(log.rows["range_m"].max(initial=1.0)),
        "max_doppler_hz": float(np.abs(log.rows["doppler_hz"]).max(initial=1.0)),
        "notch_hz": _empty_band_hz(log, frequency_hz) if notch_hz is None else notch_hz,
        "n_surveillance": None,
        "description": log.path.name,
    }


def import_detections(
    path: Path, run: RunFolder, given: Mapping[str, Any], *, force: bool = False
) -> list[str]:
    """Write the run's detections from a CSV file or a blah2 log, and return a summary."""
    settings, site = DetectionImportSettings.pick(given), SiteSettings.pick(given).by_key()
    log = read_detection_log(path)
    if settings.frequency_hz is None:
        raise ValueError(
            f"{path} does not say what the carrier was, which ties Doppler to range; "
            "give it, as in --frequency 98.8M"
        )
    meta = _meta(log, settings, settings.frequency_hz) | {"site": site["rx"]}
    source = digest(path)
    header = Header(stage="detections", source=source, settings=settings.by_key() | site, meta=meta)
    run.claim(source, force=force)
    n_scans = n_empty = 0
    with write_stage(run.file("detections"), header, DETECTION_TABLES) as writer:
        for scan in log.scans(meta["step_s"]):
            append_scan(writer, scan)
            n_scans, n_empty = n_scans + 1, n_empty + (len(scan.detections) == 0)
    run.drop_foreign(source)
    return [
        f"Imported {count(len(log.rows), 'detection')} in {count(n_scans, 'scan')}, "
        f"{meta['step_s']:g} s apart; {n_empty} had none.",
        f"Next: {run.command('tracks')}",
    ]
