"""Short simulated runs, which compile the kernels ahead and show what the receiver costs."""

from collections import deque
from collections.abc import Iterable, Iterator

from orbcore.arrays import Samples
from orbcore.iridium.ring_alert import Header
from orbcore.messages.receiver import StreamInfo
from orbcore.orbcomm.signal import CHANNEL_SPACING_HZ
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ
from receiver.gaps import Gap
from receiver.selection import receiver_for
from receiver.settings import Loop, Settings
from receiver.sources.formats import DTYPES, to_samples
from simulator.carriers import simple_carrier
from simulator.iridium.alerts import FRAME_S, Alert
from simulator.iridium.waveform import BurstTrain
from simulator.waveform import Capture
from simulator.world.seeds import Seed

_CENTER_HZ = 137_500_000
_WIDEST_SPREAD_HZ = 500_000
_FRAMES_PER_ALERT = 3  # Four ring alerts a second, which is more than most antennas hear.


def busy_sky(rate_hz: float, duration_s: float, carriers: int) -> Capture:
    """With the carriers spread over the band, as far as they fit."""
    spread_hz = min(0.6 * rate_hz, _WIDEST_SPREAD_HZ)
    offsets = {round(spread_hz * ((n + 0.5) / carriers - 0.5) / CHANNEL_SPACING_HZ) for n in range(carriers)}
    sky = [simple_carrier(_CENTER_HZ + CHANNEL_SPACING_HZ * each, doppler_hz=700) for each in sorted(offsets)]
    return Capture(sky, sample_rate_hz=rate_hz, center_frequency_hz=_CENTER_HZ, duration_s=duration_s)


def burst_sky(rate_hz: float, duration_s: float) -> Capture:
    """Iridium's ring alerts from one satellite, with messaging bursts beside them."""

    def alerts() -> Iterator[Alert]:
        header = Header(1, 1, (7_156e3, 0.0, 0.0))
        for frame in range(1, int(duration_s / FRAME_S), _FRAMES_PER_ALERT):
            yield Alert(
                header=header,
                frame=frame,
                short=False,
                arrival_s=frame * FRAME_S,
                delay_rate=0.0,
                doppler_hz=0.0,
                doppler_rate_hzps=0.0,
                esn0_db=15.0,
            )

    return Capture(
        [],
        sample_rate_hz=rate_hz,
        center_frequency_hz=max(IRIDIUM.default_center_hz, RING_ALERT_HZ - rate_hz / 4),
        duration_s=duration_s,
        interference=[BurstTrain(alerts, Seed((0,)))],
    )


def receive(capture: Capture, blocks: Iterable[Samples | Gap], settings: Settings) -> None:
    info = StreamInfo(
        source="warm-up",
        start_time_ns=capture.start_time_ns,
        sample_rate_hz=capture.sample_rate_hz,
        center_frequency_hz=capture.center_frequency_hz,
    )
    deque(receiver_for(info, settings).run(blocks), maxlen=0)


def warm_up_receiver() -> None:
    capture = busy_sky(96_000, 4.0, 2)
    blocks = list(capture.blocks())
    to_samples(bytes(2), DTYPES["cu8"])
    for loop in Loop:
        receive(capture, [*blocks, Gap(1000), *blocks], Settings(loop=loop))
    capture = burst_sky(250_000, 1.0)
    receive(capture, (block + 1 for block in capture.blocks()), Settings())  # With a DC spike.


def warm_up_navfilter() -> None:
    """A cold start at rest, and a drive with an IMU."""
    from msgspec.structs import replace

    from navfilter.pipeline import Pipeline
    from navfilter.settings import Settings as FilterSettings
    from orbcore.orbits.elements import Catalog
    from simulator.files.scenarios import EXAMPLES, read_scenario
    from simulator.scene import Scene

    runs = {"static": FilterSettings(motion="static"), "drive": FilterSettings(motion="inertial")}
    for name, settings in runs.items():
        scene = Scene(replace(read_scenario(EXAMPLES[name]), duration_s=60.0, output="observables"))
        settings = replace(settings, height_m=scene.rover.site.height_m) if name == "static" else settings
        pipeline = Pipeline(settings, Catalog(scene.published_elements()))
        deque(pipeline.run(scene.observables(), scene.sensors()), maxlen=0)
