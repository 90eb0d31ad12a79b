"""``commensal report``: a run as one page, or as an animation."""

from pathlib import Path

import click

from pipeline.cli.options import PATH, run_argument, settings_options
from pipeline.settings.config import Config
from pipeline.settings.span import SpanSettings
from pipeline.settings.views import AnimationSettings, ReportSettings, TileSettings

_PAGES = (".html", ".htm")
_ANIMATIONS = (".gif", ".webp")


@click.command()
@run_argument
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="A .html page, or a .gif or .webp animation.  [default: RUN/report.html]",
)
@settings_options(SpanSettings, ReportSettings, TileSettings, AnimationSettings)
def report(run: Path, output: Path | None, config: Config) -> None:
    """Write a run as one offline HTML page, or as an animation, by the suffix of FILE.

    RUN may be the SITE that monitor writes; by default, its last 24 hours are shown.
    """
    from recordings.run_folder import RunFolder

    span = config[SpanSettings]
    if output is None or output.suffix.lower() in _PAGES:
        from pipeline.views import write_report

        inspect, tiles = config[ReportSettings].look_for_faults, config[TileSettings]
        path = write_report(RunFolder(run), output, inspect=inspect, tiles=tiles, span=span)
    elif output.suffix.lower() in _ANIMATIONS:
        from pipeline.views.animation import write_animation

        if config[TileSettings].tiles:
            raise ValueError("an animation has no street tiles; leave out --tiles, or write a page")
        path = write_animation(RunFolder(run), output, config[AnimationSettings], span)
    else:
        raise ValueError(
            f"cannot tell what to write to {output}; end its name in .html for a page, "
            "or in .gif or .webp for an animation"
        )
    click.echo(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB)")
