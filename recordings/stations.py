"""The transmitters that light a site."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Station:
    """A transmitter. Several with one frequency are a single-frequency network.

    `site` is its latitude [deg], longitude [deg] and height [m], if they are known.
    """

    name: str
    frequency_hz: float
    site: tuple[float, float, float] | None = None
