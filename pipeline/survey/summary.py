"""A survey in words, and as JSON."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from pipeline.console.wording import count, format_table
from pipeline.survey.geometry import JUDGED_M, listed_on
from pipeline.survey.proposal import Proposal
from pipeline.survey.surveying import Survey
from recordings.stations import megahertz

_COLUMNS = {
    "name": "Station",
    "mhz": "MHz",
    "merit_db": "Merit, dB",
    "level_db": "Level, dB",
    "khz": "RMS width, kHz",
    "cancellation_db": "Cancelled, dB",
    "floor_db": "Floor, dB",
    "interference_db": "Interference, dB",
    "verdict": "Limited by",
}
_MOST_NAMED = 8


def as_json(survey: Survey) -> dict[str, Any]:
    """The keys of docs/survey.md."""
    proposal = survey.proposal
    return {
        "band_hz": list(survey.sweep.band_hz),
        "rate_hz": survey.sweep.info.rate_hz,
        "n_channels": survey.sweep.info.n_channels,
        "stations": list(_stations(survey)),
        "centre_hz": proposal and proposal.centre_hz,
        "typical_error_m": proposal and _plain(proposal.typical_error_m),
        "command": survey.command,
        "stations_file": survey.stations_file and str(survey.stations_file),
        "picture": survey.picture and str(survey.picture),
    }


def describe(survey: Survey) -> str:
    """A table of the stations, best first, and what to do next."""
    band = " to ".join(map(megahertz, survey.sweep.band_hz))
    rows = [_row(each) for each in _stations(survey)]
    if not rows:
        return (
            f"No station stands out from {band}. Check the reference antenna, its gain and "
            "--reference, or ask `commensal inspect`."
        )
    names = [name for name in _COLUMNS if any(row[name] not in (None, "") for row in rows)]
    title = f"Stations from {band}, best first" + "; * marks the proposed set" * bool(
        survey.proposal
    )
    table = format_table(title, [_COLUMNS[n] for n in names], [[r[n] for n in names] for r in rows])
    lines = [f"{heading:<11} {text}" for heading, text in _lines(survey)]
    return "\n".join([table, *lines])


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return round(value, 1) + 0.0 if math.isfinite(value) else None


def _stations(survey: Survey) -> Iterator[dict[str, Any]]:
    chosen = survey.proposal.illuminators if survey.proposal else ()
    for each in survey.sweep.illuminators:
        names = [station.name for station in listed_on(each.frequency_hz, survey.listed)]
        values = asdict(each) | {
            "merit_db": each.merit_db - survey.sweep.illuminators[0].merit_db,
            "proposed": each in chosen,
        }
        del values["rate_hz"], values["cpi_s"]
        name = " + ".join(names) or megahertz(each.frequency_hz)
        yield {"name": name} | {key: _plain(value) for key, value in values.items()}


def _row(station: dict[str, Any]) -> dict[str, Any]:
    shown = {k: f"{v:.1f}" for k, v in station.items() if k.endswith("_db") and v is not None}
    return (station | shown) | {
        "name": ("* " if station["proposed"] else "  ") + station["name"],
        "mhz": megahertz(station["frequency_hz"]).removesuffix(" MHz"),
        "khz": station["bandwidth_hz"] / 1e3,
        "verdict": "blind: " * (not station["usable"]) + station["limit"],
    }


def _lines(survey: Survey) -> Iterator[tuple[str, str]]:
    sweep, (low_hz, high_hz) = survey.sweep, survey.sweep.band_hz
    if sweep.info.n_channels < 2:
        yield (
            "Channels",
            (
                "one, so the ranking is by level and bandwidth alone; cancellation and "
                "interference need a second channel, as the radar does"
            ),
        )
    heard = {s for each in sweep.illuminators for s in listed_on(each.frequency_hz, survey.listed)}
    silent = [
        s.name for s in survey.listed if low_hz <= s.frequency_hz <= high_hz and s not in heard
    ]
    if silent:
        more = f" and {len(silent) - _MOST_NAMED} more" * (len(silent) > _MOST_NAMED)
        yield "Not heard", ", ".join(silent[:_MOST_NAMED]) + more
    if survey.proposal is None:
        yield "Tuning", "none, since the radar would be blind on each; `commensal inspect` says why"
    else:
        yield from _proposal(survey, survey.proposal)


def _proposal(survey: Survey, proposal: Proposal) -> Iterator[tuple[str, str]]:
    covered = count(len(proposal.illuminators), "station")
    covered += f" on {count(survey.n_masts, 'known mast')}" * bool(survey.n_masts)
    rate = f"{survey.sweep.info.rate_hz / 1e6:.6g} MS/s"
    yield "Tuning", f"{megahertz(proposal.centre_hz)} at {rate}, for {covered}"
    if proposal.room_hz < 0:
        yield "", "the outermost lies close to the band's edge; a higher --rate would give it room"
    if math.isfinite(proposal.typical_error_m):
        yield (
            "Positions",
            (
                f"about {proposal.typical_error_m:.0f} m from one interval, "
                f"within {JUDGED_M / 1e3:.0f} km; tracking lowers that"
                + "; two masts also leave a mirror image"
                * (survey.n_masts == 2)
            ),
        )
    elif survey.n_masts:
        yield "Positions", "none from one mast, unless an array gives bearings"
    if survey.picture:
        yield "Picture", str(survey.picture)
    if survey.stations_file:
        placed = (listed_on(each.frequency_hz, survey.listed) for each in proposal.illuminators)
        lacking = not all(any(station.site for station in each) for each in placed)
        todo = "; fill in each mast's place, or let `commensal score` find it from ADS-B"
        yield "Stations", f"{survey.stations_file}{todo * lacking}"
    if survey.command and survey.sweep.info.n_channels > 1:
        yield "Next", survey.command
