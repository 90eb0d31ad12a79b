import time
from contextlib import contextmanager

import pytest

from pipeline.hunt.opening import open_hunt
from pipeline.settings.config import Config
from pipeline.settings.hunt import HUNT_SETTINGS
from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder


class Hunting:
    """A hunt that the test steps through, with the log that it may follow."""

    def __init__(self, folder):
        self.run, self.log = RunFolder(folder / "run"), folder / "mydata.csv"

    def write(self, *lines):
        with self.log.open("a") as file:
            file.writelines(lines)

    @contextmanager
    def started(self, *, force=False, **settings):
        config = Config.parse({"kraken": str(self.log), **settings}, HUNT_SETTINGS)
        stopping = []
        with open_hunt([], self.run, config, force=force) as hunt:
            self._states = hunt.follow(lambda: bool(stopping))
            yield self
            stopping.append(True)
            *_, self.state = self._states

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + 180
        for state in self._states:
            if condition(state):
                return state
            assert time.monotonic() < deadline, (state.troubles, state.left_out)
            meanwhile()

    def stored(self):
        with self.run.open("bearings") as reader:
            return read_bearings(reader)


@pytest.fixture
def hunting(tmp_path):
    return Hunting(tmp_path)
