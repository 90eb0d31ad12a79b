"""The ``fuse`` command."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, settings_options
from pipeline.settings.config import Config
from pipeline.settings.fusion import FUSE_SETTINGS


@click.command()
@click.argument("runs", nargs=-1, required=True, type=PATH, metavar="RUN...")
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="RUN",
    help="The folder for aircraft.h5.  [default: RUN, if there is only one]",
)
@force_option
@settings_options(*FUSE_SETTINGS)
def fuse(runs: tuple[Path, ...], output: Path | None, force: bool, config: Config) -> None:
    """Place aircraft in three dimensions, from their echoes of several transmitters.

    RUN is a run of several stations or of a DAB network, or one of several receivers' runs, which
    may be imported detections. Three masts give positions within seconds, and four give height.
    """
    from pipeline.fusion.files import fuse_runs

    click.echo("\n".join(fuse_runs(runs, output, config, force=force).lines()))
