"""``commensal survey``."""

import json
from pathlib import Path

import click

from pipeline.cli.options import PATH, settings_options
from pipeline.settings.config import Config
from pipeline.settings.survey import SURVEY_SETTINGS, TRIAL_SETTINGS


@click.command()
@click.argument("sources", nargs=-1, type=PATH, metavar="SOURCE...")
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FOLDER",
    help="Where stations.csv and accuracy.png go, or a .csv or .png name for that one alone.  "
    "[default: commensal-survey]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@settings_options(*SURVEY_SETTINGS, unlisted=TRIAL_SETTINGS)
def survey(sources: tuple[Path, ...], output: Path | None, as_json: bool, config: Config) -> None:
    """Find the stations, rank them by what limits the radar, and propose a centre frequency.

    SOURCE is a recording, as for `run`, whose radar flags such as --reference also apply. With
    --device in its place, step a receiver across --band, for 4 s or --seconds at each tuning.
    With --stations, prefer masts that lie well, and draw the position error to be expected.
    """
    from pipeline.survey import summary, survey_site

    result = survey_site(sources, config, output)
    click.echo(
        json.dumps(summary.as_json(result), indent=2) if as_json else summary.describe(result)
    )
