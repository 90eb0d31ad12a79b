"""Bearings to an assessed track in one call, as the ``tma`` command makes it."""

import math
import warnings
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from tracking.bearings_only.assessment import Assessment, assess
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.filters import estimate_track, unused_options
from tracking.bearings_only.log import (
    BearingLog,
    as_column,
    as_floats,
    as_sigmas,
    as_times,
    log_order,
)
from tracking.bearings_only.options import FilterOptions, Pair
from tracking.bearings_only.prior_scale import prior_warning

_PER_BEARING = ("noise_rad", "normalised_innovation", "outlier", "bias_rad", "sigma_bias_rad")


@dataclass(frozen=True, kw_only=True, slots=True)
class BearingTrack(Estimate):
    """An `Estimate`, with the `Assessment` of how far it can be trusted."""

    assessment: Assessment

    @property
    def range_observable(self) -> bool:
        """Whether the bearings fix the last range. If not, that range is only the prior's guess."""
        return self.assessment.unobservability is None


def track_log(
    log: BearingLog, method: str, options: FilterOptions, seed: int | np.random.Generator
) -> BearingTrack:
    """`estimate_track`, then `assess`."""
    with np.errstate(all="ignore"):  # a filter that breaks down gives NaN, and is reported
        estimate = estimate_track(log, method, options, seed=seed)
        assessment = assess(log, estimate)
    parts = {each.name: getattr(estimate, each.name) for each in fields(estimate)}
    return BearingTrack(**parts, assessment=assessment)


def track_bearings(
    time_s: ArrayLike,
    bearing_deg: ArrayLike,
    observer_m: ArrayLike,
    *,
    sigma_deg: ArrayLike | None = None,
    bias_sigma_deg: float | None = None,
    outlier_share: float | None = None,
    mirror_deg: ArrayLike | None = None,
    sensor: ArrayLike = 0,
    filter: str = "auto",
    seed: int | np.random.Generator = 0,
    range_prior_m: Pair | None = None,
    range_limits_m: Pair | None = None,
    speed_prior_mps: Pair | None = None,
    speed_limits_mps: Pair | None = None,
    closing: bool | None = None,
    accel_sigma_mps2: float | None = None,
    turn_accel_mps2: float | None = None,
    noise_models_deg: ArrayLike | None = None,
    unscented: bool | None = None,
    particles: int | None = None,
    rao_blackwell: bool | None = None,
    range_filters: int | None = None,
    plant_noise: float | None = None,
    glr_threshold: float | None = None,
    glr_history: int | None = None,
    glr_false_alarms_per_hour: float | None = None,
) -> BearingTrack:
    """Estimate one target's position and velocity from its bearings.

    An option left as None takes the filter's own default. One that the filter does not use is
    ignored, with a warning.

    Parameters
    ----------
    time_s : array_like, shape (n,)
        When each bearing was taken [s], in any order. Times may repeat.
    bearing_deg : array_like, shape (n,)
        From the observer to the target, clockwise from north [deg].
    observer_m : array_like, shape (n, 2) or (2,)
        Where each bearing was taken, as east and north [m].
    sigma_deg : array_like, shape (n,) or scalar, optional
        The bearings' standard deviation [deg], NaN where it is not known. By default it is found
        from the bearings. ``smm``, ``gpb1``, ``gpb2`` and ``imm`` always find it.
    bias_sigma_deg : float, optional
        The standard deviation of each sensor's bias [deg], for ``auto`` and ``fix``; 0 for sensors
        that are known to be true. By default it is about 3°, and the bearings may show otherwise.
    outlier_share : float, optional
        The share of bearings that those two expect to point anywhere, up to 0.5.
    mirror_deg : array_like, shape (n,), optional
        The other bearing that a line array cannot rule out [deg], NaN where there is none. Only
        ``auto`` and ``fix`` consider it.
    sensor : array_like, shape (n,) or scalar
        A label for each bearing's instrument. Where several report at once, range is from the one
        with the most bearings.
    filter : str
        ``auto`` needs no options, and survives outliers and manoeuvres. ``fix`` is for a target
        that stands still. The rest start from their papers' priors, for ships some kilometres off:
        ``ekf``, ``ukf``, ``plkf``, ``mp-ekf``, ``rp-ekf``, ``rp-ekf-glr``, ``smm``, ``gpb1``,
        ``gpb2``, ``imm``, ``imm-ekf``, ``imm-ukf``, ``mmpf``, ``aux-mmpf`` and ``jms-pf``.
    seed : int or numpy.random.Generator
        For the particle filters; the others use no random numbers.
    range_prior_m, speed_prior_mps : (float, float), optional
        The mean and standard deviation at the first bearing [m, m/s].
    range_limits_m : (float, float), optional
        The least and greatest range at the first bearing [m].
    speed_limits_mps : (float, float), optional
        The least and greatest speed [m/s]: hard limits for ``mmpf`` and ``aux-mmpf``, and a prior
        for the others.
    closing : bool, optional
        Whether the course starts at the first bearing plus 180°, give or take 52°.
    accel_sigma_mps2 : float, optional
        The process noise, as piecewise-constant white acceleration [m/s²].
    turn_accel_mps2 : float, optional
        A turn's sideways acceleration [m/s²], for ``imm-ekf``, ``imm-ukf`` and particle filters.
    noise_models_deg : array_like, shape (m,), optional
        One to eight noise levels [deg], for ``smm``, ``gpb1``, ``gpb2`` and ``imm``.
    unscented : bool, optional
        Whether those four run on UKFs in place of EKFs.
    particles : int, optional
        Up to a million. The default is 5000, or 100 for ``jms-pf``.
    rao_blackwell : bool, optional
        Whether ``mmpf`` trades every five particles for one UKF, which is more accurate.
    range_filters : int, optional
        The size of the bank of ``rp-ekf`` and ``rp-ekf-glr``, up to 256.
    plant_noise : float, optional
        Peach's manoeuvre factor γ, from 0 to 1, for those two and ``mp-ekf``.
    glr_threshold, glr_history : float and int, optional
        The alarm level of ``rp-ekf-glr`` in standard deviations, and its memory in updates.
    glr_false_alarms_per_hour : float, optional
        The rate that sets that level, if it is not given. The default is 1.

    Returns
    -------
    BearingTrack
        For each of the t distinct times, from the bearings up to then: ``time_s`` (t,); ``state``
        (t, 4), as east, north [m] and their rates [m/s]; ``covariance`` (t, 4, 4); and ``range_m``
        and ``sigma_range_m`` (t,). ``range_observable`` says whether the last range means anything,
        and ``assessment`` has the Cramér-Rao bound and any divergence. ``outlier``, ``noise_rad``,
        ``normalised_innovation``, ``bias_rad`` and ``sigma_bias_rad`` have shape (n,), in the order
        of the bearings passed.

    Raises
    ------
    ValueError
        For a wrong shape, a value that is not finite, or an option outside its range.

    Examples
    --------
    Four bearings to a transmitter 1 km east and 1 km north of the origin, the last an outlier:

    >>> from tracking.bearings_only import track_bearings
    >>> observer_m = [[0, 0], [1000, 0], [0, 1000], [2000, 0]]
    >>> time_s, bearing_deg = [0, 60, 120, 180], [45, 0, 90, 200]
    >>> track = track_bearings(time_s, bearing_deg, observer_m, sigma_deg=1, filter="fix")
    >>> track.state[-1, :2].round(-1)
    array([1000., 1000.])
    >>> track.range_observable, track.outlier.tolist()
    (True, [False, False, False, True])
    """
    log = log_in_radians(time_s, bearing_deg, observer_m, sigma_deg, mirror_deg, sensor)
    bias_sigma_deg = _number("bias_sigma_deg", bias_sigma_deg)
    options = FilterOptions(
        bias_sigma_rad=None if bias_sigma_deg is None else math.radians(bias_sigma_deg),
        outlier_share=_number("outlier_share", outlier_share),
        range_prior_m=_pair("range_prior_m", range_prior_m),
        range_limits_m=_pair("range_limits_m", range_limits_m),
        speed_prior_mps=_pair("speed_prior_mps", speed_prior_mps),
        speed_limits_mps=_pair("speed_limits_mps", speed_limits_mps),
        closing=_switch("closing", closing),
        accel_sigma_mps2=_number("accel_sigma_mps2", accel_sigma_mps2),
        turn_accel_mps2=_number("turn_accel_mps2", turn_accel_mps2),
        noise_models_rad=_noise_models_rad(noise_models_deg),
        unscented=_switch("unscented", unscented),
        particles=_count("particles", particles),
        rao_blackwell=_switch("rao_blackwell", rao_blackwell),
        range_filters=_count("range_filters", range_filters),
        plant_noise=_number("plant_noise", plant_noise),
        glr_threshold=_number("glr_threshold", glr_threshold),
        glr_history=_count("glr_history", glr_history),
        glr_false_alarms_per_hour=_number("glr_false_alarms_per_hour", glr_false_alarms_per_hour),
    )
    for name in unused_options(filter, options):
        keyword = name.replace("_rad", "_deg")
        warnings.warn(f"{keyword} means nothing to {filter}, and is ignored", stacklevel=2)
    if doubt := prior_warning(log, filter, options):
        warnings.warn(doubt, stacklevel=2)
    track = track_log(log, filter, options, _generator(seed))
    as_passed = np.argsort(log_order(as_times(time_s), sensor)[0])
    columns = {name: getattr(track, name) for name in _PER_BEARING}
    return replace(track, **{k: v[as_passed] for k, v in columns.items() if v is not None})


def log_in_radians(
    time_s: ArrayLike,
    bearing_deg: ArrayLike,
    observer_m: ArrayLike,
    sigma_deg: ArrayLike | None,
    mirror_deg: ArrayLike | None,
    sensor: ArrayLike,
) -> BearingLog:
    """The angles are checked in degrees, so that a refusal names what the caller passed."""
    time = as_times(time_s)
    if np.asarray(time_s).dtype.kind in "mM":  # these would count in their own unit
        raise ValueError("time_s must be in seconds; pass (t - t[0]) / np.timedelta64(1, 's')")
    sigma = as_sigmas("sigma_deg", np.nan if sigma_deg is None else sigma_deg, len(time))
    mirror = as_column("mirror_deg", np.nan if mirror_deg is None else mirror_deg, time.shape)
    if np.isinf(mirror).any():
        raise ValueError("mirror_deg must be finite, or NaN where there is none")
    return BearingLog.from_arrays(
        time,
        np.radians(as_column("bearing_deg", bearing_deg, time.shape, finite=True)),
        observer_m,
        sigma_rad=np.radians(sigma),
        mirror_rad=np.radians(mirror),
        sensor=sensor,
    )


def _pair(name: str, value: Pair | None) -> Pair | None:
    if value is None:
        return None
    pair = as_floats(name, value)
    if pair.shape != (2,):
        raise ValueError(f"{name} must be two numbers, got shape {pair.shape}")
    return float(pair[0]), float(pair[1])


def _number(name: str, value: float | None) -> float | None:
    if value is None:
        return None
    number = as_floats(name, value)
    if number.ndim:
        raise ValueError(f"{name} must be one number, got shape {number.shape}")
    return float(number)


def _count(name: str, value: int | None) -> int | None:
    number = _number(name, value)
    if number is not None and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return None if number is None else int(number)


def _switch(name: str, value: bool | None) -> bool | None:
    if value is not None and not (np.isscalar(value) and value in (False, True)):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return None if value is None else bool(value)


def _noise_models_rad(levels_deg: ArrayLike | None) -> tuple[float, ...] | None:
    if levels_deg is None:
        return None
    levels = as_floats("noise_models_deg", levels_deg).ravel()
    if not ((levels > 0) & np.isfinite(levels)).all():
        raise ValueError(f"noise_models_deg must be positive and finite, got {levels.tolist()}")
    return tuple(np.radians(levels).tolist())


def _generator(seed: int | np.random.Generator) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be a whole number from 0, or a Generator, got {seed}"
        ) from None
