"""What the supervisor and its worker tell each other."""

from dataclasses import dataclass
from enum import Enum

from pipeline.monitor.retuning import Retuning
from recordings.live_state import LiveState


@dataclass(frozen=True, slots=True)
class Said:
    """A record for the log."""

    level: int
    text: str


class Phase(Enum):
    """What the worker has begun to do."""

    COMPILING = "compiling"
    OPENING = "opening"
    RECEIVING = "receiving"
    CLOSING = "closing"


@dataclass(frozen=True, kw_only=True, slots=True)
class Outcome:
    """What one interval gave, over all stations.

    Attributes
    ----------
    start_s, end_s
        Its span on the stream's clock.
    skipped
        Whether its samples were missing, invalid or out of step.
    locked
        Whether the channels are known to be in step.
    n_found
        Its detections, or bearings.
    n_tracks
        The tracks that it continued.
    """

    start_s: float
    end_s: float
    skipped: bool
    locked: bool = True
    n_found: int = 0
    n_tracks: int = 0


@dataclass(frozen=True, slots=True)
class Progress:
    """An interval is finished. Since the last, samples were lost upstream, or dropped here [s]."""

    outcome: Outcome
    lost_s: float
    dropped_s: float


@dataclass(frozen=True, slots=True)
class Lost:
    """The receiver has gone, or would not open. The settings may be to blame if `is_refusal`."""

    why: str
    is_refusal: bool = False


@dataclass(frozen=True, kw_only=True, slots=True)
class DiskState:
    """The SITE's size, why it cannot be written if so, and the intervals that wait in memory.

    `n_forgotten` counts those that this worker has let go of, since too many waited.
    """

    site_bytes: int = 0
    trouble: str | None = None
    n_held: int = 0
    n_forgotten: int = 0


@dataclass(frozen=True, slots=True)
class Finished:
    """The worker has had all the samples that were asked for."""


@dataclass(frozen=True, slots=True)
class Stop:
    """To the worker: store what is in hand, and end."""


@dataclass(frozen=True, slots=True)
class Request:
    """To the worker, from the page: make a change or, with None, save the latest samples."""

    number: int
    change: Retuning | None


@dataclass(frozen=True, slots=True)
class Answer:
    """What became of a request: the `change` that was made, or the kind of `error`."""

    number: int
    text: str
    change: Retuning | None = None
    error: type[Exception] | None = None


Report = Said | Phase | Progress | Lost | DiskState | Finished | LiveState | Answer
Order = Stop | Request
