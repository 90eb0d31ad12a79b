import numpy as np
import pytest

from pipeline.sources.antennas import element_positions


def test_a_ring_starts_north_and_runs_clockwise():
    expected = [[0, 2], [2, 0], [0, -2], [-2, 0]]
    np.testing.assert_allclose(element_positions("ring:2", 4), expected, atol=1e-12)


def test_a_line_runs_from_west_to_east():
    assert element_positions("Line:0.5m", 3).tolist() == [[-0.5, 0], [0, 0], [0.5, 0]]


@pytest.mark.parametrize("text", ["north_m,east_m\n1,0\n0,0.5\n", "0 1\n0.5 0\n"])
def test_positions_come_from_a_file(tmp_path, text):
    (tmp_path / "array.csv").write_text(text)
    assert element_positions(str(tmp_path / "array.csv"), 2).tolist() == [[0, 1], [0.5, 0]]
    with pytest.raises(ValueError, match="2 positions for 3 antenna channels"):
        element_positions(str(tmp_path / "array.csv"), 3)


@pytest.mark.parametrize("layout", ["ring:", "ring:-1", "ring:nan", "circle:1"])
def test_a_bad_layout_is_refused(layout):
    with pytest.raises(ValueError, match=r"--array .* metres"):
        element_positions(layout, 4)
