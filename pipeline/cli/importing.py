"""``commensal import``: bring in what another program measured."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, run_output, settings_options
from pipeline.settings.bearing_import import BEARING_IMPORT_SETTINGS
from pipeline.settings.config import Config


class _Import(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return ["bearings", "detections"]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "detections":
            from pipeline.cli.import_detections import detections

            return detections
        return super().get_command(ctx, cmd_name)


@click.group("import", cls=_Import)
def import_group() -> None:
    """Bring in bearings or detections from a log."""


@import_group.command()
@click.argument("file", type=PATH)
@click.argument("more", type=PATH, nargs=-1, metavar="[FILE]...")
@run_output
@force_option
@settings_options(*BEARING_IMPORT_SETTINGS)
def bearings(file: Path, more: tuple[Path, ...], run: Path, force: bool, config: Config) -> None:
    """Read bearings from CSV files, .xlsx workbooks or KrakenSDR logs.

    Our columns are time_s or time_utc, bearing_deg, then observer_east_m and observer_north_m or
    observer_lat_deg and observer_lon_deg; target_id, sigma_deg and sensor are optional. Common
    headings such as Azimuth, Easting and Latitude are recognised too, as are a UTM zone, a
    frequency that names the animal, and separate outings. Name any other columns with the flags
    below, by number from 1 if the file has no header.
    """
    from pipeline.bearings.importing import import_bearings
    from recordings.run_folder import RunFolder

    click.echo("\n".join(import_bearings([file, *more], RunFolder(run), config, force=force)))
