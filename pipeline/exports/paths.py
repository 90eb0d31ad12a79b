"""Make one path of a track, an aircraft or a target that goes on from one run into the next."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from recordings.exports import Feature

_IDS = ("station", "track_id", "aircraft_id", "target_id")
_MOST_POINTS = 100_000  # a day of a target that never leaves; a longer path is cut, to bound memory


@dataclass(slots=True)
class _Drawing:
    """One thing so far: the pieces of its path, and the features that show its latest state."""

    pieces: list[Feature] = field(default_factory=list)
    latest: dict[str, Feature] = field(default_factory=dict)
    last_s: float = -np.inf
    start_utc: str = ""  # of a fix, which each run gives only as far back as its own start


class PathJoiner:
    """Holds back each thing's features until no later run can add to them."""

    def __init__(self, of_states: bool) -> None:
        """Only features `of_states` are joined; each echo or bearing stands for itself."""
        self._of_states = of_states
        self._drawings: dict[tuple[object, ...], _Drawing] = {}

    def add(self, feature: Feature) -> Iterator[Feature]:
        """Take the next feature, and yield whatever need not wait."""
        if not self._of_states or feature.times_s is None:
            yield feature
            return
        last_s = float(feature.times_s[-1])
        key = tuple(feature.properties.get(name) for name in _IDS)
        drawing = self._drawings.setdefault(key, _Drawing())
        if feature.kind == "fix" and "start_utc" in feature.properties:
            drawing.start_utc = drawing.start_utc or feature.properties["start_utc"]
        if drawing.start_utc:
            about = feature.properties | {"start_utc": drawing.start_utc}
            feature = replace(feature, properties=about)
        if last_s > drawing.last_s:
            drawing.latest, drawing.last_s = {}, last_s
        if feature.shape != "path":
            drawing.latest[feature.kind] = feature
            return
        if sum(len(piece.points) for piece in drawing.pieces) >= _MOST_POINTS:
            yield _joined(drawing.pieces)
            drawing.pieces = []
        drawing.pieces.append(feature)

    def ended(self, before_s: float) -> Iterator[Feature]:
        """The features of all that was last seen before an instant."""
        for key in [key for key, drawing in self._drawings.items() if drawing.last_s < before_s]:
            drawing = self._drawings.pop(key)
            if drawing.pieces:
                yield _joined(drawing.pieces)
            yield from drawing.latest.values()


def _joined(pieces: list[Feature]) -> Feature:
    """A map format has heights for every point or for none."""
    times_s = np.concatenate([p.times_s for p in pieces if p.times_s is not None])
    order = np.argsort(times_s, kind="stable")
    heights_m = [piece.heights_m for piece in pieces if piece.heights_m is not None]
    return replace(
        pieces[-1],
        points=np.concatenate([piece.points for piece in pieces])[order],
        heights_m=np.concatenate(heights_m)[order] if len(heights_m) == len(pieces) else None,
        times_s=times_s[order],
    )
