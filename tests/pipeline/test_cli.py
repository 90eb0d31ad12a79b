import subprocess
import sys

import pytest

from pipeline.cli import COMMANDS
from pipeline.settings.base import number


def test_no_commands_help_imports_numpy():
    script = (
        "import sys; from pipeline.cli import COMMANDS, main\n"
        "for name in COMMANDS: main([name, '--help'], standalone_mode=False)\n"
        "assert 'numpy' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Usage:") == len(COMMANDS)


@pytest.mark.parametrize("written", ["2e6", "2M", "2000k", "0.002G", " 2 MHz", 2_000_000])
def test_rates_parse_as_people_write_them(written):
    assert number()(written) == pytest.approx(2e6)


@pytest.mark.parametrize("written", ["nan", "inf", "", "2m", "two", True])
def test_other_text_is_no_number(written):
    with pytest.raises(ValueError, match="must be"):
        number()(written)
