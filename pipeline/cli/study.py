"""The ``study`` command."""

import importlib
import math
from pathlib import Path

import click

from pipeline.cli.options import PATH, settings_options
from pipeline.settings.config import Config
from pipeline.settings.shared import SeedSettings
from pipeline.settings.study import StudySettings
from pipeline.settings.workers import WorkerSettings

#: Each study's module under ``pipeline.studies``.
STUDIES = {
    "peach": "peach",
    "aidala-hammel": "aidala_hammel",
    "truong-koks": "truong_koks",
    "arulampalam": "arulampalam",
    "middleton": "thesis",
    "thesis": "thesis",
}


@click.command()
@click.argument("name", type=click.Choice(list(STUDIES), case_sensitive=False), metavar="NAME")
@click.option("-o", "--output", type=PATH, metavar="DIR", help="Folder for the plots and tables.")
@settings_options(StudySettings, SeedSettings, WorkerSettings)
def study(name: str, output: Path | None, config: Config) -> None:
    """Repeat a paper's Monte Carlo experiment, and print our figures beside the paper's.

    \b
    NAME is one of:
      peach          range-parameterised EKF, and GLR manoeuvre detection (1997)
      aidala-hammel  modified polar EKF against pseudolinear and Cartesian (1983)
      truong-koks    unknown bearing noise: SMM, GPB1, GPB2 and IMM (2010)
      arulampalam    particle filters for a manoeuvring target (2004)
      middleton      range-Doppler trackers (2012); also called thesis
    """
    from pipeline.studies.common import StudyRequest
    from recordings.atomic import replacing

    settings = config[StudySettings]
    request = StudyRequest(
        runs=settings.runs,
        seed=config[SeedSettings].seed,
        rotation_rad=math.radians(settings.rotate_deg),
        output=output,
        workers=config[WorkerSettings],
    )
    if output is not None:
        if output.is_file():
            raise ValueError(f"{output} is a file; give -o a folder for the plots")
        output.mkdir(parents=True, exist_ok=True)
    blocks = []
    for block in importlib.import_module(f"pipeline.studies.{STUDIES[name]}").run_study(request):
        click.echo(block)
        blocks.append(block)
    if output is None:
        click.echo("Add -o DIR for plots.", err=True)
    else:
        with replacing(output / f"{name}.txt") as partial:
            partial.write_text("\n".join(blocks) + "\n", encoding="utf-8")
        click.echo(f"Plots and tables are in {output}", err=True)
