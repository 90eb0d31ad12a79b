"""The radar's commands: ``run``, and one for each stage."""

from pathlib import Path
from typing import Any

import click

from pipeline.cli.options import (
    PATH,
    Command,
    force_option,
    run_argument,
    run_output,
    settings_options,
)
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import (
    RUN_SETTINGS,
    STAGE_SETTINGS,
    PaceSettings,
    ThreadSettings,
    settings_before,
)
from pipeline.settings.shared import TuningSettings

_EARLIER = (
    "The flags of earlier stages, such as --cpi or --max-range-km, work here too: "
    "those stages are then run again."
)


@click.command()
@click.argument("source", nargs=-1, type=PATH)
@run_output
@force_option
@settings_options(*RUN_SETTINGS)
def run(source: tuple[Path, ...], run: Path, force: bool, given: dict[str, Any]) -> None:
    """Go from a recording, or from a receiver with --device, to tracks.

    SOURCE is one multichannel file, one file per channel with the reference first, or a folder of
    frames. A recording with metadata needs no flags.
    """
    from pipeline.radar.runs import run_radar
    from recordings.run_folder import RunFolder

    click.echo("\n".join(run_radar(source, RunFolder(run), given, force=force).lines()))


@click.command()
@click.argument("source", nargs=-1, type=PATH, required=True)
@run_output
@force_option
@settings_options(FileSettings, TuningSettings, *STAGE_SETTINGS["iq"], ThreadSettings, PaceSettings)
def replay(source: tuple[Path, ...], run: Path, force: bool, given: dict[str, Any]) -> None:
    """Read SOURCE, tune to the station, align the channels and cut them into intervals."""
    from pipeline.radar.runs import run_replay
    from recordings.run_folder import RunFolder

    click.echo("\n".join(run_replay(source, RunFolder(run), given, force=force).lines()))


def _stage_command(name: str, stage: str, summary: str) -> Command:
    @click.command(name, help=summary, epilog=_EARLIER)
    @run_argument
    @settings_options(*STAGE_SETTINGS[stage], ThreadSettings, unlisted=settings_before(stage))
    def command(run: Path, given: dict[str, Any]) -> None:
        from pipeline.radar.runs import run_stage, run_tracker
        from recordings.run_folder import RunFolder

        folder = RunFolder(run)
        done = run_tracker(folder, given) if stage == "tracks" else run_stage(folder, stage, given)
        click.echo("\n".join(done.lines()))

    return command


cancel = _stage_command(
    "cancel", "cancelled", "Remove the direct signal and clutter, out to the map's limits."
)
caf = _stage_command("caf", "maps", "Form each interval's range-Doppler map (cross-ambiguity).")
detect = _stage_command("detect", "hits", "Find the cells that stand above their local noise.")
centroid = _stage_command(
    "centroid", "detections", "Make one detection of each echo, and remove the echoes' copies."
)
track = _stage_command("track", "tracks", "Join detections into tracks, and draw them.")
