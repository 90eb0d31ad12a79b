"""Make the most of a recording that holds about one interval, and so cannot afford to skip it."""

import logging

from dsp.steady_span import SteadySpan, find_steady_span
from pipeline.console.errors import in_flags
from pipeline.radar.cutter import Cutter, first_lock
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import SampleWindow

logger = logging.getLogger(__name__)


def fit_short_recording(layout: SourceLayout, window: SampleWindow) -> SourceLayout:
    """Move or shorten the only interval to where the channels keep step, if that is most of it.

    The layout of a longer recording, or of one whose interval can be used as it is, stays.
    """
    facts, wanted = layout.facts, layout.shape.n_samples
    count = layout.count()
    if count is None or facts.duration_s is None or count > 1:
        return layout
    length = round(facts.duration_s * facts.source_rate_hz) // facts.decimation
    if 2 * length <= wanted:
        raise ValueError(
            f"{facts.description} lasts {facts.duration_s:.3g} s, less than one interval of "
            f"{facts.cpi_s:g} s; record for longer, or lower --cpi"
        )
    with in_flags():
        layout.shape.check_size()
    if any(not interval.skipped for interval in Cutter(layout, window).intervals(0, 1)):
        return layout
    if layout.settings.offset is None:
        reference, *others = layout.readers(window)
        period = first_lock(layout).period
        span = find_steady_span(reference, others, length, layout.max_offset, period)
    else:
        offset = layout.settings.offset / facts.decimation
        span = SteadySpan.at_offset(offset, facts.n_surveillance, length)
    if 2 * len(span) <= wanted:
        return layout
    if span.is_cut(length):
        logger.warning(span.describe(facts.rate_hz, facts.decimation))
    slip = span.slip_sample / facts.rate_hz, span.slip * facts.decimation
    return layout.moved(span.start, min(len(span), wanted), slip if span.slip else None)
