"""The radar's commands: ``run``, and one for each row of the table of stages."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, run_argument, run_output, settings_options
from pipeline.cli.sections import SectionedCommand
from pipeline.settings.base import keys_of
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.radar import PaceSettings, StationSettings, ThreadSettings
from pipeline.settings.stages import READING_SETTINGS, RUN_SETTINGS, settings_before, settings_of
from recordings.stages import RADAR_STAGES, TRACK_STAGE, StageSpec

_EARLIER = (
    "The flags of earlier stages, such as --cpi or --max-range-km, work here too: "
    "those stages are then run again."
)
_RUN_SECTIONS = {
    "Everyday": (
        *("run", "rate", "frequency", "device", "seconds", "gain", "rx", "tx", "array"),
        *("stations", "max_range_km", "force", "config_file", "help"),
    ),
    "Reading a recording": keys_of(*READING_SETTINGS, PaceSettings),
    "Using a receiver": keys_of(DeviceSettings),
    **{
        f"Stage {number}, {spec.name}": keys_of(*settings_of(spec))
        for number, spec in enumerate(RADAR_STAGES, 1)
    },
    "Fusing, with --stations": keys_of(FusionSettings),
}


@click.command(cls=SectionedCommand, sections=_RUN_SECTIONS, rest="Files and threads")
@click.argument("source", nargs=-1, type=PATH)
@run_output
@force_option
@settings_options(*RUN_SETTINGS)
def run(source: tuple[Path, ...], run: Path, force: bool, config: Config) -> None:
    """Go from a recording, or from a receiver with --device, to tracks.

    SOURCE is one multichannel file, one file per channel with the reference first, or a folder of
    frames. A recording with metadata needs no flags. With --stations, several stations in the band
    are run together, and place aircraft on a map.
    """
    from recordings.run_folder import RunFolder

    if config[StationSettings].stations is None:
        from pipeline.runs.whole import run_radar

        lines = run_radar(source, RunFolder(run), config, force=force).lines()
    else:
        from pipeline.runs.stations import run_stations

        lines = run_stations(source, RunFolder(run), config, force=force).lines()
    click.echo("\n".join(lines))


@click.command(help=RADAR_STAGES[0].summary)
@click.argument("source", nargs=-1, type=PATH, required=True)
@run_output
@force_option
@settings_options(*READING_SETTINGS, *settings_of(RADAR_STAGES[0]), ThreadSettings, PaceSettings)
def replay(source: tuple[Path, ...], run: Path, force: bool, config: Config) -> None:
    from pipeline.runs.single import run_replay
    from recordings.run_folder import RunFolder

    click.echo("\n".join(run_replay(source, RunFolder(run), config, force=force).lines()))


def _stage_command(spec: StageSpec) -> click.Command:
    @click.command(spec.name, help=spec.summary, epilog=_EARLIER)
    @run_argument
    @settings_options(*settings_of(spec), ThreadSettings, unlisted=settings_before(spec))
    def command(run: Path, config: Config) -> None:
        from pipeline.runs.single import run_stage, run_tracker
        from recordings.run_folder import RunFolder

        folder, last = RunFolder(run), spec is TRACK_STAGE
        summary = run_tracker(folder, config) if last else run_stage(folder, spec, config)
        click.echo("\n".join(summary.lines()))

    return command


# Only the first stage reads a source; the others read a run folder.
globals().update({spec.name: _stage_command(spec) for spec in RADAR_STAGES[1:]})
