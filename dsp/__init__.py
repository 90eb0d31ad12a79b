"""Signal processing: arrays in, arrays out.

The names here load on first use, so that a module of this package costs only its own imports.
"""

import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from numerics.lazy import lazy_names

if TYPE_CHECKING:
    from dsp.radar.cancelled_samples import cancel_clutter
    from dsp.radar.detection import detect
    from dsp.radar.range_doppler_map import RangeDopplerMap, cfar, cross_ambiguity

__all__ = ["RangeDopplerMap", "cancel_clutter", "cfar", "cross_ambiguity", "detect"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "dsp.radar.cancelled_samples": ["cancel_clutter"],
            "dsp.radar.detection": ["detect"],
            "dsp.radar.range_doppler_map": ["RangeDopplerMap", "cfar", "cross_ambiguity"],
        },
    )


class _Package(ModuleType):
    """Keeps ``dsp.cfar`` the function, which importing the package of that name would replace."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "cfar" or not isinstance(value, ModuleType):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
