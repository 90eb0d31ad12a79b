import shlex
import subprocess
from importlib.resources import files

from tests.standins.programs import program

SHIPPED = files("pipeline.monitor") / "commensal.service"


def test_systemd_accepts_the_shipped_unit_and_a_filled_one(commensal, tmp_path):
    site = tmp_path / "a b 100% $HOME"
    flags = ["--device", "sim", "--rx", "52", "-5", "3", "--attribution", 'a "b"', "-o", str(site)]

    printed = commensal("monitor", "--systemd", *flags)

    unit = tmp_path / "filled.service"
    unit.write_text("".join(line for line in printed.splitlines(True) if "Warning: " not in line))
    values = dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line)
    command = shlex.split(values["ExecStart"].replace("%%", "%").replace("$$", "$"))
    assert command[command.index("monitor") + 1 :] == flags
    assert shlex.split(values["ReadWritePaths"].replace("%%", "%")) == [str(site)]
    assert site.is_dir()
    for path in (SHIPPED, unit):
        done = subprocess.run(
            [program("systemd-analyze"), "verify", path], capture_output=True, text=True
        )
        # A key that it cannot use is only a warning, which names the file.
        assert done.returncode == 0 and path.name not in done.stderr, done.stderr
