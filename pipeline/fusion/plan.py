"""What is to be fused: each run as a feed on one clock, and the header of the result."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.settings.config import Config
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from recordings.aircraft_tables import AircraftFacts, PathFacts
from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.stations import Station, direct_paths_of, listed_stations, megahertz, stations_of
from recordings.text import parse_utc
from tracking.fusion.network import Feed, Place, lay_out_paths

_SAME_CARRIER_HZ = 25e3  # a quarter of the spacing of FM channels
_FEWEST_DOPPLER_BASELINES = 3


@dataclass(frozen=True, slots=True)
class FusedRun:
    """A run of one carrier: its tracks' header, and where its ends stand as far as is known."""

    folder: RunFolder
    header: Header
    rx: Place | None
    stations: tuple[Station, ...]

    @classmethod
    def of(cls, folder: RunFolder, header: Header) -> Self:
        """Take the positions from the header."""
        return cls(folder, header, SiteSettings.pick(header.settings).rx, stations_of(header))

    @property
    def facts(self) -> RunFacts:
        """The header's."""
        return RunFacts.of(self.header)

    @property
    def placed(self) -> tuple[Station, ...]:
        """The transmitters that make paths."""
        return tuple(each for each in self.stations if each.site and self.rx)

    def listed_among(self, stations: Sequence[Station]) -> tuple[Station, ...]:
        """Those of some transmitters that are on its carrier, and have a position."""
        carrier_hz = self.facts.frequency_hz or 0.0
        near = (s for s in stations if abs(s.frequency_hz - carrier_hz) <= _SAME_CARRIER_HZ)
        return tuple(each for each in near if each.site)

    def feed(self, clock: int, *, alone: bool) -> Feed:
        """The run as the fusion sees it. It must have a `placed` transmitter.

        It is `alone` if no other run has its source.
        """
        facts, settings = self.facts, TrackSettings.pick(self.header.settings)
        arrivals = sorted(direct_paths_of(self.header), key=lambda each: -each.level_db)
        measured = bool(facts.rate_hz)  # imported detections have no rate, and no stated extent
        assert self.rx and facts.frequency_hz
        return Feed(
            frequency_hz=facts.frequency_hz,
            rx=self.rx,
            transmitters=tuple(each.site for each in self.placed if each.site),
            arrivals_m=tuple(each.range_m for each in arrivals),
            clock=clock,
            step_s=facts.step_s or 1.0,
            cpi_s=facts.cpi_s if measured else None,
            range_cell_m=SPEED_OF_LIGHT_MPS / facts.rate_hz if facts.rate_hz else None,
            shares_alignment=not alone and bool(listed_stations(self.header)),
            notch_hz=facts.notch_hz or 0.0,
            max_doppler_hz=(measured and facts.max_doppler_hz) or math.inf,
            max_range_m=(measured and facts.max_range_m) or math.inf,
            sigmas=(settings.sigma_range_m, settings.sigma_doppler_hz),
        )


class FusionPlan:
    """The runs that can be fused into a folder.

    Attributes
    ----------
    numbers
        By a run's place among those given, the number of its feed. Runs of one source go by name,
        so that the result does not depend on the order in which they are listed.
    starts_s
        By feed: what to add to its times, for those of the first.
    unplaced
        The names of the transmitters that have no position.
    refusal
        Why nothing can be fused, with the remedy; or None.
    """

    def __init__(self, folder: RunFolder, runs: Sequence[FusedRun], config: Config) -> None:
        self.folder, self.settings, self._all = folder, config[FusionSettings], runs
        usable = [k for k, run in enumerate(runs) if run.placed]
        sources = list(dict.fromkeys(runs[k].header.source for k in usable))
        usable.sort(key=lambda k: (sources.index(runs[k].header.source), runs[k].folder.path.name))
        self.numbers = {k: number for number, k in enumerate(usable)}
        self.runs = [runs[k] for k in usable]
        n_runs = Counter(run.header.source for run in runs)
        self.feeds = [
            run.feed(sources.index(run.header.source), alone=n_runs[run.header.source] == 1)
            for run in self.runs
        ]
        self.starts_s = _starts_s(self.runs)
        self.unplaced = [each.name for run in runs for each in run.stations if not each.site]
        self.refusal = self._refusal()

    @property
    def names(self) -> list[str]:
        """Each path's: its transmitter's, and with several receivers its run's too."""
        several = self.feeds[-1].clock > 0
        return [
            f"{_receiver_name(run.folder)}: {each.name}" if several else each.name
            for run in self.runs
            for each in run.placed
        ]

    def header(self) -> Header:
        """That of ``aircraft.h5``. Its lineage names each run's files by their relative paths."""
        ends = [(run, each) for run in self.runs for each in run.placed]
        paths = tuple(
            PathFacts(name, each.frequency_hz, run.rx, each.site, self._stored_name(run.folder))
            for name, (run, each) in zip(self.names, ends, strict=True)
            if run.rx and each.site
        )
        first = self.runs[0].facts
        facts = AircraftFacts(
            description=", ".join(dict.fromkeys(run.facts.description for run in self.runs)),
            start_utc=first.start_utc,
            site=self.feeds[0].rx,
            step_s=self.feeds[0].step_s,
            paths=paths,
        )
        lineage = {}
        for run in self._all:
            within = Path(os.path.relpath(run.folder.path.resolve(), self.folder.path.resolve()))
            lineage[(within / "detections").as_posix()] = run.header.lineage["detections"]
            lineage[(within / "tracks").as_posix()] = run.header.identity
        settings = self.settings.stored() | {"ends": [[*p.rx, *p.tx] for p in paths]}
        return Header(
            stage="aircraft",
            source=self.source,
            lineage=lineage,
            settings=settings,
            meta=facts.as_meta(),
        )

    @property
    def source(self) -> str:
        """That of the runs in the folder itself; or else one identity for all of them."""
        here = self.folder.path.resolve()
        places = ((run.header.source, run.folder.path.resolve()) for run in self._all)
        own = [source for source, path in places if here in (path, path.parent.parent)]
        sources = sorted({run.header.source for run in self._all})
        if own or len(sources) == 1:
            return (own or sources)[0]
        return hashlib.sha256(" ".join(sources).encode()).hexdigest()[:32]

    def _stored_name(self, run: RunFolder) -> str:
        path, here = run.path.resolve(), self.folder.path.resolve()
        return (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()

    def _refusal(self) -> str | None:
        again = self.folder.command("aircraft")
        if not any(run.rx for run in self._all):
            return (
                f"the receiver's position is not known; give it with `{again} --rx LAT LON HEIGHT`"
            )
        n_baselines = len(set(lay_out_paths(self.feeds)["baseline"])) if self.feeds else 0
        bearings = any(r.header.settings.get("array") or not r.facts.rate_hz for r in self.runs)
        wanted = _FEWEST_DOPPLER_BASELINES if self.settings.doppler_only else 1 if bearings else 2
        if n_baselines >= wanted:
            return None
        known = (
            f"only {n_baselines} {'is' if n_baselines == 1 else 'are'}"
            if n_baselines
            else "none is"
        )
        need = (
            "Doppler alone needs four masts" if wanted > 2 else "positions need two or three masts"
        )
        remedy = "add stations from other masts"
        if self.unplaced:
            remedy = (
                f"list {', '.join(self.unplaced[:4])} in a file, and run `{again} --stations FILE`"
            )
        return f"{need}, and {known} placed; {remedy}"


def corrected(run: FusedRun, listed: Sequence[Station], rx: Place | None) -> FusedRun:
    """A run with the positions that were given afterwards.

    A network's other masts stay, unless every one is given anew.
    """
    given = run.listed_among(listed)
    names = {each.name.casefold() for each in given}
    others = [each for each in run.stations if each.name.casefold() not in names]
    whole = len(given) >= len(run.stations) or len(others) == len(run.stations)
    stations = (given if whole else (*others, *given)) if given else run.stations
    return replace(run, rx=rx or run.rx, stations=stations)


def _receiver_name(run: RunFolder) -> str:
    path = run.path.resolve()
    return (path.parent.parent if path.parent.name == "stations" else path).name


def _starts_s(runs: Sequence[FusedRun]) -> list[float]:
    stamps = [run.facts.start_utc for run in runs]
    if not any(stamps):
        return [0.0] * len(runs)
    for run in runs:
        if not run.facts.start_utc:
            carrier = megahertz(run.facts.frequency_hz or 0)
            raise ValueError(
                f"{run.folder.path} ({carrier}) does not say when it began, so it cannot be joined "
                "to the others; give its recording a core:datetime, or import it with --start-utc"
            )
    moments = [parse_utc(stamp or "") for stamp in stamps]
    return [(moment - moments[0]).total_seconds() for moment in moments]
