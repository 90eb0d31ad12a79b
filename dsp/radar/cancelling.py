"""From one interval's aligned samples to their correlations, without clutter or interference."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.clutter.excerpt import mean_power
from dsp.correlation import MARGIN
from dsp.echoes.near import NearZone
from dsp.interpolation import advance
from dsp.mending import gain, impulses
from dsp.mending.floor import own_floor, strongest_copy
from dsp.mending.rotors import remove_rotor_sidelobes
from dsp.radar.aligned import AlignedSamples
from dsp.radar.clutter_fit import ClutterFit, Room
from dsp.radar.mender import Mender
from dsp.radar.plan import RadarPlan
from dsp.reference.choice import CleanReference, clean_reference
from dsp.samples import Samples
from numerics.codes import FloorLimit

_SAME_DELAY = 0.15  # samples; interpolating channels that differ by less gains under 0.1 dB
_RECEIVER_LIMITED = 2.0  # under this floor, the receiver's own noise is the larger part of it
# Of the excess over that, for the reference's noise to be its cause. What a limiter leaves of that
# noise lies where the signal is strongest, and so raises the floor about twice as much.
_REFERENCE_SHARE = 0.3
_REFERENCE_SLACK = 1.3  # the error of that noise's estimate; empirical
_NEAR_NOTCH = 5  # notch widths, within which a strong copy is clutter that sways; empirical


@dataclass(frozen=True, slots=True)
class Correlations:
    """The block correlations of `dsp.correlation`, with the clutter taken out of `cross`.

    Attributes
    ----------
    cross : shape (n_surveillance, n_blocks, n_lags)
    auto : shape (n_blocks, 2 * reach + 1)
    direct_delay
        The direct path's lag, which is range zero [samples].
    whitening : shape (n_surveillance, n_surveillance), optional
        The matrix by which the channels were mixed to null interference.
    gain_cutoff
        How fast a gain was followed in every channel [cycles per sample]; 0 if none was.
    clutter : shape (n_surveillance, n_lags), optional
        The mean of the taps against which it was, by column.
    """

    cross: NDArray[np.complex64]
    auto: NDArray[np.complex64]
    direct_delay: float
    whitening: NDArray[np.complex128] | None = None
    gain_cutoff: float = 0.0
    clutter: NDArray[np.complex64] | None = None


@dataclass(slots=True)
class CancelReport:
    """What cancelling found and won. The fields are those of a ``scans`` table."""

    cancellation_db: float = math.nan
    reference_kind: int = 0
    multipath_db: float = math.nan
    reference_won_db: float = math.nan
    hum_dbc: float = math.nan
    mains_hz: float = math.nan
    wander_deg: float = math.nan
    blind_range_m: float = math.nan
    gain_won_db: float = math.nan
    far_clutter_m: float = math.nan
    far_clutter_won_db: float = math.nan
    interference_won_db: float = math.nan
    impulses_won_db: float = math.nan
    turbines_won_db: float = math.nan
    floor_db: float = math.nan
    floor_limit: int = FloorLimit.UNKNOWN


def cancel(
    plan: RadarPlan, aligned: AlignedSamples, out: Room | None = None
) -> tuple[Correlations, CancelReport]:
    """Correlate the channels, and remove the clutter and whatever else the site has added.

    `out` is room for ``cross`` and ``auto``.
    """
    cancels = plan.canceller.method != "none"
    reference = CleanReference(aligned)
    if cancels and plan.remedies.clean_reference:
        reference = clean_reference(plan, aligned)
    delays = reference.aligned.delays
    first = ClutterFit.of(plan.canceller, Samples.of(reference.aligned.samples), out)
    heard = mean_power(first.excerpt.channels[1:])
    mender = Mender(plan, first, delays[0])
    final = mender.mend(out) if cancels else first
    report = _report(plan, reference, mender, final, heard)
    whitening, clutter = mender.whitening, mender.mean_taps()
    if whitening is None and len(delays) > 1:  # a mix of channels has no delay of its own
        whitening = np.eye(len(delays), dtype=complex)
        for channel, later in enumerate(delays - delays[0]):
            if abs(later) > _SAME_DELAY:
                final.cross[channel] = advance(final.cross[channel], later)
                clutter[channel] = advance(clutter[channel], later)
    if cancels and plan.remedies.remove_interference:
        window = plan.transform.window
        report.turbines_won_db = remove_rotor_sidelobes(final.cross, final.auto, window)
    # One gain for mixed channels takes only what comes from the transmitter's direction.
    cutoff = mender.gain.reach if mender.gain and mender.whitening is None else 0.0
    return Correlations(final.cross, final.auto, delays[0], whitening, cutoff, clutter), report


def near_zone(plan: RadarPlan, auto: NDArray[np.complex64], gain_cutoff: float) -> NearZone:
    """What following a gain up to `gain_cutoff` [cycles per sample] leaves of near echoes."""
    return NearZone(auto, plan.transform, gain_cutoff * plan.span_s * plan.shape.rate_hz)


def _report(
    plan: RadarPlan,
    reference: CleanReference,
    mender: Mender,
    final: ClutterFit,
    heard: NDArray[np.float64],
) -> CancelReport:
    """`heard` is each surveillance channel's power before cancelling."""
    floor, removed, shape = final.excerpt.floor, mender.removed, plan.shape

    def won_db(power: float) -> float:
        return 10 * math.log10(1 + max(power, 0) / floor)

    report = CancelReport(
        cancellation_db=float(np.mean(10 * np.log10(heard / final.excerpt.powers))),
        reference_kind=reference.kind,
        multipath_db=reference.multipath_db,
        reference_won_db=reference.won_db,
        gain_won_db=won_db(removed.gain),
        far_clutter_won_db=won_db(removed.far_clutter),
        interference_won_db=won_db(removed.interference),
        impulses_won_db=won_db(removed.impulses),
    )
    if mender.gain:
        found = gain.describe_gain(mender.gain, shape.rate_hz)
        report.hum_dbc, report.mains_hz = found.hum_dbc, found.mains_hz
        report.wander_deg = found.wander_deg
        zone = near_zone(plan, final.auto, mender.gain.reach)
        report.blind_range_m = zone.blind_delay * shape.metres_per_lag
    if mender.max_delay > plan.canceller.max_delay:
        report.far_clutter_m = mender.max_delay * shape.metres_per_lag
    clutter = max(float(heard.mean() - mender.unmended.powers.mean()), 0)
    from_reference = clutter * 10 ** (reference.noise_db / 10)
    if removed.interference > 0 or not from_reference < _REFERENCE_SLACK * floor:
        from_reference = 0.0  # unknown, or it was no noise, since it has not come through
    own = min(own_floor(each, from_reference) for each in (final.excerpt, mender.unmended))
    report.floor_db = 10 * math.log10(max(floor / own, 1)) if own > 0 else math.nan
    report.floor_limit = _limit(plan, mender, final, own, from_reference)
    return report


def _limit(
    plan: RadarPlan, mender: Mender, final: ClutterFit, own: float, from_reference: float
) -> FloorLimit:
    excerpt = final.excerpt
    if plan.canceller.method == "none":
        return FloorLimit.CLUTTER
    if math.isnan(own):
        return FloorLimit.UNKNOWN
    if excerpt.floor < _RECEIVER_LIMITED * own:
        return FloorLimit.RECEIVER
    if from_reference > _REFERENCE_SHARE * (excerpt.floor - own):
        return FloorLimit.REFERENCE
    excess = 1 - own / excerpt.floor
    if impulses.burst_share(excerpt.residual) > excess / 2 and not mender.gain_varies(final):
        return FloorLimit.IMPULSES
    if mender.far_clutter(final, plan.farthest_clutter_lag):
        return FloorLimit.CLUTTER
    copy = strongest_copy(final.samples, excerpt, plan.farthest_clutter_lag)
    if not copy.explains(excess):
        return FloorLimit.INTERFERENCE
    if abs(copy.delay) <= 1 + near_zone(plan, final.auto, 0).blind_delay:
        return FloorLimit.CHANNEL
    if copy.delay > plan.grid.max_lag:
        return FloorLimit.ECHOES
    spectrum = np.abs(scipy.fft.fft(final.cross[0, :, MARGIN + copy.delay]))
    cycles = abs(scipy.fft.fftfreq(len(spectrum), 1 / len(spectrum))[spectrum.argmax()])
    slow = cycles < _NEAR_NOTCH * plan.canceller.notch_cycles
    return FloorLimit.CLUTTER if slow else FloorLimit.ECHOES
