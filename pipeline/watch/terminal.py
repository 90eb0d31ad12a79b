"""A live receiver's tracks, levels and faults at the foot of a terminal."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from recordings.live_state import ChannelState, LiveState, StationState, read_live_state

_FRAMES_PER_S = 2
_LEAST_DBFS, _MOST_CANCELLATION_DB = -60.0, 70.0  # the ends of the bars
_BAR_COLUMNS = 24
_OTHER_LINES = 8  # the heading, the page's address, the tracks' titles, and room for the log


@contextmanager
def live_terminal(folder: Path, page: str) -> Iterator[None]:
    """Follow a folder's live state on standard error, if that is a terminal, below all else.

    `page` is the page's address, or how to get one.
    """
    console = Console(stderr=True, highlight=False, soft_wrap=True)  # to leave addresses whole
    if not sys.stderr.isatty() or console.is_dumb_terminal:
        yield
        return
    with Live(
        console=console,
        get_renderable=lambda: describe(read_live_state(folder), page, console.height),
        refresh_per_second=_FRAMES_PER_S,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ):
        yield


def describe(state: LiveState | None, page: str, height: int) -> RenderableType:
    """All that fits in `height` lines, the most urgent first."""
    state = state or LiveState(note="Starting")
    faults = [_line(str(fault), "yellow") for fault in state.faults_now()]
    lines: list[RenderableType] = [_heading(state), _line(f"Page: {page}"), *faults]
    lines += [_line(state.hint, "dim")] if state.hint else []
    if state.is_fresh:
        room = height - _OTHER_LINES - 2 * len(faults) - len(state.channels) - len(state.stations)
        lines += [_meters(state), *_tracks(state.stations, max(room, 1))]
    if bearing := state.bearing:
        lines.append(
            _line(
                f"Bearing {bearing.bearing_deg:.1f}° ± {bearing.sigma_deg:g}°, "
                f"SNR {bearing.snr_db:.0f} dB, {bearing.age_s:.0f} s ago"
            )
        )
    return Group(*lines)


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=False, overflow="fold")


def _heading(state: LiveState) -> Rule:
    status = (
        ("● Fault", "bold red")
        if state.faults_now()
        else (f"● {state.note}", "dim")
        if state.note
        else ("● Live", "bold green")
    )
    facts = [
        state.frequency_hz and f"{state.frequency_hz / 1e6:.7g} MHz",
        state.received_s and str(timedelta(seconds=round(state.received_s))),
        state.behind_s >= 1 and f"{state.behind_s:.0f} s behind",
        state.lost_s + state.dropped_s and f"{state.lost_s + state.dropped_s:.1f} s lost",
    ]
    title = Text.assemble(status, *(f" · {fact}" for fact in facts if fact))
    return Rule(title, align="left", style="dim")


def _meters(state: LiveState) -> Table:
    table = Table.grid(padding=(0, 2))
    for justify in ("left", "left", "right", "left"):
        table.add_column(justify=justify, no_wrap=True)  # type: ignore[arg-type]
    for number, channel in enumerate(state.channels):
        level = channel.level_dbfs
        table.add_row(
            f"{number} {channel.role}",
            _bar(0 if level is None else 1 - level / _LEAST_DBFS, "cyan"),
            "silent" if level is None else f"{level:.1f} dBFS",
            _remarks(channel),
        )
    for station in state.stations:
        reached_db = station.cancellation_db
        floor = "" if station.floor_db is None else f", floor +{station.floor_db:.1f} dB"
        table.add_row(
            Text(station.name or "cancellation"),
            _bar((reached_db or 0) / _MOST_CANCELLATION_DB, "magenta"),
            "-" if reached_db is None else f"{reached_db:.1f} dB  ",
            (station.status or "") + floor,
        )
    return table


def _bar(share: float, colour: str) -> ProgressBar:
    return ProgressBar(1, share, _BAR_COLUMNS, complete_style=colour, finished_style="red")


def _remarks(channel: ChannelState) -> str:
    gain = channel.gain_db
    shown = f"{gain:g} dB" if isinstance(gain, float | int) else gain
    remarks = [
        shown and f"gain {shown}",
        channel.clipped >= 1e-4 and f"{channel.clipped:.2%} clipped",
    ]
    return ", ".join(remark for remark in remarks if remark)


def _tracks(stations: Sequence[StationState], room: int) -> list[RenderableType]:
    tracks = [(station.name, track) for station in stations for track in station.tracks]
    if not tracks:
        return [Text("No track just now", "dim")] if stations else []
    has_bearings = any(track.bearing_deg is not None for _, track in tracks)
    table = Table(box=None, padding=(0, 2, 0, 0), header_style="dim")
    table.add_column("Track", no_wrap=True)
    for title in ("Range km", "Doppler Hz", "SNR dB", *["Bearing °"] * has_bearings):
        table.add_column(title, justify="right", no_wrap=True)
    for name, track in tracks[:room]:
        figures = [track.snr_db, *[track.bearing_deg] * has_bearings]
        table.add_row(
            Text(f"{name} {track.track_id}".strip()),
            f"{track.range_m / 1e3:.1f}",
            f"{track.doppler_hz:+.1f}",
            *("-" if figure is None else f"{figure:.0f}" for figure in figures),
        )
    more = len(tracks) - room
    return [table, Text(f"and {more} more", "dim")] if more > 0 else [table]
