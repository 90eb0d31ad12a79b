"""Runs that one page can show as one: with the same set-up, and each after the one before."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from pipeline.settings.shared import SiteSettings
from pipeline.spans.parts import StagePart
from pipeline.spans.runs import JoinedRuns, Member
from recordings.radar_facts import RunFacts

#: The files that can say when a run's rows begin and end, the best first, with their tables.
_CLOCKS = {"detections": "scans", "display": "scans"} | {
    stage: stage for stage in ("tracks", "aircraft", "bearings")
}
_SETUP = ("frequency_hz", "rate_hz", "step_s", "max_range_m", "max_doppler_hz")


@dataclass(frozen=True, slots=True)
class Outline:
    """A run in brief: the instants of its first and last rows in the span, and its set-up.

    `setup` is by station, with "" for the run itself, and then by fact. None is not known.
    """

    member: Member
    first_s: float
    last_s: float
    setup: dict[str, dict[str, Any]]

    def leads_to(self, later: "Outline") -> bool:
        """Whether a page can go on from this run to a later one."""
        return (
            self.last_s < later.first_s
            and self.setup.keys() == later.setup.keys()
            and all(
                value == other or None in (value, other)
                for station, facts in self.setup.items()
                for name, value in facts.items()
                for other in [later.setup[station].get(name)]
            )
        )


def outline_of(member: Member, runs: JoinedRuns) -> Outline | None:
    """None if the run has no rows in the span of `runs`, or none that can be read."""
    setup, ends_s = {}, []
    for name, each in (member.stations or {"": member}).items():
        ends_s += _ends_s(each, runs)
        files = (runs.part(each, stage) for stage in ("tracks", "detections", "bearings"))
        setup[name] = _setup(next(filter(None, files), None))
    ends_s = ends_s or (_ends_s(member, runs) if member.stations else [])
    return Outline(member, min(ends_s), max(ends_s), setup) if ends_s else None


def _ends_s(member: Member, runs: JoinedRuns) -> list[float]:
    for stage, table in _CLOCKS.items():
        if part := runs.part(member, stage):
            with closing(part):
                ends_s = part.ends_s(table) or ()
            late = table != "scans" and member.run  # a track's rows may be from the run before
            return [max(end_s, part.start_s or 0) if late else end_s for end_s in ends_s]
    return []


def _setup(part: StagePart | None) -> dict[str, Any]:
    if part is None:
        return {}
    header = part.header
    facts, places = RunFacts.of(header), SiteSettings.pick(header.settings)
    setup = {name: getattr(facts, name) for name in _SETUP}
    if header.stage == "bearings":
        return setup | {"radar": False, "mapped": bool(header.meta.get("origin"))}
    return setup | {"radar": True, "rx": places.rx, "tx": places.tx}


def stretches_of(runs: JoinedRuns) -> list[list[Outline]]:
    """Sort runs into as few stretches as will hold them, the one that ends last coming last."""
    stretches: list[list[Outline]] = []
    for outline in filter(None, (outline_of(member, runs) for member in runs.members)):
        if stretch := next((s for s in reversed(stretches) if s[-1].leads_to(outline)), None):
            stretch.append(outline)
        else:
            stretches.append([outline])
    return sorted(stretches, key=lambda stretch: stretch[-1].last_s)


def only(runs: JoinedRuns, stretch: Sequence[Outline]) -> JoinedRuns:
    """The runs of one stretch."""
    return replace(runs, members=[outline.member for outline in stretch])
