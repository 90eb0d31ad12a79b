"""Which placed aircraft each track in range and Doppler belongs to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tracking.fusion.history import Trail
from tracking.fusion.model import Records
from tracking.fusion.ticks import Tick

_CLAIM_S = 5.0  # of detections that went elsewhere, after which a track is free again; empirical


class _Claim(NamedTuple):
    serial: int
    time_s: float


class Claims:
    """A track belongs to the aircraft that has lately taken its detections."""

    def __init__(self) -> None:
        self._claims: dict[int, _Claim] = {}

    def __contains__(self, track: int) -> bool:
        return track in self._claims

    def note(self, tick: Tick) -> None:
        """Take in the detections of a step, once their owners are marked."""
        for scan in tick.scans:
            taken = scan.echoes["owner"] >= 0
            pairs = zip(*(scan.echoes[k][taken].tolist() for k in ("track", "owner")), strict=True)
            self._claims.update((track, _Claim(serial, scan.time_s)) for track, serial in pairs)

    def grant(self, tracks: Iterable[int], serial: int, time_s: float) -> None:
        """Give some tracks to an aircraft."""
        self._claims.update(dict.fromkeys(tracks, _Claim(serial, time_s)))

    def owners(self, tracks: Records, trails: Sequence[Trail]) -> list[Trail | None]:
        """The aircraft of each of the current `tracks`. All other claims lapse."""
        living, names = {trail.serial: trail for trail in trails}, tracks["track"].tolist()
        self._claims = {
            track: claim
            for track, last_hit_s in zip(names, tracks["last_hit_s"].tolist(), strict=True)
            if (claim := self._claims.get(track))
            and claim.serial in living
            and last_hit_s - claim.time_s < _CLAIM_S
        }
        return [living[self._claims[name].serial] if name in self else None for name in names]

    def holders(self, tracks: Iterable[int], trails: Sequence[Trail]) -> list[int]:
        """The indices of the trails that own any of some tracks."""
        serials = {self._claims[track].serial for track in tracks if track in self}
        return [k for k, trail in enumerate(trails) if trail.serial in serials]
