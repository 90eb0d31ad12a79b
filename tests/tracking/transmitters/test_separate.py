"""Simulated drives, whose truth says how many transmitters there are and whose each bearing is."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from commensal import separate_bearings
from tracking.bearings_only import BearingLog, scenarios
from tracking.transmitters.chain import smooth
from tracking.transmitters.scenarios import drive
from tracking.transmitters.separation import NOISE, REFLECTED, separate

STATIONS_M = np.array([[-2000.0, 0.0], [2500.0, -500.0], [0.0, 4000.0]])


def towards(offset_m):
    return np.angle(offset_m[:, 1] + 1j * offset_m[:, 0])


def misses_m(foxes_m, found):
    assert len(found.positions_m) == len(foxes_m)
    return np.linalg.norm(foxes_m[:, None] - found.positions_m, axis=2).min(axis=1)


def from_half_way(scene, bearing_rad):
    return replace(scene, bearing_rad=np.where(scene.time_s < 300, scene.bearing_rad, bearing_rad))


def test_the_chain_matches_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    density, shares, stay = rng.random((5, 3)), np.array([0.5, 0.3, 0.2]), rng.random(5)
    marginals = np.zeros((5, 3))
    for path in map(np.array, itertools.product(range(3), repeat=5)):
        steps = stay[1:] * (path[1:] == path[:-1]) + (1 - stay[1:]) * shares[path[1:]]
        marginals[range(5), path] += shares[path[0]] * steps.prod() * density[range(5), path].prod()

    smoothed = smooth(density, shares, stay)

    np.testing.assert_allclose(smoothed.posterior, marginals / marginals[0].sum())
    assert smoothed.log_likelihood == pytest.approx(np.log(marginals[0].sum()))


SEVERAL = {
    "slots": lambda rng, n: drive(rng, n),
    "irregular": lambda rng, n: drive(rng, n, irregular=True),
    "row by row": lambda rng, n: drive(rng, n, slot_s=1),
    "crooked, with outliers": lambda rng, n: drive(rng, n, bias_deg=4).scattered(rng, 0.3),
    "a reflector": lambda rng, n: drive(rng, n, seconds=900).reflected(rng, 0.25, 12),
    "a line": lambda rng, n: drive(rng, n).on_a_line(),
    "long": lambda rng, n: drive(rng, n, seconds=1500, rate_hz=20),
}


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("kind", SEVERAL)
def test_foxes_are_counted_and_placed(kind, count):
    scene = SEVERAL[kind](np.random.default_rng(count), count)

    found = separate(scene.log())

    assert misses_m(scene.foxes_m, found).max() < 100
    fox = np.linalg.norm(found.positions_m[:, None] - scene.foxes_m, axis=2).argmin(axis=1)
    assert np.mean((fox[found.label.clip(0)] == scene.fox)[found.label >= 0]) > 0.9


ONE = {
    "crooked": lambda rng: drive(rng, 1, bias_deg=5),
    "outliers": lambda rng: drive(rng, 1).scattered(rng, 0.3),
    "scatter": lambda rng: drive(rng, 1).scattered(rng, 0.3, 20),
    "a reflector": lambda rng: drive(rng, 1).reflected(rng, 0.3, 20),
    "a reflector, row by row": lambda rng: drive(rng, 1).reflected(rng, 0.3, 1),
    "moving": lambda rng: drive(rng, 1).moving([3, -4]),
    "moving, with outliers": lambda rng: drive(rng, 1).moving([-5, 1]).scattered(rng, 0.3),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ONE)
def test_one_target_is_not_split(kind, seed):
    found = separate(ONE[kind](np.random.default_rng(seed)).log())

    assert len(found.positions_m) == 1
    assert np.mean(found.label == 0) > (0.99 if kind in ("crooked", "moving") else 0.6)


@pytest.mark.parametrize(
    "encounter",
    [
        scenarios.peach_turning(45),
        scenarios.aidala_hammel(2700, 4),
        scenarios.truong_koks(1.5, 4.5),
        scenarios.arulampalam(second_sensor=True),
    ],
)
def test_the_papers_targets_keep_all_their_bearings(encounter):
    assert not separate(encounter.observe(np.random.default_rng(0))).label.any()


def test_real_ships_keep_all_their_bearings(outside_data):
    path = outside_data / "data" / "solent_ships.csv"
    table, rng = np.genfromtxt(path, None, delimiter=",", names=True), np.random.default_rng(0)
    shore_m = np.array([[800, 900], [-4200, -3400], [-2900, 400]])
    for ship in np.unique(table["ship"])[::3]:
        rows = np.repeat(table[table["ship"] == ship], 3)
        sensor = np.arange(len(rows)) % 3
        offset_m = np.column_stack([rows["east_m"], rows["north_m"]]) - shore_m[sensor]
        bearing_deg = rng.normal(np.degrees(towards(offset_m)), 1)

        found = separate_bearings(rows["time_s"], bearing_deg, shore_m[sensor], sensor=sensor)

        assert not found.label.any()


def test_a_reflector_is_placed_and_can_be_declared_a_transmitter():
    rng = np.random.default_rng(5)
    log = drive(rng, 1).reflected(rng, 0.3, 20).log()

    found, told = separate(log), separate(log, 2)

    assert np.mean(found.label == REFLECTED) == pytest.approx(0.3, abs=0.06)
    assert misses_m(found.reflectors_m, replace(told, positions_m=told.positions_m[1:])) < 10


def test_a_moving_fox_among_still_ones_is_one_target():
    scene = drive(np.random.default_rng(1), 3, seconds=900).moving([2, 3])

    found = separate(scene.log())

    assert np.isnan(found.positions_m[:, 0]).tolist() == [True, False, False]
    assert np.mean(found.label == scene.fox) > 0.9


@pytest.mark.parametrize("fault", ["anywhere", "fixed to the car", "turned"])
def test_bearings_after_a_loss_of_sync_are_left_out(fault):
    rng = np.random.default_rng(2)
    scene = drive(rng, 1)
    later_rad = {
        "anywhere": rng.uniform(0, 2 * np.pi, 600),
        "fixed to the car": rng.normal(scene.heading_rad + 1, 0.03),
        "turned": scene.bearing_rad + 2,
    }

    label = separate(from_half_way(scene, later_rad[fault]).log()).label

    assert label.max() == 0
    assert np.mean((label < 0) == (scene.time_s >= 300)) > 0.97
    assert fault != "anywhere" or np.mean(label[300:] == NOISE) > 0.95


@pytest.mark.parametrize(("stations", "at_once"), [(3, False), (3, True), (2, False), (2, True)])
def test_fixed_stations_need_not_be_named_and_two_may_see_ghosts(stations, at_once):
    rng, foxes_m = np.random.default_rng(3), np.array([[900.0, 1400.0], [-700.0, 600.0]])
    row = np.arange(200 * stations)
    time_s, observer_m = 3.0 * (row // stations), STATIONS_M[row % stations]
    fox = rng.integers(2, size=len(row)) if at_once else (time_s // 60 % 2).astype(int)
    bearing_rad = rng.normal(towards(foxes_m[fox] - observer_m), 0.02)

    found = separate(BearingLog.from_arrays(time_s, bearing_rad, observer_m))

    assert found.may_be_ghosts == (stations == 2 and at_once)
    assert found.may_be_ghosts or misses_m(foxes_m, found).max() < 100


def test_labels_come_back_in_the_order_passed_whatever_the_frame():
    scene = drive(np.random.default_rng(4), 3)
    order = np.random.default_rng(0).permutation(600)
    far_m = 1e-2 * scene.observer_m[order] + [5e5, 5e6]

    found = separate_bearings(
        1.7e9 + scene.time_s[order], np.degrees(scene.bearing_rad[order]), far_m
    )

    assert np.mean(found.label == scene.fox[order]) > 0.97


def test_a_few_bearings_are_left_alone():
    scene = drive(np.random.default_rng(0), 2, rate_hz=1 / 30)

    assert not separate(scene.log()).label.any()


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_logs_give_labels_and_no_warning(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(24, 90)
    choices = np.zeros(count), np.arange(count), rng.integers(0, 4, count), rng.random(count) * 1e3
    time_s, bearing_deg, east_m, sensor = (choices[i] for i in rng.integers(4, size=4))

    with np.errstate(all="raise", under="ignore"):
        found = separate_bearings(
            time_s,
            50 * bearing_deg,
            np.column_stack([east_m, 0 * east_m]),
            sensor=sensor,
            transmitters=[None, 3][seed % 2],
        )

    assert found.label.shape == (count,)
    assert set(found.label[found.label >= 0]) <= set(range(len(found.positions_m)))


@pytest.mark.parametrize(("apart_m", "count"), [(250, 2), (0, 1)])
def test_bearings_of_one_instant_are_of_different_foxes_only_if_they_differ(apart_m, count):
    row, rng = np.arange(600), np.random.default_rng(6)
    fox_m, observer_m = np.outer(row % 2, [apart_m, apart_m]), STATIONS_M[row // 2 % 3]
    bearing_deg = rng.normal(np.degrees(towards(fox_m - observer_m)), 1.5)

    found = separate_bearings(row // 6, bearing_deg, observer_m, sensor=row // 2 % 3)

    assert len(found.positions_m) == count
