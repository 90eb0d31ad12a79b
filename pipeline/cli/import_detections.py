"""``commensal import detections``."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, force_option, run_output, settings_options
from pipeline.settings.config import Config
from pipeline.settings.detection_import import DetectionImportSettings
from pipeline.settings.shared import SiteSettings


@click.command()
@click.argument("file", type=PATH)
@run_output
@force_option
@settings_options(DetectionImportSettings, SiteSettings)
def detections(file: Path, run: Path, force: bool, config: Config) -> None:
    """Read detections from a CSV file or blah2's .detection file.

    The columns are time_s, range_m (bistatic, without the baseline) and doppler_hz (positive when
    the path shortens); sigma_range_m, sigma_doppler_hz, snr_db, bearing_deg and sigma_bearing_deg
    are optional. Scans that the file leaves out count as misses.
    """
    from pipeline.tracks.importing import import_detections
    from recordings.run_folder import RunFolder

    click.echo("\n".join(import_detections(file, RunFolder(run), config, force=force)))
