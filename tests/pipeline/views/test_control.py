"""The requests that the control route must refuse, on a server of the test's own."""

import json
import time
from http.client import HTTPConnection

import pytest

from pipeline.settings.views import ServeSettings, TileSettings
from pipeline.views.control import ControlRoute
from pipeline.views.server import RunServer
from recordings.live_state import LiveState, write_live_state
from recordings.run_folder import RunFolder

TOKEN = "0123456789abcdef"
GAIN = '{"gain": 20}'


class Noted(list):
    def set_gain(self, gain):
        if gain == (55,):
            raise ValueError("too much; lower --gain")
        self.append(gain)
        return "Set."

    set_frequency = set_gain

    def save_samples(self):
        raise OSError("the disk is full")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = RunServer(
        RunFolder(tmp_path_factory.mktemp("run")), ServeSettings(port=0), TileSettings()
    )
    with server.in_background():
        yield server


@pytest.fixture
def noted(server):
    server.control = ControlRoute(noted := Noted(), TOKEN)
    return noted


def ask(server, body=None, headers=(), path="/api/control", method="POST"):
    connection = HTTPConnection(*server.server_address, timeout=60)
    headers = {"Authorization": f"Bearer {TOKEN}"} | dict(headers)
    connection.request(method, path, body, {k: v for k, v in headers.items() if v is not None})
    response = connection.getresponse()
    answer = json.loads(response.read())
    connection.close()
    return response.status, answer


@pytest.mark.parametrize(
    ("body", "headers", "status", "words"),
    [
        (GAIN, {"Authorization": None}, 401, "missing"),
        (GAIN, {"Authorization": "Bearer "}, 401, "missing"),
        (GAIN, {"Authorization": f"Bearer {TOKEN[:-1]}"}, 401, "wrong"),
        (GAIN, {"Authorization": f"Bearer {TOKEN}é"}, 401, "wrong"),
        (GAIN, {"Origin": "http://site.example"}, 403, "another site"),
        (GAIN, {"Origin": "http://127.0.0.1:1"}, 403, "another site"),
        (GAIN, {"Origin": "null"}, 403, "another site"),
        (GAIN, {"Origin": "http://["}, 403, "another site"),
        (GAIN, {"Sec-Fetch-Site": "same-site"}, 403, "another site"),
        (GAIN, {"Host": "site.example", "Origin": "http://site.example"}, 403, "unknown host"),
        pytest.param(GAIN + " " * 300_000, {}, 413, "at most 1024", id="large"),
        (GAIN, {"Content-Length": "-1"}, 411, "Content-Length"),
        ("gain=20", {}, 400, "not JSON"),
        pytest.param("[" * 1000, {}, 400, "not JSON", id="deep"),
        ('{"gain": 20, "frequency": 1e8}', {}, 400, "one of"),
        ('{"gain": null}', {}, 400, "one of"),
        ('{"save": false}', {}, 400, "one of"),
        ('{"gain": NaN}', {}, 400, "gain must be"),
        ('{"gain": true}', {}, 400, "gain must be"),
        ('{"gain": []}', {}, 400, "at least one"),
        ('{"gain": "1\\n2"}', {}, 400, "gain must be"),
        ('{"frequency": 98.8}', {}, 400, "98.8M"),
        ('{"gain": 55}', {}, 400, "lower gain"),
        ('{"save": true}', {}, 503, "disk is full"),
    ],
)
def test_a_bad_request_changes_nothing_and_gets_one_line(
    server, noted, body, headers, status, words
):
    got, answer = ask(server, body, headers)
    assert (got, noted) == (status, [])
    assert words in answer["error"] and "\n" not in answer["error"]


def test_good_requests_reach_the_controls_parsed(server, noted):
    own = {"Origin": server.url.rstrip("/"), "Sec-Fetch-Site": "same-origin"}
    assert ask(server, '{"gain": [15, "auto"]}', own) == (200, {"done": "Set."})
    assert ask(server, '{"frequency": "98.8M"}')[0] == 200
    assert ask(server, GAIN, method="PUT")[0] == 405
    assert noted == [(15, "auto"), 98.8e6]


def test_without_controls_the_server_is_read_only(server):
    server.control = None
    assert ask(server, GAIN) == (405, {"error": "this server is read-only; use GET"})


def test_a_writer_that_has_died_is_a_fault_and_one_that_has_finished_is_not(server):
    def live():
        answer = ask(server, path="/api/live", method="GET")[1]
        return answer["live"], [fault["code"] for fault in answer["faults"]]

    assert live() == (False, [])
    write_live_state(server.follower.folder.path, LiveState(written_s=time.time() - 60))
    assert live() == (False, ["stalled"])
