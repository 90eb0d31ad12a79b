"""Put the page together from its static parts."""

import html
from collections.abc import Sequence
from importlib import resources
from string import Template

_SCRIPTS = (
    *("basics", "plots", "paths", "sources", "clock", "projection", "ground", "tiles", "symbols"),
    *("labels", "gestures", "chart", "radar_map", "radar_plan", "radar_history", "radar_health"),
    *("radar_table", "radar", "sky_plan", "sky_tables", "sky", "bearing_plan", "bearing_history"),
    *("bearing", "setup_meters", "setup_controls", "setup", "main"),
)
_STYLES = ("page", "chart", "setup", "phone_and_print")
_HUNT_SCRIPTS = (
    *("basics", "plots", "paths", "sources", "projection", "ground", "tiles", "symbols", "labels"),
    *("gestures", "chart", "setup_meters", "setup_controls", "setup", "hunt_compass", "hunt_plan"),
    "hunt",
)
#: The browser itself refuses any request to another address.
_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)


def _static(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text("utf-8")


def plotly_script() -> str:
    """The plotly.js that came with the plotly package."""
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")


def page_html(title: str, data_json: str | None, tiles_from: str | None = None) -> str:
    """A report that holds everything, or with no data a live page that asks its server.

    `tiles_from` is the one source, as a content security policy names it, of other pictures.
    """
    live = data_json is None
    plotly = '<script src="page/plotly.js">' if live else f"<script>{plotly_script()}"
    return _filled(title, data_json, tiles_from, f"{plotly}</script>", _SCRIPTS, _STYLES)


def hunt_html(title: str, tiles_from: str | None) -> str:
    """The page of a live hunt, which is light enough for a phone: it needs no plotly."""
    return _filled(title, None, tiles_from, "", _HUNT_SCRIPTS, ("page", "chart", "setup", "hunt"))


def _filled(
    title: str,
    data_json: str | None,
    tiles_from: str | None,
    plotly: str,
    scripts: Sequence[str],
    styles: Sequence[str],
) -> str:
    policy = _POLICY + (f" {tiles_from}" if tiles_from else "")
    return Template(_static("page.html")).substitute(
        title=html.escape(title),
        policy=policy + "; connect-src 'self'" * (data_json is None),
        style="".join(_static(f"{name}.css") for name in styles),
        plotly=plotly,
        data=data_json or "null",
        script="\n".join(_static(f"{name}.js") for name in scripts),
    )
