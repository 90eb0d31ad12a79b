"""What every receiver is asked for, and what it offers beyond a plain source."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from recordings.source import Source

T = TypeVar("T")


#: How often a wait looks up to see whether it should end [s].
POLL_S = 0.1
#: A receiver that is silent for this long has stalled [s].
STALL_S = 5.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Tuning:
    """How to set a receiver. None leaves the choice to its driver.

    Attributes
    ----------
    gain
        Tuner gain [dB] or ``"auto"``: one value, or one per channel.
    ppm
        Clock correction: one value, or one per channel.
    antenna
        The input to use, by a SoapySDR device's name for it: one, or one per channel.
    """

    rate_hz: float | None = None
    frequency_hz: float | None = None
    gain: tuple[float | str, ...] | None = None
    ppm: tuple[int, ...] | None = None
    bias_tee: bool | None = None
    antenna: tuple[str, ...] | None = None


class Radio(Source):
    """A source that runs on its own clock. Lost samples show as gaps between its blocks.

    Attributes
    ----------
    gains_db
        Each channel's gain, or None where that is automatic. Empty if there is none to set.
    """

    stopping = False
    gains_db: Sequence[float | None] = ()

    def stop(self) -> None:
        """Make `blocks` end soon and normally. Safe from any thread, and in a signal handler."""
        self.stopping = True

    def set_gain(self, gain: Sequence[float | str]) -> None:
        """Change `Tuning.gain` while `blocks` runs on another thread.

        A `ValueError` means that the gain was refused, and that nothing has changed.
        """
        self.gains_db = self._change_gain(gain)
        name = self.info.description.rpartition("; ")[0]
        self.info = replace(self.info, description=f"{name}; {describe_gains(self.gains_db)}")

    def _change_gain(self, gain: Sequence[float | str]) -> Sequence[float | None]:
        """Set the gains, and return those that were taken."""
        raise ValueError("a simulation or a recording has no gain to set; use a real receiver")

    def check_frequency(self, frequency_hz: float) -> None:
        """Refuse a frequency at which this receiver is known not to open."""


def live_identity() -> str:
    """An identity that no other stream has."""
    return f"live-{uuid.uuid4().hex}"


def per_channel(values: Sequence[T], n_channels: int, flag: str) -> list[T]:
    """Repeat a single value for every channel, or check that each has its own."""
    if len(values) not in (1, n_channels):
        raise ValueError(
            f"{flag} has {len(values)} values for {n_channels} channel"
            f"{'s' * (n_channels != 1)}; give one value, or one per channel"
        )
    return list(values) * (n_channels // len(values))


def describe_gains(gains_db: Sequence[float | None]) -> str:
    """Each channel's gain, in a few words."""
    shown = gains_db[:1] if len(set(gains_db)) == 1 else gains_db
    return "gain " + ", ".join("auto" if gain is None else f"{gain:g} dB" for gain in shown)
