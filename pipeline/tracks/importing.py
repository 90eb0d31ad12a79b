"""From another front end's detections to a run's detections.h5."""

import logging
from pathlib import Path

import numpy as np

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.console.wording import count
from pipeline.settings.config import Config
from pipeline.settings.detection_import import DetectionImportSettings
from pipeline.settings.shared import SiteSettings
from recordings.detection_logs import DetectionLog, read_detection_log
from recordings.radar_facts import RunFacts
from recordings.radar_tables import DETECTION_TABLES, append_scan
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, StageReader, write_stage
from recordings.text import format_utc, parse_utc
from recordings.text.decoding import digest
from tracking.range_doppler.range_rate import LEAST_DEPARTURE, contradicting_factor

_CHECKED_ROWS = 20_000  # minutes of any sky, and well under a second of work
_WIDEST_NOTCH_MPS = 50.0  # empirical: a wider empty band is more likely a lack of slow aircraft
_LATEST_UNIX_S = 2e10  # the year 2603; times in milliseconds lie beyond it


def _empty_band_hz(log: DetectionLog, frequency_hz: float) -> float:
    """How far from zero Doppler nothing was ever detected, if something was on both sides."""
    doppler_hz = log.rows["doppler_hz"]
    if not ((doppler_hz > 0).any() and (doppler_hz < 0).any()):
        return 0.0
    widest_hz = _WIDEST_NOTCH_MPS * frequency_hz / SPEED_OF_LIGHT_MPS
    return min(float(np.abs(doppler_hz).min()), widest_hz)


def _facts(
    log: DetectionLog,
    settings: DetectionImportSettings,
    site: SiteSettings,
    frequency_hz: float,
    period_s: float,
) -> RunFacts:
    start_s = log.start_unix_s
    if settings.start_utc is not None:
        start_s = parse_utc(settings.start_utc).timestamp()
    if (
        start_s is not None
        and not 0 <= start_s + log.times_s[0] <= start_s + log.times_s[-1] < _LATEST_UNIX_S
    ):
        raise ValueError(f"{log.path} has times before 1970 or far in the future; check them")
    notch_hz = settings.notch_hz
    return RunFacts(
        description=log.path.name,
        start_utc=None if start_s is None else format_utc(start_s),
        site=site.rx,
        frequency_hz=frequency_hz,
        cpi_s=period_s,
        step_s=period_s,
        max_range_m=float(log.rows["range_m"].max(initial=1.0)),
        max_doppler_hz=float(np.abs(log.rows["doppler_hz"]).max(initial=1.0)),
        notch_hz=_empty_band_hz(log, frequency_hz) if notch_hz is None else notch_hz,
    )


def check_range_rates(reader: StageReader) -> None:
    """Warn if imported detections' ranges do not change as their Dopplers say."""
    rows, frequency_hz = (
        reader.read("detections", 0, _CHECKED_ROWS),
        RunFacts.of(reader.header).frequency_hz,
    )
    rate_mps = -rows["doppler_hz"] * SPEED_OF_LIGHT_MPS / (frequency_hz or np.nan)
    factor = contradicting_factor(rows["time_s"], rows["range_m"], rate_mps)
    if factor is None:
        return
    remedies = ["Doppler must be positive when the path shortens, so change its sign"] * (
        factor < 0
    )
    if abs(abs(factor) - 1) > LEAST_DEPARTURE:
        remedies.append(
            "ranges must be bistatic and in the unit of their heading, not in samples or one way, "
            "so check them and --frequency"
        )
    logging.getLogger(__name__).warning(
        f"range rate contradicts Doppler: ranges change {factor:.2g} times as fast as the Dopplers "
        f"say, so tracks will be lost; {'; and '.join(remedies)}"
    )


def import_detections(
    path: Path, run: RunFolder, config: Config, *, force: bool = False
) -> list[str]:
    """Write the run's detections from a CSV file or a blah2 log, and return a summary."""
    config = Config.parse(config, (DetectionImportSettings, SiteSettings))
    settings = config[DetectionImportSettings]
    log = read_detection_log(path)
    if settings.frequency_hz is None:
        raise ValueError(
            f"{path} does not say what the carrier was, which ties Doppler to range; "
            "give it, as in --frequency 98.8M"
        )
    period_s = settings.scan_period_s or log.period_s()
    facts = _facts(log, settings, config[SiteSettings], settings.frequency_hz, period_s)
    source, stored = digest(path), config.by_key(DetectionImportSettings, SiteSettings)
    header = Header(stage="detections", source=source, settings=stored, meta=facts.as_meta())
    n_scans = n_empty = 0
    with run.writing():
        run.claim(source, force=force)
        with write_stage(run.file("detections"), header, DETECTION_TABLES) as writer:
            for scan in log.scans(period_s):
                append_scan(writer, scan)
                n_scans, n_empty = n_scans + 1, n_empty + (len(scan.detections) == 0)
        run.drop_foreign(source)
    with run.open("detections") as reader:
        check_range_rates(reader)
    return [
        f"Imported {count(len(log.rows), 'detection')} in {count(n_scans, 'scan')}, "
        f"{period_s:g} s apart; {n_empty} had none.",
        f"Next: {run.command('tracks')}",
    ]
