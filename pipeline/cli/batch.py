"""The ``batch`` command."""

import sys
from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, settings_options
from pipeline.settings.batch import BatchSettings
from pipeline.settings.config import Config
from pipeline.settings.radar import StationSettings
from pipeline.settings.stages import PROCESSING_SETTINGS
from pipeline.settings.workers import WorkerSettings


@click.command(epilog="The flags with which `commensal run` reads and processes work here too.")
@click.argument("source", nargs=-1, type=PATH, required=True)
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    required=True,
    metavar="DIR",
    help="Each recording NAME gets the run DIR/NAME.",
)
@force_option
@settings_options(BatchSettings, WorkerSettings, unlisted=(*PROCESSING_SETTINGS, StationSettings))
def batch(source: tuple[Path, ...], folder: Path, force: bool, config: Config) -> None:
    """Process many recordings, or a long one, in parallel, with the same tracks as `run`.

    Each SOURCE is one recording. A bad one does not stop the rest. After an interruption, the same
    command goes on where it stopped.
    """
    from pipeline.batch import run_batch

    if config[StationSettings].stations is not None:
        raise ValueError(
            "batch takes one station of each recording; give --stations to `commensal run`, "
            "once for each recording"
        )
    count = failed = 0  # print, unlike click.echo, writes through the progress bar
    for outcome in run_batch(source, folder, config, force=force):
        count += 1
        if outcome.error:
            failed += 1
            print(f"{outcome.source}: failed: {outcome.error}", file=sys.stderr)
        elif summary := outcome.summary:
            print(
                f"{outcome.source}: {summary.statuses.total()} intervals, {summary.n_detections} "
                f"detections, {summary.n_tracks} tracks, in {outcome.run}"
            )
            for note in summary.notes:
                print(f"  {note}")
        else:
            print(f"{outcome.source}: already done, in {outcome.run}")
    if failed:
        raise click.ClickException(
            f"{failed} of {count} recordings failed; mend them and give the same command again"
        )
