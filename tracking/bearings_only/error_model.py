"""What bearings get wrong in the field, before a log has shown anything: every prior on the error.

An error has four parts: white noise, a drift that successive bearings share, a bias that all of one
sensor's bearings share, and now and then an outlier that may point anywhere.
"""

import math
from typing import NamedTuple

#: The whole error of a hand-held bearing. A field team's 98 bearings to hidden collars missed by
#: 26° RMS, although those to one collar agreed to about 8° (Rizzuto et al.; see docs/tma.md).
HAND_HELD_SIGMA_RAD = math.radians(25)
#: Up to this many bearings say too little of their own noise, whose sigma they give to 20% at best.
FEW_BEARINGS = 12
#: The prior share of outliers. Empirical: it puts the inliers' limit at three to four sigmas.
OUTLIER_SHARE = 0.05
#: The limits of that share where a log shows it. Inliers must outvote.
OUTLIER_SHARE_LIMITS = (0.02, 0.5)
#: The SD of the bias of a sensor that was lined up by eye or by compass: a mount that is crooked by
#: up to 5° has 2.9°.
BIAS_SIGMA_RAD = math.radians(3)
#: A precise instrument is set up with more care, and a rough one with less: the usual bias is kept
#: within these multiples of the noise. Empirical.
_BIAS_IN_SIGMAS = (1 / 4, 6)
#: The SD of a blunder, such as a magnetic declination that was forgotten.
_BLUNDER_SIGMA_RAD = math.radians(12)
#: The bias, in sigmas of the noise, of several sensors that follow a moving target and agree on it.
#: Empirical: the usual bias would put such sensors' every ellipse at many times their error.
_AGREED_BIAS_IN_SIGMAS = 0.2


class BiasLevel(NamedTuple):
    """One SD [rad] that the sensors' biases may be drawn with, and its probability."""

    sigma_rad: float
    probability: float


def usual_bias_rad(noise_rad: float) -> float:
    """The SD of the bias to expect of a sensor with this much noise."""
    least, most = (multiple * noise_rad for multiple in _BIAS_IN_SIGMAS)
    return min(max(BIAS_SIGMA_RAD, least), most)


def hidden_bias_rad(noise_rad: float, sensors: int) -> float:
    """The SD of the bias that a moving target's ellipse allows for where none has shown."""
    return usual_bias_rad(noise_rad) if sensors == 1 else _AGREED_BIAS_IN_SIGMAS * noise_rad


def bias_levels(noise_rad: float, stated_rad: float | None = None) -> tuple[BiasLevel, ...]:
    """The prior on the biases: half of all sensors are true, and a few are far out.

    The probabilities are empirical. A stated SD is the only level.
    """
    if stated_rad is not None:
        return (BiasLevel(stated_rad, 1.0),)
    usual = usual_bias_rad(noise_rad)
    return (
        BiasLevel(0.0, 0.5),
        BiasLevel(usual / 3, 0.1),
        BiasLevel(usual, 0.39),
        BiasLevel(BIAS_SIGMA_RAD, 0.005),
        BiasLevel(_BLUNDER_SIGMA_RAD, 0.005),
    )
