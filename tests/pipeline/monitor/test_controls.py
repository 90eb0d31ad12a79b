"""The token, what the page's changes outlast, and a frequency that fails once it is tried."""

import queue
import sys
from types import SimpleNamespace

import pytest

from pipeline.monitor.checking import checked
from pipeline.monitor.messages import Request
from pipeline.monitor.obeying import Obeying
from pipeline.monitor.retuning import Retuning
from pipeline.monitor.token import find_token
from pipeline.settings.config import Config
from pipeline.settings.monitor import MONITOR_SETTINGS, ControlSettings
from pipeline.settings.shared import TuningSettings

URL = "http://127.0.0.1:1/"


def commanded(**flags):
    return checked(Config.parse({"device": "sim", "frequency": 98.8e6} | flags, MONITOR_SETTINGS))


def test_a_token_is_new_each_time_unless_it_is_kept_and_then_it_is_not_printed(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("COMMENSAL_TOKEN", raising=False)
    on, in_file = (ControlSettings(control=True, token_file=f) for f in (None, tmp_path / "token"))
    first = find_token(on)
    assert first != find_token(on) and f"{URL}#token={first.secret}" in first.invitation(URL)

    monkeypatch.setenv("COMMENSAL_TOKEN", "0123456789abcdef")
    assert find_token(on).secret == "0123456789abcdef" and find_token(ControlSettings()) is None
    kept = find_token(in_file)
    assert kept == find_token(in_file) and kept.secret == (tmp_path / "token").read_text().strip()
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
    assert kept.secret not in kept.invitation(URL) + kept.address(URL)

    monkeypatch.setenv("COMMENSAL_TOKEN", "")
    with pytest.raises(ValueError, match="16 to 200"):
        find_token(on)


def test_changes_outlast_a_restart_until_the_flags_change(tmp_path):
    changes = Retuning(gain=(20, "auto")).then(Retuning(frequency_hz=101.1e6))
    changes.save(tmp_path, commanded(gain=30))

    assert Retuning.load(tmp_path, commanded(gain=30, keep_gb=1)) == changes
    assert changes.flags() == "--gain 20,auto --frequency 101.1M"
    for gain in (40, 30):
        assert Retuning.load(tmp_path, commanded(gain=gain)) == Retuning()


@pytest.mark.parametrize("error", [None, ValueError("it would not tune")])
def test_a_frequency_is_kept_only_once_it_has_given_an_interval(error):
    old, heard = commanded(), queue.SimpleQueue()
    source = SimpleNamespace(
        info=SimpleNamespace(frequency_hz=98.8e6, rate_hz=256e3), check_frequency=lambda _: None
    )
    worker = SimpleNamespace(config=old, source=source, report=heard.put)
    worker.reopen = lambda: heard.put(worker.config)
    obeying = Obeying(worker, archive=None)

    obeying.add(Request(1, Retuning(frequency_hz=101.1e6)))
    on_trial = heard.get(timeout=240)
    assert not obeying.settle(old, None)  # the old connection's last intervals say nothing
    assert obeying.settle(on_trial, error)

    assert not error or heard.get(timeout=240) is old
    answer = heard.get(timeout=240)
    assert (answer.error, bool(answer.change)) == (error and ValueError, not error)
    assert worker.config[TuningSettings].frequency_hz == (98.8e6 if error else 101.1e6)


@pytest.mark.skipif(sys.platform != "linux", reason="systemd")
def test_a_service_must_keep_its_token_out_of_the_journal(tmp_path, refusal):
    flags = "--device", "sim", "-o", tmp_path, "--control", "--systemd"
    assert "--token-file" in refusal("monitor", *flags)
