"""``commensal export``: results for other programs."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, run_argument
from pipeline.settings.base import positive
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
def export(run: Path, what: str | None, output: Path, line_km: float | None) -> None:
    """Write a run's results as CSV, JSON Lines, GeoJSON, KML or GPX, by the suffix of FILE."""
    from pipeline.exports import export_run
    from recordings.run_folder import RunFolder

    lines = export_run(RunFolder(run), output, what=what, line_m=line_km and line_km * 1e3)
    click.echo("\n".join(lines), err=str(output) == "-")
