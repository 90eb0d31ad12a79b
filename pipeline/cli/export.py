"""``commensal export``: results for other programs."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, run_argument, settings_options
from pipeline.settings.base import positive
from pipeline.settings.config import Config
from pipeline.settings.span import SpanSettings
from recordings.stages import RESULTS


@click.command()
@run_argument
@click.option(
    "--what",
    type=click.Choice(RESULTS, case_sensitive=False),
    help="The result to write.  [default: aircraft, tracks or tma, or else what leads to them]",
)
@click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="FILE",
    help="A .csv, .jsonl, .geojson, .kml or .gpx file; - prints CSV.",
)
@click.option(
    "--line-km",
    type=positive(1000),
    metavar="KM",
    help="Length of the bearing lines on a map.  [default: to suit the scene]",
)
@settings_options(SpanSettings)
def export(
    run: Path, what: str | None, output: Path, line_km: float | None, config: Config
) -> None:
    """Write a run's results as CSV, JSON Lines, GeoJSON, KML or GPX, by the suffix of FILE.

    RUN may be the SITE that monitor writes.
    """
    from pipeline.exports import export_run
    from recordings.run_folder import RunFolder

    line_m, span = line_km and line_km * 1e3, config[SpanSettings]
    lines = export_run(RunFolder(run), output, what=what, line_m=line_m, span=span)
    click.echo("\n".join(lines), err=str(output) == "-")
