"""Choose the reference that cancels best."""

from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan
from dsp.radar.tuning import is_narrow
from dsp.reference.dab.cleaning import clean_dab
from dsp.reference.fm import clean_fm
from dsp.reference.outcome import CleanReference as CleanReference


def clean_reference(plan: RadarPlan, aligned: AlignedSamples) -> CleanReference:
    """The interval with its best reference. It keeps no state, so any thread may call it."""
    if is_narrow(plan.shape.rate_hz):
        return clean_fm(plan, aligned)
    return clean_dab(plan, aligned)
