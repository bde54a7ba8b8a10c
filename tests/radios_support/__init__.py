"""Radios for tests, behind their real libraries. Import the fixtures that a test module needs:

    from tests.radios_support import network, player  # noqa: F401

    device = player.device(samples, speed=1, faults="overflow:2:0.25")
    subprocess.Popen(network.argv(*orbnav_argv("receiver", device, "--rate", 31250, ...)))

Radio libraries broadcast when they look for a device, so whatever opens one runs inside `network`.
"""

import functools
import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from orbcore.errors import InputError
from orbnav.supervisor import orbnav_argv
from receiver.radios.process import driver_version
from tests.conftest import PATIENCE_S

HERE = Path(__file__).parent


def lacking(reason):
    """CI installs every driver, so there a missing one is a failure."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@functools.cache
def require_driver(driver):
    try:
        driver_version(driver)
    except InputError as error:
        lacking(str(error))
    if driver == "uhd" and not any(Path("/usr/lib").glob("*/uhd/modules/libsoapySupport.so")):
        lacking("UHD cannot reach the Soapy module; run: sudo apt install uhd-soapysdr")


class Network:
    """A network namespace that has only loopback. ipc:// addresses reach in and out of it; ports do not."""

    def __init__(self, pid):
        user = ["--user", "--preserve-credentials"] if os.geteuid() else []
        self._root = Path(f"/proc/{pid}/root")
        self._enter = ["nsenter", f"--target={pid}", "--net", *user]

    def argv(self, *command):
        """The command takes the place of nsenter, so signals reach it."""
        return [*self._enter, "--", *map(str, command)]

    def orbnav(self, *arguments, status=0, **options):
        """Like the `orbnav` fixture."""
        argv = self.argv(*orbnav_argv(*arguments))
        result = subprocess.run(argv, capture_output=True, text=True, timeout=PATIENCE_S, **options)
        assert status in (None, result.returncode), (
            f"exit status {result.returncode}: {result.stdout}{result.stderr}"
        )
        return result

    def small_disk(self, folder, size_bytes):
        """Mount one on a folder, out of the machine's sight, and give the path that leads to it."""
        mount = ["mount", "-t", "tmpfs", "-o", f"size={size_bytes}", "tmpfs", folder]
        subprocess.run([*self._enter, "--mount", "--", *mount], check=True)
        return self._root / folder.relative_to("/")

    @contextmanager
    def serve(self, kind, script):
        """Run one of servers.py on loopback, and give its port. `script` has the fields of its Script."""
        argv = self.argv(sys.executable, HERE / "servers.py", kind, json.dumps(script, default=str))
        with subprocess.Popen(argv, stdout=subprocess.PIPE) as server:
            try:
                yield int(server.stdout.readline())
            finally:
                server.kill()


@pytest.fixture(scope="session")
def network():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        lacking("there are no tools for network namespaces; run: sudo apt install util-linux iproute2")
    hold = "ip link set lo up && echo up && exec cat"
    argv = ["unshare", "-rnm" if os.geteuid() else "-nm", "sh", "-c", hold]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if holder.stdout.readline() != b"up\n":
            lacking("this user may not make a network namespace")
        yield Network(holder.pid)


class Player:
    def __init__(self, folder):
        self._folder, self._numbers = folder, itertools.count()

    def device(self, samples, *, through="soapy", **arguments):
        """A radio that plays samples, or a file of cf32, at whatever rate and frequency it is set to.

        `through` is "soapy" or "uhd". At the end of the samples it stalls. Further arguments:

        speed       1 (the default) is real time, and 0 as fast as it is read. Over 10 s of backlog is dropped
        loop        Start again at the end
        faults      KIND:AT_S[:LENGTH_S], in order, joined by "/". overflow and skip (unreported) lose that
                    much. stall, hang and unplug last until it is reopened; at speed 0 they lose it too
        timestamps  exact (the default), none or jumping
        utc_ns      The time of the first sample, which its GPS gives with --time-source gpsdo
        gps_locked  true (the default) or false
        key         The driver's name; as RTLSDR it gives 8-bit samples
        hardware    The hardware's name
        rates       The only rates that it lists, joined by "/". Like an Airspy, it echoes any
        gain_name   The name of its one gain element
        absent      A path; it cannot be opened while that exists
        log         A path; it writes its settings there, and the monotonic time at which it started
        """
        stem = self._folder / str(next(self._numbers))
        if not isinstance(samples, Path):
            np.asarray(samples, np.complex64).tofile(stem)
            samples = stem
        arguments = {"driver": "player", "file": samples, "state": f"{stem}.state", **arguments}
        prefix = {"soapy": "soapy:", "uhd": "uhd:type=soapy,"}[through]
        return prefix + ",".join(f"{key}={value}" for key, value in arguments.items())


def _build(pytestconfig, name, *flags):
    """A shared library from one of the sources here, unless it is cached."""
    source = HERE / f"{name}.cpp"
    module = pytestconfig.cache.mkdir(f"{name}{''.join(flags)}-{source.stat().st_mtime_ns}") / f"lib{name}.so"
    if not module.exists():
        if not (shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir()):
            lacking(f"{source.name} cannot be built; run: sudo apt install g++ libsoapysdr-dev")
        built = module.with_name(f"{os.getpid()}.part")
        subprocess.run(["g++", "-std=c++17", "-shared", "-fPIC", source, *flags, "-o", built], check=True)
        built.replace(module)
    return str(module)


@pytest.fixture(scope="session")
def player(tmp_path_factory, pytestconfig):
    """Names the Soapy module in the environment that children inherit."""
    require_driver("soapy")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", _build(pytestconfig, "player", "-lSoapySDR"))
        yield Player(tmp_path_factory.mktemp("player"))


@pytest.fixture
def dongles(tmp_path, pytestconfig, monkeypatch):
    """`dongles("SERIAL:PRODUCT", ...)` plugs in RTL-SDRs, and gives the file that their settings go to."""
    require_driver("soapy")
    if not any(Path("/usr/lib").glob("*/SoapySDR/modules*/librtlsdrSupport.so")):
        lacking("SoapySDR has no rtlsdr module; run: sudo apt install soapysdr0.8-module-rtlsdr")

    def plug_in(*names, knows_v4=False):
        library = _build(pytestconfig, "rtlsdr", *["-DKNOWS_V4"] * knows_v4)
        (tmp_path / "librtlsdr.so.0").symlink_to(library)
        monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
        monkeypatch.setenv("RTL_DONGLES", ",".join(names))
        monkeypatch.setenv("RTL_LOG", str(tmp_path / "settings"))
        return tmp_path / "settings"

    return plug_in


@pytest.fixture
def step_clock(tmp_path_factory, pytestconfig, monkeypatch):
    """`step_clock(seconds)` puts the system's clock that far from the truth, for every process started."""
    module, path = _build(pytestconfig, "stepped_clock"), tmp_path_factory.mktemp("clock") / "step"
    monkeypatch.setenv("LD_PRELOAD", module)
    monkeypatch.setenv("CLOCK_STEP_FILE", str(path))
    step_s = np.memmap(path, np.int64, "w+", shape=1)
    return step_s.fill
