"""Time the bearings-only filters beside Stone Soup's, on the same bearings, prior and models.

Run ``python benchmarks/tma_speed.py``. Times are CPU time on one core, after compilation. Ours
include all that `estimate_track` does; Stone Soup's leave out building its models and detections.
"""

import math
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
from stonesoup.models.transition.linear import (
    KnownTurnRate,
    LinearGaussianTimeInvariantTransitionModel,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import MultiModelPredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, MultiModelParticleState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater
from stonesoup.updater.particle import MultiModelParticleUpdater
from threadpoolctl import threadpool_limits

from tracking.bearings_only import BearingLog, FilterOptions, estimate_track, scenarios
from tracking.bearings_only.log import Floats
from tracking.bearings_only.multiple_model import MOTION_START, MOTION_SWITCHING
from tracking.bearings_only.options import ARULAMPALAM, TRUONG_KOKS, PaperPrior
from tracking.bearings_only.paper_filters import TURN_ACCEL_MPS2
from tracking.bearings_only.priors import first_state

EPOCH = datetime(2000, 1, 1)
THEIR_ORDER = [0, 2, 1, 3]  # east, its rate, north, its rate
PARTICLES = 5000


def detections(log: BearingLog) -> list[Detection]:
    """All but the first bearing, which is in the prior. Their angles run from east, leftwards."""
    return [
        Detection(
            StateVector([Bearing(math.pi / 2 - log.bearing_rad[k])]),
            timestamp=EPOCH + timedelta(seconds=log.time_s[k]),
            measurement_model=Cartesian2DToBearing(
                ndim_state=4,
                mapping=(0, 2),
                noise_covar=np.array([[log.sigma_rad[k] ** 2]]),
                translation_offset=StateVector(log.observer_m[k]),
            ),
        )
        for k in range(1, len(log))
    ]


def their_prior(log: BearingLog, paper: PaperPrior) -> tuple[Floats, Floats]:
    x, P = first_state(log, log.sigma_rad[0], FilterOptions(), paper)
    return x[THEIR_ORDER], P[np.ix_(THEIR_ORDER, THEIR_ORDER)]


def straight_model(step_s: float, paper: PaperPrior) -> LinearGaussianTimeInvariantTransitionModel:
    gain = np.array([step_s**2 / 2, step_s]) * paper.accel_sigma_mps2
    noise = np.outer(gain, gain) + 1e-12 * np.eye(2)  # their sampler wants full rank
    return LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=np.kron(np.eye(2), [[1, step_s], [0, 1]]),
        covariance_matrix=np.kron(np.eye(2), noise),
    )


def their_track(predictor, updater, prior, bearings: list[Detection]) -> Floats:
    """The last position. Each step's mean and covariance are read, as ours are."""
    state = prior
    for detection in bearings:
        prediction = predictor.predict(state, timestamp=detection.timestamp)
        state = updater.update(SingleHypothesis(prediction, detection))
        mean, _ = state.mean, state.covar
    return np.array(mean, float)[[0, 2], 0]


def their_kalman(log: BearingLog, updater) -> Callable[[], Floats]:
    """Straight flight is linear, so both filters get their quickest predictor."""
    x, P = their_prior(log, TRUONG_KOKS)
    predictor, bearings = KalmanPredictor(straight_model(20, TRUONG_KOKS)), detections(log)
    return lambda: their_track(predictor, updater, GaussianState(x, P, EPOCH), bearings)


def their_particles(log: BearingLog) -> Callable[[], Floats]:
    """Their turn models have a fixed rate, here that of the true speed, which is less work."""
    rng, count = np.random.default_rng(0), PARTICLES
    rate = TURN_ACCEL_MPS2 / ARULAMPALAM.speed_mps[0]
    noise = np.full(2, ARULAMPALAM.accel_sigma_mps2**2 * 60)
    turns = [KnownTurnRate(noise, side * rate) for side in (1, -1)]
    predictor = MultiModelPredictor(
        transition_models=[straight_model(60, ARULAMPALAM), *turns],
        transition_matrix=MOTION_SWITCHING,
        model_mappings=[[0, 1, 2, 3]] * 3,
    )
    updater = MultiModelParticleUpdater(
        measurement_model=None, predictor=predictor, resampler=ESSResampler(threshold=count / 3)
    )
    bearings = detections(log)

    def run() -> Floats:
        prior = MultiModelParticleState(
            StateVectors(rng.multivariate_normal(*their_prior(log, ARULAMPALAM), count).T),
            log_weight=np.full(count, -math.log(count)),
            dynamic_model=rng.choice(3, count, p=MOTION_START),
            timestamp=EPOCH,
        )
        return their_track(predictor, updater, prior, bearings)

    return run


def ours(log: BearingLog, method: str, options: FilterOptions) -> Floats:
    return estimate_track(log, method, options).state[-1, :2]


def cpu_seconds(run: Callable[[], Floats], budget_s: float = 3.0) -> float:
    """The median of as many calls as fit in the budget, after one to warm up."""
    run()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget_s:
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return float(np.median(times))


def main() -> None:
    steady = scenarios.truong_koks(1.5, 1.5).observe(np.random.default_rng(1))
    turning = scenarios.arulampalam().observe(np.random.default_rng(1))
    prior = FilterOptions(
        range_prior_m=TRUONG_KOKS.range_m,
        speed_prior_mps=TRUONG_KOKS.speed_mps,
        closing=True,
        accel_sigma_mps2=TRUONG_KOKS.accel_sigma_mps2,
    )
    races = [
        ("ekf", steady, prior, their_kalman(steady, ExtendedKalmanUpdater(None))),
        ("ukf", steady, prior, their_kalman(steady, UnscentedKalmanUpdater(None))),
        ("mmpf", turning, FilterOptions(particles=PARTICLES), their_particles(turning)),
    ]
    print("Filter  Ours, µs/update  Stone Soup  Times faster  Last positions apart, m")
    for method, log, options, theirs in races:
        mine = partial(ours, log, method, options)
        a, b = (1e6 * cpu_seconds(run) / (len(log) - 1) for run in (mine, theirs))
        apart_m = np.linalg.norm(mine() - theirs())
        print(f"{method:6}  {a:15.2f}  {b:10.0f}  {b / a:12.1f}  {apart_m:23.3g}")
    plain, better = (
        cpu_seconds(partial(ours, turning, "mmpf", FilterOptions(rao_blackwell=choice)))
        for choice in (False, True)
    )
    print(f"mmpf --rao-blackwell takes {better / plain:.2f} times as long as mmpf")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
