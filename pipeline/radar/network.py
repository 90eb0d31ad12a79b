"""Measure how a single-frequency network's masts arrive, before its run begins."""

from dsp.direct_paths import find_direct_paths
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from recordings.radar_tables import Status
from recordings.stations import DirectPath

_INTERVALS = 2  # a cutter that goes no further lets go of none of the source's samples


def with_direct_paths(layout: SourceLayout, window: SampleWindow, config: Config) -> SourceLayout:
    """A layout with the direct paths of its first interval, if it lists several masts."""
    if len(layout.facts.stations) < 2:
        return layout
    chain = Chain(layout, config, "iq")
    for interval in map(chain.worker(["iq"]), Cutter(layout, window).intervals(0, _INTERVALS)):
        if interval.iq is not None and interval.row["status"][0] <= Status.HELD:
            found = find_direct_paths(chain.setup.plan, interval.iq, rezero=layout.may_rezero)
            if found:
                return layout.knowing(direct_paths=tuple(DirectPath(*path) for path in found))
    return layout
