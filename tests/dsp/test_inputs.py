"""Whatever form an array comes in, a function gives the same result or refuses it in one line."""

import copy
import dataclasses
import functools

import numpy as np
import pytest

from dsp import ambiguity, direction, health
from dsp.alignment import find_matches, measure_delay
from dsp.cfar import Cfar
from dsp.channeliser import Channeliser, find_station
from dsp.checks import as_array, in_place
from dsp.clutter import Canceller
from dsp.correlation import correlate_blocks, plan_blocks
from dsp.direction import covariance
from dsp.direction.isolation import isolate
from dsp.echoes import Motion, extract_echoes
from dsp.health.pilot import has_pilot
from dsp.samples import Samples
from tests.dsp.signals import delayed, echo, fm, noise

N = 1 << 14
GRID = plan_blocks(N, 30, 30 / N, 0.25)
TRANSFORM = ambiguity.DopplerTransform(GRID, 30 / N)
CANCELLER = Canceller(GRID, max_delay=10)
TRIANGLE = np.array([[0.0, 1], [1, 0], [-1, 0]])


@functools.cache
def scene():
    rng = np.random.default_rng(0)
    x = fm(rng, N)
    y = 10 * delayed(x, 2) + echo(x, 20, 12 / N, 35) + noise(rng, N)
    samples = np.array([x, y], np.complex64)
    raw, auto = correlate_blocks(samples, GRID)
    cross = raw.copy()
    taps = CANCELLER.cancel(cross, auto)
    maps = TRANSFORM(cross)
    floors = ambiguity.noise_floors(maps)
    power = ambiguity.relative_power(maps, floors)
    wave = direction.steering(TRIANGLE, 1.0, 4)
    return {
        "samples": samples,
        "x": samples[0],
        "y": samples[1],
        "template": samples[0, 500:8000],
        "raw": raw,
        "cross": cross,
        "auto": auto,
        "taps": taps,
        "maps": maps,
        "floors": floors,
        "power": power,
        "hits": Cfar(pfa=1e-6)(power),
        "window": TRANSFORM.window,
        "response": ambiguity.lag_response(auto, TRANSFORM.window),
        "correlation": TRANSFORM.bin_correlation(),
        "notch": np.abs(TRANSFORM.cycles) < 2,
        "out": np.zeros(100, np.complex64),
        "iq": samples.view(np.float32).reshape(2, N, 2),
        "one_iq": samples[0].view(np.float32).reshape(N, 2),
        "positions": TRIANGLE,
        "line": np.array([[0.0, 0], [1, 1], [2, 2]]),
        "wave": wave,
        "snapshots": 30 * wave[None],
        "noise": np.ones(3),
        "covariance": np.outer(wave, wave.conj()) + np.eye(3),
    }


def echoes(cross, auto, floors, response, **changes):
    options = {"hits": scene()["hits"], "motion": Motion(), "canceller": CANCELLER} | changes
    return extract_echoes(
        cross, auto, transform=TRANSFORM, floors=floors, response=response, **options
    )


# Each call, and the arrays that it takes. Those marked * are written to.
CALLS = {
    "correlate": (lambda s, *out: correlate_blocks(s, GRID, out), "samples *cross *auto"),
    "cancel": (CANCELLER.cancel, "*raw auto"),
    "cancellation_db": (CANCELLER.cancellation_db, "samples taps"),
    "transform": (TRANSFORM, "raw *maps"),
    "noise_floors": (ambiguity.noise_floors, "maps"),
    "relative_power": (ambiguity.relative_power, "maps floors"),
    "lag_response": (ambiguity.lag_response, "auto window"),
    "shrink": (lambda power: ambiguity.shrink(power, (2, 3)), "power"),
    "cfar": (lambda p, *rest: Cfar(pfa=1e-6)(p, None, *rest), "power correlation notch"),
    "extract_echoes": (echoes, "*cross auto floors response"),
    "channeliser": (lambda x, out: Channeliser(0.1, 4)(x, 3, out), "x *out"),
    "find_station": (lambda x: find_station(x, 1e6), "x"),
    "measure_delay": (measure_delay, "x y"),
    "find_matches": (find_matches, "template y"),
    "pair_channels": (lambda x, y: health.pair_channels(x, y, 0), "template y"),
    "measure_spectrum": (health.measure_spectrum, "x"),
    "measure_levels": (health.measure_levels, "one_iq"),
    "better_sample_type": (health.better_sample_type, "iq"),
    "has_pilot": (lambda x: has_pilot(x, [250e3]), "x"),
    "isolate": (lambda samples: isolate(samples, 1e5), "samples"),
    "steering": (lambda positions: direction.steering(positions, 1, 4), "positions"),
    "broadside": (direction.broadside, "line"),
    "snapshot": (lambda *a: direction.snapshot_bearing(*a, 4), "snapshots noise positions"),
    "direction": (lambda c, p: covariance.find_direction(c, 99, p, 4), "covariance positions"),
    "plane_wave_fit": (lambda *a: covariance.plane_wave_fit(*a, 4), "wave positions"),
    "channel_response": (covariance.channel_response, "covariance"),
}
FORMS = {
    "double": lambda a: a.astype(np.result_type(a, float)),
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "fortran": lambda a: a.copy(order="F"),
    "unaligned": lambda a: np.ndarray(a.shape, a.dtype, bytearray(b"\0" + a.tobytes()), offset=1),
    "list": np.ndarray.tolist,
}
WRONG = {
    "an axis more": lambda a: a[..., None],
    "an axis fewer": lambda a: a[0],
    "text": lambda a: np.full(a.shape, "1"),
}


def arguments(name):
    keys = CALLS[name][1].split()
    return [scene()[key.strip("*")].copy() for key in keys], [key[0] == "*" for key in keys]


def plain(result):
    if dataclasses.is_dataclass(result):
        return dataclasses.astuple(result)
    return [plain(each) for each in result] if isinstance(result, list) else result


def refused(function, *arrays):
    with pytest.raises(ValueError, match=r"must|need") as error:
        function(*arrays)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CALLS)
def test_the_same_values_in_another_form_give_the_same_result(name, form):
    function, (usual, written) = CALLS[name][0], arguments(name)
    others = [
        array.copy() if is_written and form == "list" else FORMS[form](array)
        for array, is_written in zip(usual, written, strict=True)
    ]
    if name == "better_sample_type" and form in ("double", "list"):  # the type is the question
        return refused(function, *others)
    expected, result = plain(function(*usual)), plain(function(*others))
    if name == "measure_levels":  # it works in the given precision
        np.testing.assert_allclose(result, expected, rtol=1e-6)
    else:
        np.testing.assert_equal(result, expected)
    for array, other in zip(usual, others, strict=True):
        np.testing.assert_array_equal(other, array)


@pytest.mark.parametrize("fault", WRONG)
@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_array_is_refused(name, fault):
    arrays, _ = arguments(name)
    for i, array in enumerate(arrays):
        refused(CALLS[name][0], *arrays[:i], WRONG[fault](array), *arrays[i + 1 :])


@pytest.mark.parametrize(
    "name", ["correlate", "cancel", "cancellation_db", "transform", "extract_echoes"]
)
def test_arrays_that_do_not_fit_the_grid_are_refused(name):
    arrays, _ = arguments(name)
    for i, array in enumerate(arrays):
        for axis in range(array.ndim):
            for length in {0, array.shape[axis] - 1}:
                short = array.take(range(length), axis)
                refused(CALLS[name][0], *arrays[:i], short, *arrays[i + 1 :])


@pytest.mark.parametrize("name", [name for name in CALLS if "*" in CALLS[name][1]])
def test_an_array_that_cannot_take_the_result_is_refused(name):
    arrays, written = arguments(name)
    for i in np.flatnonzero(written):
        read_only = np.broadcast_to(arrays[i], arrays[i].shape)
        for unfit in (read_only, arrays[i].real.copy(), arrays[i].tolist()):
            with pytest.raises(ValueError, match="is written to"):
                CALLS[name][0](*arrays[:i], unfit, *arrays[i + 1 :])


@pytest.mark.parametrize("name", ["noise_floors", "shrink", "cfar", "measure_delay", "isolate"])
def test_integers_are_taken_at_their_values(name):
    (first, *rest), _ = arguments(name)
    whole = np.rint(10 * first.real)
    np.testing.assert_equal(
        plain(CALLS[name][0](whole.astype(int), *rest)),
        plain(CALLS[name][0](whole.astype(first.dtype), *rest)),
    )


def test_an_array_that_is_ready_is_not_copied():
    array = np.zeros((2, 3), np.complex64)
    with in_place("array", array, (2, "n")) as working:
        assert working is array
    assert as_array("array", array, np.complex64, (2, 3)) is array


def test_hits_may_come_in_any_order():
    hits = scene()["hits"]
    expected = echoes(*arguments("extract_echoes")[0])
    found = echoes(*arguments("extract_echoes")[0], hits=hits[::-1])
    assert expected[0].delay == pytest.approx(20, abs=0.2)
    np.testing.assert_equal(plain(found), plain(expected))
    assert echoes(*arguments("extract_echoes")[0], max_echoes=0) == []


def moved_hits(field, by):
    hits = scene()["hits"].copy()
    hits[field] += by
    return hits


@pytest.mark.parametrize(
    "call",
    [
        lambda a: echoes(*a, hits=moved_hits("lag", GRID.n_lags)),
        lambda a: echoes(*a, hits=moved_hits("bin", -1000)),
        lambda a: echoes(*a, hits=np.ones(3)),
        lambda a: echoes(*a, motion=Motion(np.nan)),
        lambda a: echoes(*a, canceller=Canceller(plan_blocks(N, 9, 1e-3, 1), max_delay=5)),
        lambda a: echoes(a[0] * np.nan, *a[1:]),
        lambda a: echoes(*a[:2], [0.0], a[3]),
        lambda a: TRANSFORM(a[0], columns=range(0, 10, 2)),
        lambda a: TRANSFORM(a[0], columns=range(5, 1000)),
        lambda a: ambiguity.DopplerTransform(GRID, -1e-3),
        lambda a: ambiguity.relative_power(scene()["maps"], [1.0, 1.0]),
        lambda a: ambiguity.shrink(scene()["power"], (0, 1)),
        lambda a: dataclasses.replace(GRID, n_blocks=GRID.n_blocks + 1),
        lambda a: dataclasses.replace(GRID, fft_size=GRID.fft_size // 2),
        lambda a: plan_blocks(N, -1, 1e-3, 0.25),
        lambda a: plan_blocks(N, 10, 0, 0.25),
        lambda a: Canceller(GRID, max_delay=-20),
        lambda a: Channeliser(0.1, 0),
        lambda a: Cfar(pfa=1e-3, guard=-9),
        lambda a: Cfar(pfa=1e-3)(scene()["maps"][0]),
        lambda a: Cfar(pfa=1e-3)(10 * np.log10(scene()["power"])),
        lambda a: health.pair_channels(scene()["x"], scene()["template"], 0),
        lambda a: health.measure_spectrum(scene()["x"] * np.nan),
        lambda a: Samples.of(scene()["samples"]).stretches([0], -1),
    ],
)
def test_values_that_make_no_sense_are_refused(call):
    with pytest.raises(ValueError, match=r"must|need|not finite"):
        call(arguments("extract_echoes")[0])


def test_samples_are_not_copied_away_from_the_buffers_that_they_point_into():
    with pytest.raises(TypeError, match="addresses"):
        copy.deepcopy(Samples.of(scene()["samples"]))
