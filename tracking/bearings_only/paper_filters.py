"""The papers' estimators, each set up with its paper's defaults and run over a log."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tracking.bearings_only import cartesian, glr, multiple_model
from tracking.bearings_only.estimate import (
    Estimate,
    History,
    Manoeuvre,
    blank_history,
    gather,
    manoeuvre_between,
)
from tracking.bearings_only.jump_markov import run_jump_markov
from tracking.bearings_only.log import BearingLog, Floats, Rows
from tracking.bearings_only.multiple_model import MOTION_MODES, Models, run_bank, switching_by_row
from tracking.bearings_only.noise import noise_from_jitter, stated_noise
from tracking.bearings_only.options import (
    ARULAMPALAM,
    PEACH,
    PEACH_RANGE_LIMITS_M,
    TRUONG_KOKS,
    FilterOptions,
)
from tracking.bearings_only.particles import run_particles
from tracking.bearings_only.priors import (
    first_range,
    first_state,
    range_cells,
    state_along_bearing,
    velocity_prior,
)
from tracking.bearings_only.range_bank import RangeBankParameters, run_range_bank
from tracking.bearings_only.rao_blackwell import run_rao_blackwell

#: Arulampalam et al. 2004, section 5: a turn's sideways acceleration, and the particles of JMS-PF.
TURN_ACCEL_MPS2 = 1.08e-2
_JUMP_MARKOV_PARTICLES = 100
#: The greatest range against the first. Peach holds a filter that starts at 10 km within 500 km.
RANGE_GROWTH = 50
#: Truong and Koks 2010, section 7.
_NOISE_MODELS_RAD = tuple(math.radians(level) for level in (1.5, 2.5, 3.5, 4.5))
_KINDS = {
    "ukf": cartesian.UNSCENTED,
    "plkf": cartesian.PSEUDOLINEAR,
    "imm-ukf": cartesian.UNSCENTED,
}
_SCHEMES = {"gpb1": multiple_model.GPB1, "gpb2": multiple_model.GPB2}


@dataclass(frozen=True, slots=True)
class Job:
    """One run of one estimator."""

    method: str
    log: BearingLog
    options: FilterOptions
    seed: int | np.random.Generator

    def noise(self) -> Floats:
        """The stated noise, or else what the bearings' scatter shows."""
        sigma = stated_noise(self.log, self.options)
        return noise_from_jitter(self.log) if sigma is None else sigma


def single_filter(job: Job) -> Estimate:
    """``ekf``, ``ukf`` and ``plkf``."""
    sigma = job.noise()
    x, P = first_state(job.log, sigma[0], job.options, PEACH)
    history, kind = blank_history(len(sigma)), _KINDS.get(job.method, cartesian.EXTENDED)
    cartesian.run_single(job.log.rows(sigma), x, P, kind, PEACH.accel_sigma(job.options), history)
    return gather(job.method, job.log, history, sigma)


def polar_filter(job: Job) -> Estimate:
    """``mp-ekf``, ``rp-ekf`` and ``rp-ekf-glr``."""
    log, options, sigma = job.log, job.options, job.noise()
    if job.method == "mp-ekf":
        cells, weights = [first_range(options, PEACH)], np.ones(1)
        farthest_m = RANGE_GROWTH * cells[0][0]
    else:
        centres, spreads, weights = range_cells(
            options, PEACH_RANGE_LIMITS_M, options.range_filters
        )
        cells, farthest_m = list(zip(centres, spreads, strict=True)), RANGE_GROWTH * centres[-1]
    velocity = velocity_prior(log, options, PEACH)
    parameters = RangeBankParameters(
        accel_sigma=PEACH.accel_sigma(options),
        plant_noise=float(options.plant_noise or 0.0),
        velocity_variance=float(np.trace(velocity[1])) / 2,
        greatest_range_m=float(farthest_m),
        test=glr.plan_test(log, options) if job.method == "rp-ekf-glr" else glr.NO_TEST,
    )
    starts = [state_along_bearing(log, cell, sigma[0], velocity) for cell in cells]
    history, manoeuvres = run_range_bank(log, sigma, starts, weights, parameters)
    return replace(gather(job.method, log, history, sigma), manoeuvres=manoeuvres)


def noise_bank(job: Job) -> Estimate:
    """``smm``, ``gpb1``, ``gpb2`` and ``imm``."""
    log, options = job.log, job.options
    levels = np.array(options.noise_models_rad or _NOISE_MODELS_RAD, np.float64)
    rows, count = log.rows(log.sigma_rad), len(levels)
    chain = np.eye(count) if job.method == "smm" else multiple_model.noise_switching(count)
    models = Models(
        turn_accel=np.zeros(count),
        sigma=np.tile(levels, (len(log), 1)),
        start=np.full(count, 1 / count),
        switching=switching_by_row(chain, rows.step_s),
        accel_sigma=TRUONG_KOKS.accel_sigma(options),
    )
    starts = [first_state(log, level, options, TRUONG_KOKS) for level in levels]
    xs, Ps = (np.array(part) for part in zip(*starts, strict=True))
    history = blank_history(len(log), count)
    kind = cartesian.UNSCENTED if options.unscented else cartesian.EXTENDED
    run_bank(rows, models, xs, Ps, _SCHEMES.get(job.method, multiple_model.IMM), kind, history)
    names = tuple(f"{math.degrees(level):g}°" for level in levels)
    return gather(job.method, log, history, history.modes @ levels, names)


def _motion_models(rows: Rows, options: FilterOptions) -> Models:
    accel = options.turn_accel_mps2 or TURN_ACCEL_MPS2
    return Models(
        turn_accel=np.array([0.0, accel, -accel]),
        sigma=np.repeat(rows.sigma_rad[:, None], 3, axis=1),
        start=multiple_model.MOTION_START,
        switching=switching_by_row(multiple_model.MOTION_SWITCHING, rows.step_s),
        accel_sigma=ARULAMPALAM.accel_sigma(options),
    )


def _run_motion_models(job: Job, sigma: Floats) -> History:
    options, rows, rng = job.options, job.log.rows(sigma), np.random.default_rng(job.seed)
    models = _motion_models(rows, options)
    x, P = first_state(job.log, sigma[0], options, ARULAMPALAM)
    if options.rao_blackwell:
        return run_rao_blackwell(rows, models, (x, P), options, rng)
    if job.method.endswith("mmpf"):
        return run_particles(rows, models, (x, P), options, rng, auxiliary=job.method != "mmpf")
    particles = options.particles or _JUMP_MARKOV_PARTICLES
    count = particles if job.method == "jms-pf" else len(MOTION_MODES)
    xs, Ps = np.tile(x, (count, 1)), np.tile(P, (count, 1, 1))
    history = blank_history(len(sigma), len(MOTION_MODES))
    kind = _KINDS.get(job.method, cartesian.EXTENDED)
    if job.method == "jms-pf":
        run_jump_markov(rows, models, xs, Ps, kind, rng, history)
    else:
        run_bank(rows, models, xs, Ps, multiple_model.IMM, kind, history)
    return history


def _turns(log: BearingLog, history: History) -> tuple[Manoeuvre, ...]:
    """Each span in which a turn is likelier than not, noticed where it is likeliest."""
    last = log.time_edges()[1]
    chance = 1 - history.modes[last, 0]
    turning = (chance > 0.5) & np.isfinite(history.state[last, 0])
    found = []
    for start, stop in np.flatnonzero(np.diff(turning, prepend=False, append=False)).reshape(-1, 2):
        peak = start + np.argmax(chance[start:stop])
        began_s = log.time_s[last[max(start - 1, 0)]]
        found.append(manoeuvre_between(log, history, began_s, last[peak], chance[peak]))
    return tuple(found)


def motion_bank(job: Job) -> Estimate:
    """``imm-ekf``, ``imm-ukf``, ``mmpf``, ``aux-mmpf`` and ``jms-pf``."""
    sigma = job.noise()
    history = _run_motion_models(job, sigma)
    estimate = gather(job.method, job.log, history, sigma, MOTION_MODES)
    return replace(estimate, manoeuvres=_turns(job.log, history))
