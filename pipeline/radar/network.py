"""Measure how a single-frequency network's masts arrive, before its run begins."""

import logging

from dsp.direct_paths import find_direct_paths, has_early_path
from dsp.reference.dab.mode import is_block
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from recordings.radar_tables import Status
from recordings.stations import DirectPath

logger = logging.getLogger(__name__)

_UNLISTED = (
    "several masts send this signal, and ranges count from the one that arrives first; "
    "for positions, list them all with --stations"
)
_INTERVALS = 2  # a cutter that goes no further lets go of none of the source's samples


def with_direct_paths(layout: SourceLayout, window: SampleWindow, config: Config) -> SourceLayout:
    """A layout with the direct paths of its first interval, if it lists several masts.

    Any other on DAB gets them if one comes before range zero, where it could not be cancelled.
    """
    listed = len(layout.facts.stations) > 1
    if not (listed or (layout.may_rezero and is_block(layout.facts.frequency_hz))):
        return layout
    chain = Chain(layout, config, "iq")
    for interval in map(chain.worker(["iq"]), Cutter(layout, window).intervals(0, _INTERVALS)):
        if interval.iq is not None and interval.row["status"][0] <= Status.HELD:
            plan = chain.setup.plan
            if not (listed or has_early_path(plan, interval.iq)):
                return layout
            found = find_direct_paths(plan, interval.iq, rezero=layout.may_rezero)
            if found and not listed:
                logger.warning(_UNLISTED)
            if found:
                return layout.knowing(direct_paths=tuple(DirectPath(*path) for path in found))
    return layout
