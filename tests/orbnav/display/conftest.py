import json
import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest

from orbcore.messages.bridge import BaseStatus, BridgeStatus, LinkStatus
from orbcore.messages.navigation import Diagnostics, Residual, SatelliteEstimate, Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import (
    ChannelStatus,
    ChannelSymbols,
    Constellations,
    Epoch,
    Observable,
    ReceiverStatus,
    Spectrum,
    StreamInfo,
)
from orbcore.timescale import NS_PER_S, parse_time_ns
from tests.conftest import PATIENCE_S
from tests.radios_support import lacking

OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --remote-debugging-pipe"
)


class Browser:
    """One tab of headless Chromium, driven over its DevTools pipe."""

    def __init__(self, program, profile):
        flags = [*OFFLINE.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self._unread, self._session, self._events = b"", {}, []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Runtime", "Log", "Network", "Page"):
            self.call(f"{domain}.enable")

    def close(self):
        with self._process:
            self._process.terminate()

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while "id" not in (message := self._read()):
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def open(self, place, width=1400, height=900):
        self.resize(width, height)
        self._events.clear()
        self.call("Page.navigate", url=place.as_uri() if isinstance(place, Path) else place)
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._read())

    def resize(self, width, height=900):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)

    def value(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(each => each.textContent)")

    def box(self, selector):
        """Scrolls to an element, and gives its x, y, width and height."""
        element = f"document.querySelector({selector!r})"
        return self.value(
            f"{element}.scrollIntoView({{block: 'center'}}); {element}.getBoundingClientRect().toJSON()"
        )

    def drag(self, start, end):
        for kind, (x, y) in (("Pressed", start), ("Moved", end), ("Released", end)):
            self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, button="left", clickCount=1)

    def click(self, selector):
        box = self.box(selector)
        self.drag(*[(box["x"] + 5, box["y"] + 5)] * 2)

    @property
    def overflow_px(self):
        return self.value(
            "document.documentElement.scrollWidth - Math.round(visualViewport.width * visualViewport.scale)"
        )

    @property
    def errors(self):
        """Exceptions, and complaints such as those about a path or the security policy."""
        self.value("0")
        entries = [each["entry"] for each in self._seen("Log.entryAdded")]
        return self._seen("Runtime.exceptionThrown") + [each for each in entries if each["level"] == "error"]

    @property
    def requested(self):
        urls = (each["request"]["url"] for each in self._seen("Network.requestWillBeSent"))
        return {url for url in urls if not url.startswith("data:")}

    def _seen(self, method):
        return [event["params"] for event in self._events if event["method"] == method]


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    if not (program := shutil.which("chromium")):
        lacking("chromium is not on the PATH; run: sudo apt install chromium")
    browser = Browser(program, tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.open("about:blank")  # A dashboard would go on polling.


@pytest.fixture(scope="session")
def markup():
    """A name that would take effect if a page, a metric or a terminal did not treat it as text."""
    return '</script><img src=x onerror="window.ran=1">[/b]\\\x1b[2J\nend'


@pytest.fixture(scope="session")
def messages():
    """Every kind of message, for a rover that drives north at 1 m/s under one satellite, with one base."""

    def generate(seconds=20, name="FM114", base="tower", note="a carrier is jammed"):
        start_ns = parse_time_ns("2025-01-01T12:00:00Z")
        carrier = {"frequency_hz": 137_287_500, "satellite": name}
        yield StreamInfo(
            source=note, start_time_ns=start_ns, sample_rate_hz=96e3, center_frequency_hz=137.28e6
        )
        for second in range(1, seconds + 1):
            now, doppler_hz = {"time_ns": start_ns + second * NS_PER_S}, 1500.0 - 10 * (second % 300)
            signal = {"doppler_hz": doppler_hz, "cn0_dbhz": 48.5}
            yield Epoch(**now, observables=(Observable(**now, **carrier, **signal, doppler_sigma_hz=0.1),))
            yield RadioStatus(**now, device=note, state="streaming", gain_db=40.0, overflows=2)
            channel = ChannelStatus(**carrier, **signal, state="locked", packet_rate_hz=49.0)
            yield ReceiverStatus(
                **now, elapsed_s=second, channels=(channel,), counts={"packets": 49 * second}
            )
            yield Spectrum(
                **now, first_hz=137.24e6, step_hz=1e4, power_db=(-80.0,) * 5 + (-60.0, -80.0, -80.0)
            )
            symbols = ChannelSymbols(**carrier, in_phase=(-1.0, 1.0), quadrature=(0.1, -0.1))
            yield Constellations(**now, channels=(symbols,))
            yield Solution(
                **now,
                lat_deg=33.643 + second / 110_900,
                lon_deg=-117.842,
                height_m=20.0,
                sigma_enu_m=(3.0, 4.0, 1.0),
                mode="differential",
                satellites=(name,),
                bases=(base,),
                flags=(note,),
            )
            vectors = dict.fromkeys(("position_m", "velocity_mps", "sigma_rac_m"), (1.0, 1.0, 1.0))
            estimate = SatelliteEstimate(
                satellite=name,
                source="elements",
                **vectors,
                correction_rac_m=(10.0, -900.0, 30.0),
                clock_drift_mps=0.0,
                azimuth_deg=90.0,
                elevation_deg=45.0,
                predicted_doppler_ppm=doppler_hz / 137.2875,
            )
            residual = Residual(kind="phase", **carrier, value=0.2, sigma=0.1, accepted=second % 10 != 0)
            yield Diagnostics(**now, satellites=(estimate,), residuals=(residual,))
            yield BridgeStatus(
                uptime_s=second,
                bases=(BaseStatus(base=base, age_s=0.4, received=second, lost=3),),
                links=(LinkStatus(link=note, connected=True, received=second, stale=1),),
            )

    return generate
