"""``commensal bearings``: an emitter's bearing from a coherent array."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, run_output, settings_options
from pipeline.settings.bearings import BEARING_SETTINGS
from pipeline.settings.config import Config


@click.command()
@click.argument("source", nargs=-1, type=PATH)
@run_output
@force_option
@settings_options(*BEARING_SETTINGS)
def bearings(source: tuple[Path, ...], run: Path, force: bool, config: Config) -> None:
    """Measure an emitter's bearing in each interval, from a recording or from --device.

    SOURCE has one coherent channel for each antenna of --array. The strongest signal is found
    wherever it lies in the band, steady or pulsed. A ring's first antenna points ahead, and the
    rest follow clockwise; a line faces ahead, and is numbered from left to right.
    """
    from pipeline.bearings.measuring import measure_bearings
    from recordings.run_folder import RunFolder

    lines = measure_bearings(source, RunFolder(run), config, force=force, show=click.echo)
    click.echo("\n".join(lines))
