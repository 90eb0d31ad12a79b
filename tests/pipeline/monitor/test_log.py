import logging
import re

from pipeline.monitor.log import MonitorLog
from pipeline.settings.monitor import MonitorSettings


def test_the_log_is_dated_and_bounded(tmp_path, capsys):
    log = MonitorLog(tmp_path, MonitorSettings(keep_gb=0.001))
    for number in range(2000):
        log.write(f"line {number}, from a device named 100% \x1b[31m")
    log.close()

    lines = (tmp_path / "monitor.log").read_text().splitlines()
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}Z line 1999, .* 100% \?\[31m", lines[-1])
    assert capsys.readouterr().out.splitlines()[-len(lines) :] == lines
    assert 10_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000


def test_a_flood_is_counted_and_hides_nothing_else(tmp_path, capsys):
    log = MonitorLog(tmp_path, MonitorSettings())
    for number in range(100):
        log.remark(logging.WARNING, f"lost {number} ms")
    log.remark(logging.INFO, "something else")
    log.sum_up_remarks()
    log.remark(logging.WARNING, "lost 7 ms")
    log.close()

    assert [line[21:] for line in capsys.readouterr().out.splitlines()[2:]] == [
        "Warning: lost 2 ms",
        "something else",
        "Left out 97 repeats of the messages above",
        "Warning: lost 7 ms",
    ]
