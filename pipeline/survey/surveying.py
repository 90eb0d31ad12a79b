"""From a recording or a receiver to ranked stations, a tuning, a list to fill in and a picture."""

import logging
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pipeline.settings.base import keys_of
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.devices import ReceiverSettings
from pipeline.settings.shared import TuningSettings
from pipeline.settings.stages import settings_before
from pipeline.settings.survey import SURVEY_SETTINGS, SurveySettings
from pipeline.sources.files import open_files
from pipeline.survey.geometry import SiteGeometry, listed_on
from pipeline.survey.measuring import Illuminator, measure_band
from pipeline.survey.proposal import Proposal, propose
from pipeline.survey.stepping import FM_BAND_HZ, Sweep, listen, sweep_band
from recordings.stages import TRACK_STAGE
from recordings.stations import Station, megahertz, read_stations, write_stations

logger = logging.getLogger(__name__)

_FOLDER = Path("commensal-survey")


@dataclass(frozen=True, kw_only=True, slots=True)
class Survey:
    """What was heard, best first, and what to do with it.

    Attributes
    ----------
    listed
        The stations of the file that was given.
    n_masts
        The distinct masts, with known places, of the proposal's stations.
    command
        The command that runs the radar on them.
    stations_file, picture
        What was written.
    """

    sweep: Sweep
    listed: Sequence[Station]
    proposal: Proposal | None
    n_masts: int = 0
    command: str | None = None
    stations_file: Path | None = None
    picture: Path | None = None


def survey_site(paths: Sequence[Path], given: ConfigLike, output: Path | None = None) -> Survey:
    """Survey a recording, or with no `paths` the receiver that `given` names.

    `output` is a folder for ``stations.csv`` and ``accuracy.png``, or the name of either alone.
    """
    config = Config.parse(given, [*SURVEY_SETTINGS, *settings_before(TRACK_STAGE)])
    settings, (list_path, picture_path) = config[SurveySettings], _destinations(output or _FOLDER)
    listed = read_stations(Path(settings.stations)) if settings.stations else ()
    sweep = _sweep(paths, config)
    sweep.illuminators.sort(key=lambda each: (not each.usable, -each.merit_db))
    usable = [each for each in sweep.illuminators if each.usable]
    geometry, rx = None, settings.rx or sweep.info.site
    if rx and usable and listed:
        geometry = SiteGeometry(rx, listed, settings.altitude_m, max(s.headroom_db for s in usable))
    elif not rx and any(station.site for station in listed):
        logger.warning("the masts' geometry was not judged; for that, give --rx LAT LON HEIGHT")
    proposal = propose(sweep.illuminators, sweep.info.rate_hz, geometry)
    if proposal is None:
        return Survey(sweep=sweep, listed=listed, proposal=None)
    all_listed = all(listed_on(each.frequency_hz, listed) for each in usable)
    list_path = None if all_listed and list_path != output else list_path
    written = list_path and _write_list(list_path, usable, listed, settings.stations)
    n_masts = len(geometry.masts(proposal.illuminators)) if geometry else 0
    if geometry and n_masts > 1 and picture_path:
        from pipeline.survey.picture import draw_accuracy

        draw_accuracy(picture_path, geometry, proposal, usable)
    return Survey(
        sweep=sweep,
        listed=listed,
        proposal=proposal,
        n_masts=n_masts,
        command=_command(paths, config, proposal, sweep, written or settings.stations or "auto"),
        stations_file=written,
        picture=picture_path if n_masts > 1 else None,
    )


def _destinations(output: Path) -> tuple[Path | None, Path | None]:
    suffix = "" if output.is_dir() else output.suffix.lower()
    if suffix in (".csv", ".png"):
        return (output, None) if suffix == ".csv" else (None, output)
    if output.is_file():
        raise ValueError(
            f"{output} is a file; give -o a folder, or a name that ends in .csv or .png"
        )
    return output / "stations.csv", output / "accuracy.png"


def _sweep(paths: Sequence[Path], config: Config) -> Sweep:
    band_hz, tuned_hz = config[SurveySettings].band_hz, config[TuningSettings].frequency_hz
    if bool(paths) == bool(config[ReceiverSettings].device):
        raise ValueError("give either a recording or --device, such as --device rtlsdr")
    if band_hz and (paths or tuned_hz):
        raise ValueError("--band steps a receiver; give it with --device, and without --frequency")
    if not (paths or tuned_hz):
        return sweep_band(config, band_hz or FM_BAND_HZ)
    with open_files(paths, config, default_channels=2) if paths else listen(config)[0] as source:
        found, info = measure_band(source, config), source.info
    low_hz, high_hz = ((info.frequency_hz or 0) + way * info.rate_hz / 2 for way in (-1, 1))
    return Sweep(found, (low_hz, high_hz), info)


def _write_list(
    path: Path, usable: Sequence[Illuminator], listed: Sequence[Station], given: str | None
) -> Path | None:
    """The usable stations, as listed or else by frequency. A list that was filled in is kept."""
    stations = [
        station
        for hertz in sorted(each.frequency_hz for each in usable)
        for station in listed_on(hertz, listed) or [Station(megahertz(hertz), hertz)]
    ]
    if path.exists() and not _adds_nothing_to(path, stations):
        logger.warning(f"{path} has been filled in, and was left as it is; -o names another place")
        return None
    if given and path.exists() and path.samefile(given):
        return None
    path.parent.mkdir(parents=True, exist_ok=True)
    write_stations(path, stations)
    return path


def _adds_nothing_to(path: Path, stations: Sequence[Station]) -> bool:
    try:
        old = read_stations(path)
    except ValueError:
        return False
    return all(
        s in stations or s == Station(megahertz(s.frequency_hz), s.frequency_hz) for s in old
    )


def _command(
    paths: Sequence[Path], config: Config, proposal: Proposal, sweep: Sweep, stations: Path | str
) -> str:
    """With the flags that were given, but for those of the survey itself."""
    own = keys_of(SurveySettings) - {"rx"} | {"seconds"}
    values = {key: value for key, value in config.stated_values().items() if key not in own}
    if not paths:
        values |= {"frequency": proposal.centre_hz, "rate": round(sweep.info.rate_hz)}
    words = ["commensal", "run", *map(str, paths)]
    values["stations"] = stations
    for key, value in values.items():
        flag = ("--no-" if value is False else "--") + key.replace("_", "-")
        if key in ("frequency", "rate"):
            value = f"{value / 1e6:.10g}M"
        elif key in ("gain", "ppm"):
            value = ",".join(map(str, value))
        parts = [] if isinstance(value, bool) else value if isinstance(value, list) else [value]
        words += [flag, *map(str, parts)]
    return shlex.join([*words, "-o", "RUN"])
