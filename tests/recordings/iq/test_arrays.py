import h5py
import numpy as np
import pytest

from recordings.iq import open_recording
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples

IQ = writers.counts(600, channels=3)
EXPECTED = writers.complexes(IQ)
BY_TIME = IQ.transpose(1, 0, 2)

SHAPES = {
    "channels by time": EXPECTED,
    "time by channels": EXPECTED.T.copy(),
    "double precision": EXPECTED.astype("c16"),
    "big-endian": EXPECTED.astype(">c8"),
    "pairs last": IQ,
    "time, channels, pairs": BY_TIME.copy(),
    "pairs first": np.moveaxis(IQ, 2, 0).copy(),
    "I and Q columns": BY_TIME.reshape(600, 6),
    "I and Q rows": BY_TIME.reshape(600, 6).T.copy(),
    "a spare axis": EXPECTED[None],
}
SAVERS = {
    "npy": writers.npy,
    "npy in Fortran order": lambda folder, values: writers.npy(folder, np.asfortranarray(values)),
    "mat": lambda folder, values: writers.mat(folder, {"x": values}),
    "hdf5": lambda folder, values: writers.hdf5(folder, {"group/x": values}),
}


def read(paths, **options):
    return samples(open_recording(paths, rate_hz=1e6, **options))


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
@pytest.mark.parametrize("values", SHAPES.values(), ids=SHAPES)
def test_any_sensible_shape(tmp_path, save, values):
    np.testing.assert_array_equal(read(save(tmp_path, values)), EXPECTED)


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
def test_one_axis_is_one_channel_unless_told(tmp_path, save):
    np.testing.assert_array_equal(
        read(save(tmp_path, EXPECTED[0]), default_channels=2), EXPECTED[:1]
    )
    np.testing.assert_array_equal(read(save(tmp_path, BY_TIME.ravel()), channels=3), EXPECTED)


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((99, 3)),
        np.zeros((99, 99), "c8"),
        np.zeros((3, 3, 99)),
        np.array(["a"] * 99),
        np.array([{}] * 99),
    ],
)
def test_arrays_that_are_not_iq_are_refused(tmp_path, values):
    with pytest.raises(ValueError, match="shape"):
        read(writers.npy(tmp_path, values))


def test_variables_are_ordered_by_name_or_asked_for(tmp_path):
    a, b, c = EXPECTED
    for variables in ({"ch10": c, "ch2": b, "ch1": a}, {"surv2": c, "surv1": b, "x_ref": a}):
        np.testing.assert_array_equal(read(writers.mat(tmp_path, variables)), EXPECTED)

    paths = writers.mat(tmp_path, {"yagi": a, "dipole": b})
    with pytest.raises(ValueError, match="--variables dipole,yagi"):
        read(paths)
    with pytest.raises(ValueError, match="no array named whip; it has yagi, dipole"):
        read(paths, variables=["whip"])
    np.testing.assert_array_equal(read(paths, variables=["yagi", "dipole"]), EXPECTED[:2])


@pytest.mark.parametrize("write", [writers.npz, writers.mat_named])
def test_rate_and_frequency_come_from_variables(tmp_path, write):
    info = open_recording(write(tmp_path, IQ[:2])).info

    assert (info.rate_hz, info.frequency_hz) == (writers.RATE_HZ, writers.FREQUENCY_HZ)


def test_a_truncated_npy_is_read_only_if_time_runs_slowest(tmp_path, caplog):
    def cut(values):
        (path,) = writers.npy(tmp_path, values)
        return [writers.saved(path, path.read_bytes()[:-30])]

    np.testing.assert_array_equal(read(cut(EXPECTED.T.copy())), EXPECTED[:, :-2])
    assert "truncated" in caplog.text
    with pytest.raises(ValueError, match="last channels are missing"):
        read(cut(EXPECTED))


def test_hdf5_attributes_are_used_and_claims_are_not(tmp_path):
    (path,) = writers.hdf5(tmp_path, {"x": EXPECTED})
    with h5py.File(path, "r+") as file:
        file["x"].attrs["sample_rate"] = 2e6
    assert open_recording([path]).info.rate_hz == 2e6

    with h5py.File(path, "w") as file:
        file.create_dataset("data", (2**40,), "f4", chunks=(1024,))
    with pytest.raises(ValueError, match="unwritten"):
        read([path])
