"""Know without rehearsing again that the kernels of a rehearsal are still in numba's cache."""

import hashlib
import importlib
import json
import pickle
import sys
from contextlib import suppress
from typing import Any

import llvmlite.binding
import numba
from numba.core.dispatcher import Dispatcher

from dsp.fft import wisdom_file
from numerics.jit import source_digest
from pipeline.settings.base import keys_of
from pipeline.settings.config import Config
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.radar import (
    CancelSettings,
    CentroidSettings,
    DetectSettings,
    MapSettings,
    StationSettings,
)
from pipeline.settings.tracks import TrackSettings
from recordings.atomic import replacing

_METHODS = keys_of(
    CancelSettings, MapSettings, DetectSettings, CentroidSettings, TrackSettings, FusionSettings
) | {"method", "emitters", "bearings"}


def _methods_of(config: Config) -> dict[str, object]:
    """The settings that decide which kernels are used, by key."""
    chosen = {key: value for key, value in config.stated_values().items() if key in _METHODS}
    return chosen | ({"stations": "auto"} if config[StationSettings].stations else {})


class KernelStock:
    """A list, in the user's cache folder, of what a rehearsal of `config` compiled."""

    def __init__(self, config: Config) -> None:
        methods = _methods_of(config)
        key = json.dumps([methods, __file__, sys.version], sort_keys=True)
        name = f"kernels-{hashlib.sha256(key.encode()).hexdigest()[:12]}.json"
        self._methods = methods
        self._path = wisdom_file().with_name(name)
        self._build = [source_digest(__name__), llvmlite.binding.get_host_cpu_name()]

    def is_complete(self) -> bool:
        """Whether every listed kernel would be loaded, and none compiled."""
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return True
        try:
            stored = json.loads(self._path.read_bytes())
            return stored["build"] == self._build and all(
                _n_cached(getattr(importlib.import_module(module), name)) >= n_signatures
                for module, name, n_signatures in stored["kernels"]
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError, pickle.PickleError):
            return False

    def fill(self) -> None:
        """Rehearse, and list the kernels that were used, if there is anywhere to."""
        from pipeline.monitor.rehearsal import rehearse  # its scenes are slow to import

        rehearse(self._methods)
        used = [(module, name, len(each.overloads)) for module, name, each in used_kernels()]
        with suppress(OSError, ValueError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as partial:
                partial.write_text(json.dumps({"build": self._build, "kernels": used}))


def used_kernels() -> list[tuple[str, str, Any]]:
    """The module, name and dispatcher of each kernel that this process has compiled or loaded."""
    return [
        (module, name, each)
        for module in sorted(sys.modules)
        if module.partition(".")[0] in ("dsp", "tracking")
        for name, each in vars(sys.modules[module]).items()
        if isinstance(each, Dispatcher) and each.py_func.__module__ == module and each.overloads
    ]


def _n_cached(kernel: Any) -> int:
    """numba's index is empty once the source's date or its own version has changed."""
    return len(kernel._cache._cache_file._load_index())
