"""Stand-ins for rtl_tcp and for a Pluto's iiod, which play a file over and over in real time."""

import json
import socketserver
import struct
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Script:
    """Times count from the first sample that is sent."""

    file: str
    rate_hz: float
    log: str  # Each setting is appended as a line of NAME=VALUE.
    lose_at_s: float = 1e9
    lose_s: float = 0.3
    stall_at_s: float = 1e9  # Until the client opens it again.
    lowest_hz: float = 70e6


class Sky:
    """It goes on while nobody listens."""

    def __init__(self, script, sample_bytes):
        self.script, self._sample_bytes = script, sample_bytes
        self._data = Path(script.file).read_bytes()
        self._started_s = None
        self.time_s = 0.0

    def tune_in(self):
        self._started_s = self._started_s or time.monotonic()
        self.time_s = time.monotonic() - self._started_s

    def take(self, size):
        script = self.script
        if self.time_s >= script.stall_at_s:
            script.stall_at_s = 1e9
            threading.Event().wait()
        if self.time_s >= script.lose_at_s:
            script.lose_at_s, self.time_s = 1e9, self.time_s + script.lose_s
        first = round(self.time_s * script.rate_hz) * self._sample_bytes % len(self._data)
        self.time_s += size / self._sample_bytes / script.rate_hz
        time.sleep(max(self._started_s + self.time_s - time.monotonic(), 0))
        data = self._data[first : first + size]
        return data + self._data[: size - len(data)]

    def note(self, name, value):
        with Path(self.script.log).open("a") as log:
            log.write(f"{name}={value}\n")


class RtlTcp(socketserver.StreamRequestHandler):
    sample_bytes = 2

    def handle(self):
        sky = self.server.sky
        threading.Thread(target=self._take_commands, daemon=True).start()
        with suppress(OSError):
            self.wfile.write(
                struct.pack(">4sII", b"RTL0", 5, 29) + b"\xff" * 2000
            )  # Before the settings apply.
            sky.tune_in()
            while True:
                data = sky.take(16_384)
                self.wfile.write(data[:1001])  # TCP may split a sample.
                time.sleep(0.002)
                self.wfile.write(data[1001:])

    def _take_commands(self):
        with suppress(OSError, ValueError, struct.error):
            while True:
                self.server.sky.note(*struct.unpack(">Bi", self.rfile.read(5)))


def _channel(name, kind, attributes="", index=None):
    scan = "" if index is None else f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0"/>'
    listed = "".join(f'<attribute name="{each}" filename="{each}"/>' for each in attributes.split())
    return f'<channel id="{name}" type="{kind}">{scan}{listed}</channel>'


_RECEIVE = (
    "sampling_frequency rf_bandwidth gain_control_mode hardwaregain rf_port_select rf_port_select_available"
)
_CONTEXT = f"""<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device | context-attribute)*><!ELEMENT context-attribute EMPTY>
<!ELEMENT device (channel | attribute | debug-attribute)*><!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY><!ELEMENT debug-attribute EMPTY>
<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED filename CDATA #IMPLIED>
<!ATTLIST debug-attribute name CDATA #REQUIRED>]>
<context name="network" description="stand-in"><context-attribute name="hw_model" value="Stand-in Pluto"/>
<device id="iio:device0" name="ad9361-phy">{_channel("voltage0", "input", _RECEIVE)}
{_channel("altvoltage0", "output", "frequency")}{_channel("out", "input", "voltage_filter_fir_en")}
<attribute name="filter_fir_config"/><attribute name="tx_path_rates"/></device>
<device id="iio:device1" name="cf-ad9361-dds-core-lpc">
{_channel("voltage0", "output", index=0)}{_channel("voltage1", "output", index=1)}</device>
<device id="iio:device2" name="cf-ad9361-lpc">
{_channel("voltage0", "input", index=0)}{_channel("voltage1", "input", index=1)}
<debug-attribute name="direct_reg_access"/></device></context>"""


class Iiod(socketserver.StreamRequestHandler):
    """The text protocol of libiio 0.x. A client has one connection for settings, and one for samples."""

    sample_bytes = 4
    disable_nagle_algorithm = True
    values = {  # noqa: RUF012
        "sampling_frequency": "30720000",
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "rf_port_select": "A_BALANCED",
        "rf_port_select_available": "A_BALANCED B_BALANCED",
        "voltage_filter_fir_en": "0",
        "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:3840000",
        "direct_reg_access": "0x4",
        "buffers": 4,
    }

    def handle(self):
        with suppress(OSError):
            for line in self.rfile:
                if words := line.decode().split():
                    getattr(self, f"_{words[0].lower()}", lambda *_: self._reply(-22))(*words[1:])

    def _reply(self, code, data=b""):
        self.wfile.write(f"{code}\n".encode() + data)

    def _text(self, text):
        self._reply(len(text), text.encode() + b"\n")

    def _version(self):
        self._reply("0.24.standin")

    def _print(self):
        self._text(_CONTEXT)

    def _timeout(self, *_):
        self._reply(0)

    _close = _exit = _timeout

    def _set(self, _device, _name, count):
        self.values["buffers"] = int(count)
        self._reply(0)

    def _open(self, *_):
        self.server.sky.tune_in()
        self._flagged = False
        self._reply(0)

    def _read(self, *words):
        self._text(self.values[words[-1]] + "\0")

    def _write(self, *words):
        name, value = words[-2], self.rfile.read(int(words[-1])).decode().rstrip("\0")
        if name == "frequency" and float(value) < self.server.sky.script.lowest_hz:
            return self._reply(-22)
        if name == "direct_reg_access":
            address, *written = (int(each, 0) for each in value.split())
            if address == 0x80000088 and written and written[0] & 4:
                self.values[name] = "0x0"
        elif name != "filter_fir_config":
            self.values[name] = value
            self.server.sky.note(name, value)
        return self._reply(words[-1])

    def _readbuf(self, _device, size):
        sky, size = self.server.sky, int(size)
        # The flag goes up while the full kernel buffers from before the loss are still to be read.
        queued_s = self.values["buffers"] * size / self.sample_bytes / sky.script.rate_hz
        data = sky.take(size)
        if (
            sky.time_s + queued_s > sky.script.lose_at_s + queued_s / self.values["buffers"]
            and not self._flagged
        ):
            self._flagged, self.values["direct_reg_access"] = True, "0x4"
        self._reply(size, b"00000003\n" + data)


if __name__ == "__main__":
    handler = {"rtl_tcp": RtlTcp, "iiod": Iiod}[sys.argv[1]]
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        server.sky = Sky(Script(**json.loads(sys.argv[2])), handler.sample_bytes)
        print(server.server_address[1], flush=True)
        server.serve_forever()
