"""What every live source of bearings gives."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from recordings.bearing_logs.kraken_lines import KrakenRecord
from tracking.geodesy import Floats
from tracking.reckoning import ClockLink


@dataclass(frozen=True, kw_only=True, slots=True)
class Sighting:
    """A bearing that has no place yet. Angles run clockwise from the array's front.

    Attributes
    ----------
    time_s
        On its feed's clock: since 1970, or since the start of a recording that has no date.
    spectrum_db : shape (360,)
        The direction spectrum at each degree, if it is worth showing.
    record
        The KrakenSDR row that it came from, which may say where it was taken.
    is_old
        Whether it was there before the hunt started, and so may be in the run already.
    age_s
        How long it had lain there, at least.
    """

    time_s: float
    target: str
    sensor: str = ""
    bearing_deg: float
    mirror_deg: float
    sigma_deg: float
    snr_db: float = math.nan
    spectrum_db: Floats | None = None
    record: KrakenRecord | None = None
    is_old: bool = False
    age_s: float = 0.0


class Feed(ABC):
    """Bearings as they come.

    Attributes
    ----------
    identity
        The same when the same hunt is started again.
    start_s
        Its clock's reading at the start; None if that has no date.
    clock
        Its clock against `time.monotonic`.
    trouble
        What keeps bearings from coming, if that is known.
    is_behind
        Whether many more are waiting to be taken.
    """

    def __init__(self, description: str, identity: str, start_s: float | None) -> None:
        self.description, self.identity, self.start_s = description, identity, start_s
        self.clock = ClockLink()
        self.trouble: str | None = None
        self.is_behind = False

    @abstractmethod
    def take(self, wait_s: float) -> list[Sighting] | None:
        """The new bearings, after waiting about this long for any; None once it has ended."""

    @abstractmethod
    def close(self) -> None:
        """Release the source."""
