"""``commensal score``."""

import json
from pathlib import Path

import click

from pipeline.cli.options import PATH, run_argument, settings_options
from pipeline.settings.config import Config
from pipeline.settings.score import SCORE_SETTINGS


@click.command()
@run_argument
@click.option(
    "--truth",
    type=PATH,
    required=True,
    multiple=True,
    metavar="FILE",
    help="A truth file, or a folder of aircraft.json snapshots. May be repeated.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@settings_options(*SCORE_SETTINGS)
def score(run: Path, truth: tuple[Path, ...], as_json: bool, config: Config) -> None:
    """Compare a run's tracks and aircraft with the truth, label them, and calibrate the site.

    The truth is the simulator's NAME.truth.csv, readsb's or dump1090's aircraft.json, an SBS-1
    (BaseStation) log, or OpenSky state vectors in CSV. ADS-B needs the receiver's place, from the
    run or from --rx. A transmitter that is unlisted or misplaced is found, as are an array's
    heading and phases, and they are written to RUN/calibrated for `run` to take.
    """
    from pipeline.scoring import describe, score_run
    from recordings.run_folder import RunFolder

    figures = score_run(RunFolder(run), truth, config)
    click.echo(json.dumps(figures, indent=2) if as_json else describe(figures))
