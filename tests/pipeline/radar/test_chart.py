import numpy as np
from matplotlib import colormaps
from PIL import Image

from pipeline.runs.chart import Chart, Limits


def test_a_cell_and_a_dot_land_where_the_axes_say(tmp_path):
    chart = Chart(Limits(0, 100), Limits(-50, 50), title="", x_label="", y_label="")
    cells = np.zeros((10, 4))
    cells[7, 3] = 0.75  # x from 70 to 80, and y from 25 to 50
    chart.heat(cells, Limits(0, 1), "")
    chart.marks([], np.array([[75.0, 37.5], [500, 0]]), 3, "#ff0000")
    chart.save(tmp_path / "a.png")
    pixels = np.asarray(Image.open(tmp_path / "a.png"))[:, :1000].astype(int)

    def where(colour):
        return np.argwhere(np.abs(pixels - colour).max(axis=2) < 6)

    viridis = colormaps["viridis"]
    floor, cell = (where(viridis(share, bytes=True)[:3]) for share in (0.0, 0.75))
    corner, size = floor.min(axis=0), np.ptp(floor, axis=0)
    for found in cell, where([255, 0, 0]):
        np.testing.assert_allclose((found.mean(axis=0) - corner) / size, [0.125, 0.75], atol=0.003)


def test_ticks_are_round():
    assert Limits(-0.6, 251).ticks().tolist() == [0, 50, 100, 150, 200, 250]
    np.testing.assert_allclose(Limits(-0.31, 0.1).ticks(), np.arange(-6, 3) * 0.05)
