import itertools
import json
import shlex
import struct

import matplotlib.image
import numpy as np
import pytest

import commensal as library
from dsp.health.bandwidth import measure_bandwidth
from pipeline.settings.config import Config
from pipeline.settings.stages import PROCESSING_SETTINGS
from pipeline.survey.geometry import SiteGeometry
from pipeline.survey.measuring import Illuminator, measure_band
from pipeline.survey.proposal import propose
from recordings.iq.memory import open_arrays
from recordings.stations import Station, read_stations
from tests.standins.scene import as_dongle
from tests.standins.servers import RTL_BANNER, Server, wait_for_hang_up

RATE_HZ = 1.024e6


def noise(rng, n):
    return (rng.standard_normal((n, 2), np.float32) * 0.5**0.5).view(np.complex64)[:, 0]


def fm(rng, n, offset_hz, rms_hz, level_db):
    """Its RMS bandwidth is its RMS deviation. The level is over unit noise in 160 kHz."""
    programme = np.interp(
        np.arange(n) / 100, np.arange(n // 100 + 2), rng.normal(size=n // 100 + 2)
    )
    cycles = np.cumsum(offset_hz + rms_hz * programme / programme.std()) / RATE_HZ
    amplitude = 10 ** (level_db / 20) * (160e3 / RATE_HZ) ** 0.5
    return (amplitude * np.exp(2j * np.pi * (cycles % 1))).astype(np.complex64)


@pytest.fixture(scope="module")
def band(tmp_path_factory):
    """Around 98 MHz: speech, music, and music whose channel holds noise for one antenna."""
    folder, rng, n = tmp_path_factory.mktemp("band"), np.random.default_rng(0), int(2 * RATE_HZ)
    heard = sum(fm(rng, n, *each, 45) for each in [(-300e3, 7e3), (0, 25e3), (300e3, 25e3)])
    in_channel = np.abs(np.fft.fftfreq(n, 1 / RATE_HZ) - 300e3) < 130e3
    jammer = np.fft.ifft(15 * noise(rng, n) * in_channel, norm="ortho").astype(np.complex64)
    (heard + noise(rng, n)).tofile(folder / "ref.cf32")
    (0.3 * np.roll(heard, 40) + jammer + noise(rng, n)).tofile(folder / "surv.cf32")
    return folder / "ref.cf32", folder / "surv.cf32", "--rate", RATE_HZ, "--frequency", "98M"


def surveyed(commensal, *args):
    printed = commensal("survey", *args, "--json")
    return json.loads(printed[printed.index("{") :])


def test_stations_are_ranked_by_what_limits_the_radar(commensal, band, tmp_path):
    found = surveyed(commensal, *band, "-o", tmp_path)

    music, speech, jammed = found["stations"]
    assert [each["frequency_hz"] for each in found["stations"]] == [98e6, 97.7e6, 98.3e6]
    assert [each["limit"] for each in (speech, jammed)] == ["a narrow programme", "interference"]
    assert [each["proposed"] for each in found["stations"]] == [True, True, False]
    assert (music["level_db"], music["cancellation_db"]) == pytest.approx((45, 33), abs=2)
    assert speech["merit_db"] == pytest.approx(20 * np.log10(7 / 25), abs=1.5)
    assert jammed["floor_db"] == pytest.approx(20 * np.log10(15), abs=1.5)
    assert found["centre_hz"] == 97.85e6
    assert [each.name for each in read_stations(tmp_path / "stations.csv")] == [
        "97.7 MHz",
        "98 MHz",
    ]


def test_one_channel_gives_what_it_can_and_a_filled_list_is_kept(commensal, band, tmp_path):
    filled = "name,frequency_hz,lat_deg,lon_deg,height_m\nHill,98000000,52,5,300\n"
    (tmp_path / "stations.csv").write_text(filled)

    printed = commensal("survey", band[0], *band[2:], "--channels", 1, "-o", tmp_path)

    assert "by level and bandwidth alone" in printed and "Cancelled" not in printed
    assert "left as it is" in printed
    assert (tmp_path / "stations.csv").read_text() == filled


def test_the_proposed_command_runs_and_the_errors_are_drawn(commensal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = library.simulate("my sky", stations=3, seconds=2, aircraft=1)
    found = surveyed(commensal, scene, "--stations", "my sky.stations.csv", "--no-follow-gain")

    commensal(*shlex.split(found["command"])[1:])
    assert "--no-follow-gain" in found["command"]
    assert len(library.Run("RUN").stations()) == 3
    assert 30 < found["typical_error_m"] < 1000
    assert matplotlib.image.imread(found["picture"]).std() > 0.1


def test_a_receiver_is_stepped_across_the_band(commensal, tmp_path):
    carriers_hz, tunings_hz = (99.0e6, 99.5e6, 99.8e6, 100.4e6, 100.9e6), []

    def serve(connection):
        connection.sendall(RTL_BANNER)
        with connection.makefile("rb") as commands:
            sent = (struct.unpack(">BI", commands.read(5)) for _ in itertools.count())
            tunings_hz.append(next(value for opcode, value in sent if opcode == 1))
        rng, n = np.random.default_rng(1), 1 << 18
        offsets_hz = [f - tunings_hz[-1] for f in carriers_hz if abs(f - tunings_hz[-1]) < 500e3]
        samples = noise(rng, n) + sum(fm(rng, n, offset_hz, 20e3, 25) for offset_hz in offsets_hz)
        while not server.closing.wait(n / RATE_HZ):
            connection.sendall(as_dongle(samples, rng).tobytes())
        wait_for_hang_up(connection)

    with Server(serve) as server:
        device = "--device", f"rtl_tcp://{server.address}", "--rate", RATE_HZ, "--seconds", 0.3
        found = surveyed(commensal, *device, "--band", "99M", "100.5M", "-o", tmp_path)

    assert sorted(each["frequency_hz"] for each in found["stations"]) == list(carriers_hz[:4])
    assert tunings_hz == [99.25e6, 99.85e6, 100.45e6]
    assert f"--frequency {found['centre_hz'] / 1e6:g}M" in found["command"]


def alike(*frequencies_hz):
    return [
        Illuminator(frequency_hz=f, level_db=40, bandwidth_hz=2e4, rate_hz=256e3, cpi_s=1, limit="")
        for f in frequencies_hz
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_tuning_covers_as_many_as_any_and_keeps_them_off_centre_and_edges(seed):
    carriers_hz = 88e6 + 200e3 * np.random.default_rng(seed).choice(100, 25, replace=False)

    def covered(centre_hz):
        offsets_hz = np.abs(carriers_hz - centre_hz)
        return set(carriers_hz[(offsets_hz >= 100e3) & (offsets_hz <= 980e3)])

    proposal = propose(alike(*carriers_hz), 2.4e6, None)

    assert {each.frequency_hz for each in proposal.illuminators} == covered(proposal.centre_hz)
    assert len(proposal.illuminators) == max(map(len, map(covered, np.arange(87e6, 109e6, 10e3))))


def test_three_masts_around_the_site_beat_five_stations_on_two():
    sites = {
        "west": (52, 4.6, 200),
        "beside": (52.01, 4.7, 200),
        "n": (52.2, 5.1, 200),
        "s": (51.8, 5.2, 200),
    }
    plan = {90e6: "west", 90.3e6: "west", 90.6e6: "west", 90.9e6: "beside", 91.2e6: "beside"}
    plan |= {100e6: "west", 100.5e6: "n", 101e6: "s"}
    listed = [Station(f"{name} {f}", f, sites[name]) for f, name in plan.items()]
    geometry = SiteGeometry((52, 5, 0), listed, (7000, 3500), 40)

    assert propose(alike(*plan), 2.048e6, None).centre_hz < 92e6
    assert propose(alike(*plan), 2.048e6, geometry).centre_hz == pytest.approx(100.5e6, abs=0.3e6)


def test_the_rms_bandwidth_of_fm_is_its_rms_deviation():
    samples = fm(np.random.default_rng(2), 1 << 17, 10e3, 20e3, 0)

    assert measure_bandwidth(samples) * RATE_HZ == pytest.approx(20e3, rel=0.03)


def test_mistakes_are_refused(refusal, band):
    assert "--device" in refusal("survey")
    assert "--band steps a receiver" in refusal("survey", *band, "--band", "88M", "90M")
    assert "--band 88M 90M" in refusal("survey", "--device", "sim", "--band", "90M", "88M")
    assert "--rate" in refusal("survey", "--device", "sim", "--rate", "250k")
    assert "--frequency" in refusal("survey", *band[:4])


def test_an_empty_dab_block_is_not_taken_for_its_neighbour():
    rng, n = np.random.default_rng(4), 1 << 17
    offsets_hz, config = np.fft.fftfreq(n, 1 / 2.048e6), Config.parse({}, PROCESSING_SETTINGS)

    def heard(multiplex_hz):
        spectrum = 30 * noise(rng, n) * (np.abs(offsets_hz - multiplex_hz) < 768e3)
        samples = (np.fft.ifft(spectrum, norm="ortho") + noise(rng, n)).astype(np.complex64)
        return measure_band(open_arrays(samples[None], 2.048e6, 176.64e6), config, (176e6, 177e6))

    assert [len(heard(0)), len(heard(1.712e6))] == [1, 0]
