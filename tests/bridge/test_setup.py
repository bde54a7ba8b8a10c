"""Keys, configuration, and what is refused before any socket opens."""

import stat
from pathlib import Path

import msgspec
import pytest
import zmq.auth
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.config import BaseConfig, Peer, RoverConfig, base_arguments, rover_arguments
from bridge.keys import make_key_pair, make_serial_key, read_allow_list, read_key_pair, read_serial_key
from bridge.service import Bridge
from orbcore.errors import InputError


@pytest.fixture
def keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_key_pair(Path("roof"))
    make_serial_key(Path("roof"))
    Path("empty").mkdir()


def test_keygen_makes_certificates_that_are_private_and_never_replaced(orbnav, tmp_path):
    orbnav("keygen", tmp_path / "keys" / "roof")
    secret = tmp_path / "keys" / "roof.key_secret"
    pair = read_key_pair(secret)
    assert pair == zmq.auth.load_certificate(secret)
    assert read_allow_list([secret.parent]) == {pair[0]}
    assert pair[1].decode() not in secret.with_suffix(".key").read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="never replaced"):
        make_key_pair(secret.with_suffix(""))
    assert read_key_pair(secret) == pair


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_keys_survive_an_editor(keys, encoding):
    before = read_key_pair("roof.key_secret"), read_serial_key("roof.serial_key")
    for path in Path().glob("roof.*"):
        path.write_text(path.read_text().replace("\n", " \r\n"), encoding)
    assert (read_key_pair("roof.key_secret"), read_serial_key("roof.serial_key")) == before


@pytest.fixture(scope="module")
def secret(tmp_path_factory):
    return make_key_pair(tmp_path_factory.mktemp("keys") / "roof")[1]


@settings(max_examples=100)
@given(st.integers(0, 130), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_key_is_refused_or_is_the_same_key(secret, from_end, damage, lost):
    whole, damaged = secret.read_bytes(), secret.with_name("damaged")
    at = len(whole) - from_end
    damaged.write_bytes(whole[:at] + damage + whole[at + lost :])
    try:
        public, private = read_key_pair(damaged)
    except InputError as error:
        assert "damaged" in str(error) and "\n" not in str(error)
    else:  # The curve ignores a few of a secret's bits.
        assert public == zmq.curve_public(private) == read_key_pair(secret)[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"listen": "5600", "key": "roof.key_secret"}, "needs --key and an allow-list"),
        ({"listen": "5600", "allow": ["roof.key"]}, "needs this machine's own key"),
        ({"listen": "5600", "allow": ["empty"], "key": "roof.key_secret"}, "holds no .key file"),
        ({"listen": "5600", "allow": ["roof.key"], "key": "roof.key"}, "holds no secret-key"),
        ({"listen": "ipc://here"}, "not an address for a link"),
        ({"connect": [{"address": "5600"}], "key": "roof.key_secret"}, "its public key as ADDRESS=FILE"),
        ({"connect": [{"address": "5600", "key": "roof.key"}]}, "will ask for this machine's key"),
        ({"serial": ["radio"], "serial_key": "roof.key"}, "keygen --serial"),
        ({"serial": ["radio"], "baud": 0}, "--baud is 0"),
        ({"serial": ["radio"], "max_delay_s": 0}, "--max-delay is 0"),
    ],
)
def test_a_link_that_cannot_work_is_refused(keys, monkeypatch, table, message):
    monkeypatch.delattr(zmq, "Context")
    with pytest.raises(InputError, match=message):
        Bridge.rover(msgspec.convert(table, RoverConfig))


@pytest.mark.parametrize(
    "address", ["tcp://0.0.0.0:5600", "tcp://*:5600", "tcp://[::]:5600", "base.invalid:5600"]
)
def test_off_loopback_it_takes_keys_or_an_explicit_opt_out(monkeypatch, address):
    class WouldOpen(Exception):
        pass

    def context():
        raise WouldOpen

    monkeypatch.setattr(zmq, "Context", context)  # So no socket is ever made.
    for links in ({"listen": address}, {"connect": (Peer(address),)}):
        with pytest.raises(InputError, match="--insecure"):
            Bridge.rover(RoverConfig(**links))
        with pytest.raises(WouldOpen):
            Bridge.rover(RoverConfig(**links, insecure=True))


def test_a_table_becomes_arguments_with_its_files_beside_it():
    table = b"""
    name = "roof"
    position = [-33.5, 151, 20]
    position_sigma_m = 0.1
    key = "roof.key_secret"
    connect = [{ address = 5600, key = "/keys/relay.key" }]
    serial = ["/dev/radio"]
    """
    argv = base_arguments(msgspec.toml.decode(table, type=BaseConfig), "ipc://r", folder=Path("/etc"))
    assert " ".join(argv) == (
        "bridge base --key /etc/roof.key_secret --connect 5600=/keys/relay.key --serial /dev/radio "
        "--name roof --position -33.5,151.0,20.0 --position-sigma 0.1 ipc://r"
    )
    assert " ".join(rover_arguments(RoverConfig(insecure=True), "1")) == "bridge rover --publish 1 --insecure"
    with pytest.raises(msgspec.ValidationError, match="unknown field `name`"):
        msgspec.toml.decode(b'name = "roof"', type=RoverConfig)
