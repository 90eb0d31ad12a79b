"""Settings of ``report`` and ``serve``."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, integer, number, setting, switch, text


@dataclass(frozen=True, kw_only=True)
class ReportSettings(Settings):
    """What goes into a page."""

    look_for_faults: bool = setting(
        True,
        switch,
        "Examine the run's recording as inspect does, and list its faults.",
        key="faults",
    )


@dataclass(frozen=True, kw_only=True)
class TileSettings(Settings):
    """Street tiles for a page's maps."""

    tiles: str | None = setting(
        None,
        text,
        "Street tiles over the offline map: an MBTiles file, or an address such as "
        "https://HOST/{z}/{x}/{y}.png, which the browser then asks.",
        metavar="SOURCE",
    )
    attribution: str | None = setting(
        None,
        text,
        "The credit shown with the tiles.  [default: the file's own, or the host's name]",
        metavar="TEXT",
    )


@dataclass(frozen=True, kw_only=True)
class AnimationSettings(Settings):
    """How long an animation is."""

    frames: int = setting(
        120, integer(1, 600), "Most frames in an animation; a longer run is pooled to fit."
    )
    fps: float = setting(10.0, number(0.1, 50), "An animation's frames per second.")


@dataclass(frozen=True, kw_only=True)
class AddressSettings(Settings):
    """Where a live page is offered."""

    host: str = setting(
        "127.0.0.1",
        text,
        "Address to listen on; 0.0.0.0 shows the run to the whole network.",
        metavar="ADDRESS",
    )
    port: int = setting(8750, integer(0, 65535), "Port to listen on; 0 picks a free one.")


@dataclass(frozen=True, kw_only=True)
class ServeSettings(AddressSettings):
    """Where the live page is offered, and what it shows."""

    history_s: float = setting(
        3600.0,
        number(1, 1e9),
        "How much of a radar run's past the page shows.",
        key="history",
        metavar="SECONDS",
    )
    aircraft: str | None = setting(
        None,
        text,
        "An aircraft.json to lay over the radar, as an http(s) address or a file.",
        metavar="ADDRESS",
    )
