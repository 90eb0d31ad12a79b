"""Logs written as krakensdr_doa's source writes them."""

import numpy as np
import pytest

from commensal import Run
from recordings.bearing_logs.kraken_lines import KrakenParser
from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder

THETA = np.arange(360)
NAMES = "Time,DOA,Confidence,Power,Frequency,Array,Latency,Station,Lat,Lon,GPS,Compass,Sensor"


def music(clockwise, line_offset=None):
    """MUSIC's spectrum [dB] of one wave, by anticlockwise degree, for a ring or a line of five."""

    def response(theta_deg):
        theta, m = np.radians(theta_deg)[..., None], np.arange(5)
        if line_offset is None:
            return np.exp(2j * np.cos(theta + 2 * np.pi * m / 5))
        return np.exp(-2.8j * m * np.sin(theta + np.radians(line_offset)))

    overlap = np.abs(response(THETA) @ response(np.array(-clockwise)).conj()) ** 2 / 25
    level = -10 * np.log10(1.01 - overlap)
    return level - level.min()


def line(time_s=0, clockwise=20, *, at_m=(0, 0), headings="90.0, 90.0, GPS", **fields):
    spectrum = fields.get("spectrum", music(clockwise))
    cells = [1_700_000_000_000 + round(1000 * time_s), float(clockwise)]
    cells += [fields.get("confidence", 6.0), fields.get("power", -40), fields.get("hz", 145e6)]
    cells += [fields.get("array", "UCA"), 436, "van"]
    cells += [60 + at_m[1] / 111_412, 10 + at_m[0] / 55_800, headings, "R, R, R, R"]
    return ", ".join([*map(str, cells), *(f"{level:.2f}" for level in spectrum)]) + " \n"


@pytest.fixture
def imported(commensal, tmp_path):
    def run(lines, *flags):
        (tmp_path / "log.csv").write_text("".join(lines))
        said = commensal("import", "bearings", tmp_path / "log.csv", "-o", tmp_path / "run", *flags)
        with RunFolder(tmp_path / "run").open("bearings") as reader:
            return read_bearings(reader).rows, said

    return run


@pytest.mark.parametrize(
    "header",
    [NAMES, NAMES + ",R1,R2,R3,R4," + ",".join(map(str, THETA)), ",".join(map(str, range(377)))],
    ids=["short", "whole", "numbers"],
)
def test_a_header_is_passed_over_wherever_it_is(imported, header):
    rows, _ = imported([header + "\n", line(0), header + "\n", line(1)])

    assert rows["bearing_deg"].tolist() == pytest.approx([110, 110])


@pytest.mark.parametrize(("sensor", "true_deg"), [("GPS", 30), ("Compass", 220)])
def test_the_heading_is_that_of_the_sensor_named(imported, sensor, true_deg):
    rows, _ = imported([line(headings=f"10.0, 200.0, {sensor}")])

    assert rows["bearing_deg"] == pytest.approx([true_deg])


def test_bearings_from_before_the_first_heading_are_dropped_after_each_start(imported):
    east_m = [0, 0, 0, 9, 18, 27, 36]
    lines = [
        line(start + t, at_m=(start + x, 0), headings="90, 90, GPS" if t > 4 else "0.0, 0.0, GPS")
        for start in (0, 300)
        for t, x in enumerate(east_m)
    ]

    rows, said = imported(lines)

    assert rows["bearing_deg"] == pytest.approx([110] * 4, abs=0.01)
    assert "10 bearings were logged before the vehicle had moved" in said


def test_a_heading_of_zero_stands_for_a_fixed_array_and_for_a_car_going_north(imported):
    jitter_m = np.random.default_rng(0).normal(0, 4, (30, 2))
    rows, said = imported(
        [line(t, at_m=at, headings="0.0, 0.0, GPS") for t, at in enumerate(jitter_m)]
    )
    assert rows["bearing_deg"] == pytest.approx([20] * 30, abs=0.01)
    assert "heading of" not in said

    north = [line(t, at_m=(0, 10 * t), headings="0.0, 0.0, GPS") for t in (1, 2)]
    rows, _ = imported([line(0), *north], "--force")
    assert rows["bearing_deg"] == pytest.approx([110, 20, 20])


def test_a_car_that_never_logs_a_heading_faces_the_way_it_goes(imported):
    lines = [line(t, at_m=(-12 * t, 0), headings="0.0, 0.0, GPS") for t in range(10)]

    rows, said = imported(lines)

    assert rows["bearing_deg"] == pytest.approx([290] * 5, abs=0.01)
    assert "direction of travel was used" in said
    assert imported(lines, "--heading", 0)[0]["bearing_deg"] == pytest.approx([20] * 10, abs=0.01)


@pytest.mark.parametrize("blanked", [False, True])
@pytest.mark.parametrize("offset", [0, 90, 35, -60])
def test_a_line_has_its_mirror_about_its_own_axis(offset, blanked):
    parser, front = KrakenParser(), [25, -50, 0, 70]
    for from_front in front:
        spectrum = music(offset + from_front, offset)
        if blanked:
            spectrum[(THETA[90:270] - offset) % 360] = 0
        record = parser.parse(line(0, (offset + from_front) % 360, array="ULA", spectrum=spectrum))

        assert record.bearing_deg == (offset + from_front) % 360
        assert record.mirror_deg == pytest.approx((offset + 180 - from_front) % 360, abs=2.1)


def test_low_confidence_and_a_fade_count_for_less():
    parser = KrakenParser()
    given = [(9, -40), (9, -40), (3, -40), (9, -60), (9, -20), (0.8, -40)]

    usual, _, blurred, faded, loud, noise = (
        parser.parse(line(confidence=c, power=p)) for c, p in given
    )

    assert min(blurred.sigma_deg, faded.sigma_deg) > 2 * usual.sigma_deg == 2 * loud.sigma_deg
    assert noise.is_noise
    assert not blurred.is_noise


def test_lines_are_parsed_one_at_a_time_past_a_damaged_one():
    parser = KrakenParser()
    with pytest.raises(ValueError, match="377 fields"):
        parser.parse(line()[:1800])

    records = [parser.parse(line(hz=hz, clockwise=77)) for hz in (145e6, 145.0011e6, 145.0125e6)]

    assert [each.channel for each in records] == ["145 MHz", "145 MHz", "145.0125 MHz"]
    assert records[0].spectrum_db().argmax() == 77


def test_an_unsquelched_log_is_located_from_its_confident_rows(imported, commensal, tmp_path):
    rng, fox_m, lines = np.random.default_rng(1), np.array([700, 900]), []
    for t in range(150):
        at_m, heading = ((12 * t, 0), 90) if t < 100 else ((1200, 12 * (t - 100)), 360)
        clockwise = np.degrees(np.arctan2(*(fox_m - at_m))) - heading + rng.normal(0, 1)
        heard = t % 5 == 0
        clockwise = round(clockwise if heard else rng.uniform(0, 360)) % 360
        fields = {"headings": f"{heading}, {heading}, GPS", "confidence": 7 if heard else 0.7}
        lines.append(line(t, clockwise, at_m=at_m, **fields))
    imported(lines)

    said = commensal("tma", tmp_path / "run", "--no-plot")

    last = Run(tmp_path / "run").targets()["145 MHz"].states[-1]
    assert np.hypot(last["east_m"] - 700, last["north_m"] - 900) < 40
    assert "Left out 120 bearings of 150" in said
