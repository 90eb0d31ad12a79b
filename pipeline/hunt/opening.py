"""From the user's settings to a hunt that is ready to follow."""

import hashlib
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from hardware.gps import Gps
from hardware.simulated.emitter import N_ELEMENTS, Drive, hunt_source
from pipeline.bearings.measuring import prepare_finder
from pipeline.bearings.observer import Observer, Pose, find_observer
from pipeline.bearings.opening import open_array, played
from pipeline.console.wording import count
from pipeline.hunt.array_feed import ArrayFeed
from pipeline.hunt.feed import Feed
from pipeline.hunt.gps_positions import GpsPositions
from pipeline.hunt.hunting import Hunt
from pipeline.hunt.kraken_feed import KrakenFeed
from pipeline.hunt.positions import KnownPath, LoggedPositions, Positions
from pipeline.hunt.storing import HuntStore
from pipeline.live import LiveSource
from pipeline.settings.bearings import BEARING_SETTINGS, MEASURING_SETTINGS, ObserverSettings
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.hunt import HuntSettings
from pipeline.settings.shared import ArraySettings, TuningSettings
from pipeline.sources.antennas import element_positions
from pipeline.watch.watching import watching
from recordings.bearing_tables import BearingMeta
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from tracking.geodesy import LocalFrame
from tracking.live_fix.fixer import LiveFixer
from tracking.transmitters.separation import FEWEST_TO_SPLIT

_SIMULATED_ARRAY, _SIMULATED_ORIGIN = "ring:0.235", LocalFrame(51.75, -1.25)
_PATH_STEP_S = 0.1

_log = logging.getLogger(__name__)


@contextmanager
def open_hunt(
    paths: Sequence[Path], run: RunFolder, config: Config, *, force: bool = False
) -> Iterator[Hunt]:
    """Start the sources that `config`, of `HUNT_SETTINGS`, names; or play the recording `paths`."""
    settings = config[HuntSettings]
    _check(paths, config)
    _compile()
    with run.writing(), ExitStack() as stack:
        gps = settings.gps and stack.enter_context(closing(Gps(settings.gps, settings.baud)))
        feed, site, drive = _open_feed(stack, paths, run, config, force=force)
        header = Header(
            stage="bearings",
            source=hashlib.sha256(f"hunt {feed.identity}".encode(errors="replace")).hexdigest()[
                :16
            ],
            settings=config.by_key(HuntSettings, *MEASURING_SETTINGS),
            meta=BearingMeta(description=f"a hunt with {feed.description}").as_meta(),
        )
        store = stack.enter_context(closing(HuntStore(run, header, force=force)))
        if store.count:
            _log.info(
                f"Going on from the {count(store.count, 'bearing')} in {run.path}; "
                "--force starts again"
            )
        observer = config[ObserverSettings]
        if gps:
            positions: Positions = GpsPositions(gps, feed.clock, observer, store.frame)
        elif drive:
            positions = KnownPath(lambda _: _driver(drive), feed.start_s or 0.0, None)
        else:
            positions = _logged(feed, observer, site, store.frame)
        yield Hunt(run, feed, positions, store)


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Whether Ctrl-C or SIGTERM has come. A second one has its usual effect."""
    numbers = signal.SIGINT, signal.SIGTERM
    came, is_main = threading.Event(), threading.current_thread() is threading.main_thread()

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def stop(*_: object) -> None:
        came.set()
        restore()

    before = {number: signal.signal(number, stop) for number in numbers if is_main}
    try:
        yield came.is_set
    finally:
        restore()


def _check(paths: Sequence[Path], config: Config) -> None:
    settings, observer = config[HuntSettings], config[ObserverSettings]
    if sum(map(bool, (paths, config[DeviceSettings].device, settings.kraken))) != 1:
        raise ValueError(
            "give one source of bearings: --kraken LOG, --device with --array, or a recording; "
            "to try a hunt with no hardware, give --device sim"
        )
    if sum(map(bool, (settings.gps, observer.navigation, observer.rx))) > 1:
        raise ValueError("give only one of --gps, --navigation and --rx")
    if settings.baud and (settings.gps or "gpsd").lower().startswith("gpsd"):
        raise ValueError("--baud is for a serial port; give one, as in --gps /dev/ttyACM0")
    if settings.kraken and config[ArraySettings].array:
        raise ValueError("a KrakenSDR's log holds finished bearings; leave --array out")


def _compile() -> None:
    """Load the fix's kernels now, so that no bearing waits for them."""
    fixer = LiveFixer()
    for second in range(FEWEST_TO_SPLIT):
        fixer.add(second, (10.0 * second, 0.0), -0.01 * second)
    fixer.solve()


def _open_feed(
    stack: ExitStack, paths: Sequence[Path], run: RunFolder, config: Config, *, force: bool
) -> tuple[Feed, tuple[float, float, float] | None, Drive | None]:
    """The bearings; a recording's own site; and the simulated drive, if that is the source."""
    settings, device, tuning = config[HuntSettings], config[DeviceSettings], config[TuningSettings]
    if settings.kraken:
        log = KrakenFeed(Path(settings.kraken), settings.old_rows, device.seconds)
        return stack.enter_context(closing(log)), None, None
    is_simulated = (device.device or "").lower() == "sim"
    layout = config[ArraySettings].array or (_SIMULATED_ARRAY if is_simulated else None)
    if not layout:
        raise ValueError(
            "bearings need the antennas' layout; add --array ring:RADIUS, line:SPACING (metres) "
            "or a file of positions. A KrakenSDR's log goes in --kraken"
        )
    observer = config[ObserverSettings]
    # The finder is given no observer, since its bearings are placed afterwards.
    stated = {k: v for k, v in config.stated_values().items() if k not in observer.by_key()}
    own, drive = Config.parse(stated, BEARING_SETTINGS), None
    if is_simulated and not (settings.gps or observer.navigation or observer.rx):
        elements_m = element_positions(layout, N_ELEMENTS)
        scene = hunt_source(elements_m, tuning.rate_hz, tuning.frequency_hz)
        source, drive = stack.enter_context(played(scene, device, force=force)), scene.drive
    else:
        source = stack.enter_context(open_array(paths, layout, own, force=force))
        source = stack.enter_context(played(source, device, force=force)) if paths else source
    assert isinstance(source, LiveSource)
    info, watch = source.info, stack.enter_context(watching(source, run.path))
    finder, intervals = prepare_finder(source, layout, own)
    feed = ArrayFeed(source, finder, intervals, watch, device.device)
    return stack.enter_context(closing(feed)), info.site, drive


def _logged(
    feed: Feed,
    settings: ObserverSettings,
    site: tuple[float, float, float] | None,
    frame: LocalFrame | None,
) -> Positions:
    if isinstance(feed, KrakenFeed) and not settings.navigation:
        return LoggedPositions(settings, frame)
    if not (settings.navigation or settings.rx or site or settings.heading_deg is not None):
        raise ValueError(
            "a hunt must know where each bearing is taken; add --gps gpsd, --gps /dev/ttyACM0, "
            "--navigation FILE, or --rx LAT LON HEIGHT with --heading DEG"
        )
    return KnownPath(
        lambda frame: find_observer(settings, feed.start_s, site, frame),
        feed.start_s or 0.0,
        frame,
        Path(settings.navigation) if settings.navigation else None,
    )


def _driver(drive: Drive) -> Observer:
    time_s = np.arange(0, drive.scene.seconds + _PATH_STEP_S, _PATH_STEP_S)
    (east_m, north_m), heading_deg = drive.observer_m(time_s), np.degrees(drive.heading_rad(time_s))
    lat, lon = _SIMULATED_ORIGIN.from_map(*drive.scene.transmitter_m)
    return Observer(
        time_s=time_s,
        fixes=Pose(east_m, north_m, heading_deg, np.zeros(len(time_s))),
        frame=_SIMULATED_ORIGIN,
        description=f"a simulated drive to a transmitter at {lat:.5f}, {lon:.5f}",
    )
