"""What a user may tell an estimator, and the papers' values for what is left unsaid."""

import math
from dataclasses import dataclass, fields

KNOT_MPS = 1852 / 3600
#: As many as a stored state has columns for.
MAX_NOISE_MODELS = 8
#: This and `_GREATEST` only keep a slip of the finger from exhausting the memory.
MAX_PARTICLES = 1_000_000

Pair = tuple[float, float]


@dataclass(frozen=True, kw_only=True, slots=True)
class FilterOptions:
    """Settings of an estimator, in SI units and radians. None means the filter's own default.

    Attributes
    ----------
    range_prior_m, speed_prior_mps
        Mean and standard deviation at the first bearing.
    closing
        Whether the course starts at the first bearing plus π, give or take π/√12.
    range_limits_m
        Least and greatest range at the first bearing.
    speed_limits_mps
        Least and greatest speed, held at every step by ``mmpf`` and ``aux-mmpf``.
    accel_sigma_mps2
        Piecewise-constant white acceleration.
    turn_accel_mps2
        Sideways acceleration of the two turning models.
    bearing_sigma_rad
        Bearing noise, in place of the log's.
    bias_sigma_rad
        The SD of each sensor's bias; 0 if the sensors are known to be true.
    outlier_share
        The share of bearings that point anywhere, up to a half.
    noise_models_rad
        The noise levels of ``smm``, ``gpb1``, ``gpb2`` and ``imm``; `unscented` runs them on UKFs.
    rao_blackwell
        Whether ``mmpf`` spends its time on fewer particles that each carry a UKF.
    range_filters
        The size of the range-parameterised bank.
    plant_noise
        Peach's manoeuvre factor γ, from 0 to 1.
    glr_threshold, glr_history
        The manoeuvre test's threshold in standard deviations, and its memory in updates.
    glr_false_alarms_per_hour
        The rate of false alarms that sets the threshold, if that is not given.
    """

    range_prior_m: Pair | None = None
    speed_prior_mps: Pair | None = None
    closing: bool | None = None
    range_limits_m: Pair | None = None
    speed_limits_mps: Pair | None = None
    accel_sigma_mps2: float | None = None
    turn_accel_mps2: float | None = None
    bearing_sigma_rad: float | None = None
    noise_models_rad: tuple[float, ...] | None = None
    unscented: bool | None = None
    particles: int | None = None
    rao_blackwell: bool | None = None
    range_filters: int | None = None
    plant_noise: float | None = None
    glr_threshold: float | None = None
    glr_history: int | None = None
    glr_false_alarms_per_hour: float | None = None
    bias_sigma_rad: float | None = None
    outlier_share: float | None = None

    def __post_init__(self) -> None:
        for name in self.given():
            value = getattr(self, name)
            if isinstance(value, bool):
                continue
            numbers = value if isinstance(value, tuple | list) else (value,)
            may_be_zero = name.startswith(("speed_", "accel_", "plant_", "bias_"))
            if not all(0 < x < math.inf or (may_be_zero and x == 0) for x in numbers):
                raise ValueError(f"{name} must be positive and finite, got {value}")
            if "limits" in name and not numbers[0] < numbers[1]:
                raise ValueError(f"{name} must be a minimum and a larger maximum, got {value}")
            if name in _GREATEST and value > _GREATEST[name]:
                raise ValueError(f"{name} must be at most {_GREATEST[name]}, got {value}")
        levels = self.noise_models_rad
        if levels is not None and not 1 <= len(levels) <= MAX_NOISE_MODELS:
            raise ValueError(f"give 1 to {MAX_NOISE_MODELS} noise models, got {len(levels)}")

    def given(self) -> list[str]:
        """The names of the options that are set."""
        return [f.name for f in fields(self) if getattr(self, f.name) is not None]


_GREATEST = {
    "plant_noise": 1,
    "outlier_share": 0.5,
    "particles": MAX_PARTICLES,
    "range_filters": 256,
    "glr_history": 256,
}


@dataclass(frozen=True, slots=True)
class PaperPrior:
    """A paper's starting point. With no speed, the velocity starts as the observer's."""

    range_m: Pair
    speed_mps: Pair | None
    accel_sigma_mps2: float

    def accel_sigma(self, options: FilterOptions) -> float:
        """The process noise to use [m/s²]."""
        given = options.accel_sigma_mps2
        return self.accel_sigma_mps2 if given is None else float(given)


#: Peach 1997, section 3; Truong and Koks 2010, scenario 1; Arulampalam et al. 2004, section 5.
PEACH = PaperPrior((10e3, 10e3), None, 0.0)
TRUONG_KOKS = PaperPrior((15e3, 6e3), (16 * KNOT_MPS, 7 * KNOT_MPS), 0.00707)
ARULAMPALAM = PaperPrior((5e3, 2e3), (4 * KNOT_MPS, 2 * KNOT_MPS), 1.6e-3)
#: The prior of each filter that has one.
PAPERS = {
    **dict.fromkeys(("ekf", "ukf", "plkf", "mp-ekf", "rp-ekf", "rp-ekf-glr"), PEACH),
    **dict.fromkeys(("smm", "gpb1", "gpb2", "imm"), TRUONG_KOKS),
    **dict.fromkeys(("imm-ekf", "imm-ukf", "mmpf", "aux-mmpf", "jms-pf"), ARULAMPALAM),
}

#: The span of Peach's bank, and the SD of his first velocity on each axis (section 3).
PEACH_RANGE_LIMITS_M = (500.0, 128e3)
PEACH_VELOCITY_SIGMA_MPS = 20.0
