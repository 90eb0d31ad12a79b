import subprocess
import sys
from pathlib import Path

#: In a new process, since this one has the kernels of other tests.
SCRIPT = """
from dataclasses import replace
from hardware.simulated import SimulatedReceiver, default_source
from pipeline.monitor.checking import checked
from pipeline.monitor.journal import Journal
from pipeline.monitor.kernel_stock import KernelStock, used_kernels
from pipeline.monitor.radar import radar_outcomes
from pipeline.settings.config import Config
from pipeline.settings.monitor import MONITOR_SETTINGS

def signatures():
    return {(name, each) for _, name, kernel in used_kernels() for each in kernel.signatures}

config = checked(Config.parse({"device": "sim"}, MONITOR_SETTINGS))
stock = KernelStock(config)
stock.fill()
assert stock.is_complete()
before = signatures()
fm = replace(default_source(0, 240e3, rooftop=True).scene, seed=5)
for scene, seconds in (
    (replace(fm, turbines=5, impulses_db=15.0, gain_step_db=1.0, slip=(4.5, -80.0)), 12),
    (replace(fm, co_channel_db=18.0, clock_ppm=40.0, reference_db=28.0), 3),
    (replace(fm, elements=4, clock_ppm=0.0, impulses_db=12.0), 2),
):
    assert list(radar_outcomes(SimulatedReceiver(scene, seconds), config, Journal()))
assert len(before) > 40 and signatures() == before, signatures() - before
"""


def test_other_troubled_scenes_need_no_kernel_that_was_not_rehearsed():
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=root)

    assert done.returncode == 0, done.stderr
