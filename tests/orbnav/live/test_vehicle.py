import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

import pytest
from msgspec.structs import replace

from navfilter.consumers.nmea import nmea_cycle
from navfilter.consumers.nmea_port import NmeaPort
from navfilter.sensors.connections import Connection
from orbcore.errors import InputError
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import Altitude, GnssFix, ImuSample
from orbcore.messages.transport import Publisher, Subscriber
from orbnav.live.vehicle import MAX_RATE_HZ, SensorGate
from orbnav.supervisor import orbnav_argv
from tests.live_support import running
from tests.orbnav.live.autopilot import ArduPilot, available, on_port
from tests.radios_support import lacking

FIX = Solution(time_ns=0, lat_deg=-33.86, lon_deg=151.21, height_m=40.0, sigma_enu_m=(30.0, 40.0, 10.0))


def fix_now(satellites=2, **changes):
    return replace(FIX, time_ns=time.time_ns(), satellites=("FM109",) * satellites, **changes)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def connected(port):
    try:
        return socket.create_connection(("127.0.0.1", port))
    except ConnectionRefusedError:
        return None


@contextmanager
def gpsd(source_port):
    """The real daemon, kept from the shared memory through which it would set this machine's clock."""
    program = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        lacking("gpsd is not installed; run: sudo apt install gpsd")
    port, private = free_port(), ["unshare", "--ipc", *(["-r"] if os.geteuid() else [])]
    with subprocess.Popen(
        [*private, program, "-Nnb", "-S", str(port), f"tcp://127.0.0.1:{source_port}"]
    ) as daemon:
        try:
            yield port
        finally:
            daemon.kill()


def test_gpsd_takes_a_fix_from_two_satellites_and_loses_it_when_solutions_stop(wait_until):
    port, reports = free_port(), []
    with ExitStack() as stack:
        solutions = stack.enter_context(Publisher("*"))
        stack.enter_context(
            running(orbnav_argv("vehicle", "--nmea-port", port, "--solutions", solutions.address))
        )
        wait_until(lambda: connected(port)).close()
        daemon_port = stack.enter_context(gpsd(port))
        client = stack.enter_context(wait_until(lambda: connected(daemon_port)))
        client.sendall(b'?WATCH={"enable":true,"json":true};\n')
        heard = bytearray()

        def listen(solution, done):
            if solution:
                solutions.send(solution)
            heard.extend(available(client.fileno()))
            reports[:] = map(json.loads, heard.split(b"\n")[:-1])
            return next((each for each in reports if each["class"] == "TPV" and done(each)), None)

        moving = {"velocity_enu_mps": (3.0, 4.0, 0.0)}
        fix = wait_until(
            lambda: listen(fix_now(**moving), lambda tpv: {"speed", "altHAE", "time"} <= set(tpv))
        )
        wait_until(lambda: listen(fix_now(), lambda _: any(each["class"] == "GST" for each in reports)))
        errors = next(each for each in reports if each["class"] == "GST")
        del heard[: heard.rfind(b"\n") + 1]
        wait_until(lambda: listen(None, lambda tpv: tpv["mode"] == 1))
    assert (fix["mode"], fix["lat"], fix["lon"]) == (3, pytest.approx(-33.86), pytest.approx(151.21))
    assert (fix["altHAE"], fix["speed"]) == pytest.approx((40, 5), abs=0.02)
    assert (errors["lat"], errors["lon"], errors["alt"]) == (40, 30, 10)
    assert fix["eph"] >= 2 * FIX.horizontal_sigma_m


def test_fixes_come_from_a_real_gpsd(tmp_path, wait_until):
    port, address = free_port(), f"ipc://{tmp_path}/s"
    with (
        closing(NmeaPort(str(port))) as receiver,
        gpsd(port) as daemon_port,
        running(orbnav_argv("vehicle", "--gpsd", daemon_port, "--publish", address)),
        Subscriber(address, [GnssFix]) as sensors,
    ):
        fix = wait_until(lambda: receiver.send(fix_now(8)) or sensors.receive(0.05))
    assert (fix.lat_deg, fix.lon_deg, fix.height_m) == pytest.approx((-33.86, 151.21, 40), abs=0.02)
    assert abs(fix.time_ns - time.time_ns()) < 300e9


def test_one_serial_port_carries_sensors_in_and_positions_out(tmp_path, wait_until):
    autopilot, address, heard = ArduPilot(), f"ipc://{tmp_path}/s", []
    flags = "--autopilot", "ardupilot", "--max-sigma", 60, "--publish", address
    with (
        on_port(autopilot) as port,
        Publisher("*") as solutions,
        running(
            orbnav_argv("vehicle", "--mavlink", f"{port}:921600", *flags, "--solutions", solutions.address)
        ) as vehicle,
        Subscriber(address, [ImuSample, Altitude, GnssFix]) as sensors,
    ):

        def exchange(**changes):
            solutions.send(fix_now(satellites=6, **changes))
            heard.extend(iter(sensors.receive, None))
            return [text for _, text in autopilot.ground_station]

        wait_until(lambda: exchange() and len(set(map(type, heard))) == 3)
        wait_until(lambda: "orbnav: fix lost, sigma over 60 m" in exchange(sigma_enu_m=(70.0, 0.0, 1.0)))
        assert vehicle.stop() == 0
    assert autopilot.intervals_s["RAW_IMU"] == 0.02
    assert any(
        (each.get_srcSystem(), each.lat, each.gps_id) == (7, -338_600_000, 1) for each in autopilot.fed
    )
    assert {each.lat_deg for each in heard if isinstance(each, GnssFix)} == {1.0}


def test_a_receiver_that_is_plugged_in_late_or_again_is_found(tmp_path, wait_until):
    device, address = tmp_path / "gps", f"ipc://{tmp_path}/s"
    with (
        running(orbnav_argv("vehicle", "--nmea", device, "--publish", address)) as vehicle,
        Subscriber(address, [GnssFix]) as sensors,
    ):
        for turn in (1, 2):
            wait_until(lambda turn=turn: vehicle.said("is down") >= turn)
            ours, theirs = os.openpty()
            device.symlink_to(os.ttyname(theirs))

            def heard(ours=ours, turn=turn):
                available(ours)
                os.write(ours, nmea_cycle(fix_now(8, lat_deg=float(turn))))
                return any(fix.lat_deg == turn for fix in iter(sensors.receive, None))

            wait_until(heard)
            device.unlink()
            os.close(ours)
            os.close(theirs)
        assert vehicle.said("is open") == 2


def test_udp_links_talk_both_ways(wait_until):
    port = free_port(socket.SOCK_DGRAM)
    with (
        closing(Connection(f"udpin:{port}", print)) as server,
        closing(Connection(f"udpout:{port}", print)) as client,
    ):
        assert server.read() == client.read() == b""
        client.write(b"up")
        assert wait_until(server.read) == b"up"
        server.write(b"down")
        assert wait_until(client.read) == b"down"


@pytest.mark.parametrize("address", ["ttyUSB0", "tcp:127.0.0.1", "udpin:127.0.0.1:99999", __file__])
def test_a_mistyped_link_is_refused(address):
    with pytest.raises(InputError, match="give"):
        Connection(address, print)


def test_a_reader_that_stalls_is_dropped_and_holds_up_no_other():
    port = free_port()
    with closing(NmeaPort(str(port))) as server, socket.socket() as stalled, connected(port) as keen:
        with pytest.raises(InputError, match="another port"):
            NmeaPort(str(port))
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", port))
        for second in range(1000):
            server.send(replace(FIX, time_ns=second * 10**9))
            assert keen.recv(4096).count(b"$") == 4
        assert 0 < stalled.makefile("rb").read().count(b"GGA") < 1000


def test_a_flood_is_cut_and_a_silence_is_told():
    said, now_s = [], time.monotonic() // 1 + 1
    gate = SensorGate(["barometer"], said.append)
    flood = (Altitude(time_ns=n // 2, height_m=1.0, sigma_m=1.0) for n in range(5 * MAX_RATE_HZ))
    assert sum(gate.admits(message, now_s) for message in flood) == MAX_RATE_HZ
    for later_s in (5, 11, 12):
        gate.watch(now_s + later_s)
    assert [line.split()[2] for line in said] == ["are", "beyond", "barometer"]
