import re
from pathlib import Path

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from orbcore.clocks import OSCILLATORS
from orbcore.errors import InputError
from orbnav.config import FILES, in_keys, load_config
from orbnav.config_radios import RadioTable
from orbnav.live.processes import Processes
from receiver.radios.config import RadioConfig

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "hw_configs").glob("*.toml"))
RADIO = '[radio]\ndevice = "soapy:driver=rtlsdr"\n'
SECOND = '[radios.l]\ndevice = "rtl_tcp:127.0.0.1:1234"\nsignal = "iridium"\n'
BASE = f'role = "base"\n{RADIO}[bridge]\n'
KEYS = sorted(
    {
        (table.name, key)
        for file in FILES.values()
        for table in msgspec.structs.fields(file)
        for key in getattr(table.type, "__struct_fields__", ())
    }
    | {("radio", key) for key in RadioConfig.__struct_fields__}
    | {("radios.l", key) for key in RadioTable.__struct_fields__}
)


@pytest.fixture
def load(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "station.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "station.toml")

    return saved


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_loads_and_so_does_every_key_in_its_comments(path, load):
    assert path.stem.endswith(load_config(path).role)
    text = re.sub(r"^listen = .*", "", path.read_text(), flags=re.MULTILINE)
    assert load(re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)).display.dashboard


def test_there_is_an_example_of_each_set_up_in_both_roles():
    assert len(EXAMPLES) == 12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(load, encoding):
    text = f"# Zürich\n{RADIO}gain_db = 20\n".replace("\n", "\r\n")
    assert load(text, encoding).radio.gain_db == 20


def test_a_path_in_a_legacy_code_page_is_refused(load):
    with pytest.raises(InputError, match="garbled; save the file as UTF-8"):
        load(f'{RADIO}[logs]\nfolder = "Zürich"', "cp1252")


def test_keys_become_the_flags_of_each_process(load, tmp_path):
    config = load(f"""{RADIO}
        [receiver]
        loop = "qpsk"
        [navfilter]
        near = [-33.8, 151]
        tle = "orbcomm.tle"
        broadcast = false
        [vehicle]
        mavlink = "udpin:14550"
        autopilot = "px4"
        [messages]
        navfilter = 5556
        sensors = [5557]
        [logs]
        record = true
    """)
    processes = Processes(config, lambda name: f"ipc://{name}")
    receiver, navfilter, vehicle = (
        " ".join(map(str, argv))
        for argv in (
            processes.receiver(Path("d")),
            processes.navfilter(None, config.navfilter),
            processes.vehicle(),
        )
    )
    assert "--loop qpsk" in receiver and "--record d/recording" in receiver
    assert f"--near -33.8,151 --tle {tmp_path}/orbcomm.tle --no-broadcast --solution-rate 5.0" in navfilter
    assert "--sensors ipc://vehicle --sensors tcp://127.0.0.1:5557" in navfilter
    assert "--autopilot px4" in vehicle and "--solutions tcp://127.0.0.1:5556" in vehicle
    assert "bridge" not in processes.addresses
    assert config.logs.folder == tmp_path / "runs" / "live"


def test_each_radio_has_a_receiver_and_its_own_settings(load):
    named = RADIO.replace("[radio]", "[radios.vhf]") + 'clock = "ocxo"\n'
    config = load(f"{named}{SECOND}lever_arm = [1, 0, 0]\npublish = 5560\n[navfilter]\nplatform = 'car'")
    processes = Processes(config, lambda name: f"ipc://{name}")
    assert processes.receiver(None, "l")[1] == "rtl_tcp:127.0.0.1:1234"
    assert processes.navfilter(None, config.navfilter)[1:3] == ["ipc://receiver", "l=tcp://127.0.0.1:5560"]
    settings = config.navfilter.settings()
    first, second = settings.radios
    assert (first.name, first.clock, settings.platform) == ("", OSCILLATORS["ocxo"], "car")
    assert (second.name, second.lever_arm_m) == ("l", (1, 0, 0))

    base = load(f"{BASE}listen = 5600\nposition = [1, 2, 3]\n{SECOND}position = [1, 2, 4]")
    argv = Processes(base, lambda name: f"ipc://{name}").bridge()
    assert argv[-3:] == ["l=ipc://receiver-2", "--radio-position", "l=1.0,2.0,4.0"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RADIO + SECOND + "gain = 3", r"in \[radios.l\]: unknown key 'gain'; did you mean gain_db"),
        (RADIO + SECOND + "position = [1, 2, 3]", "give lever_arm instead"),
        (RADIO + SECOND.replace(".l", '."../up"'), "name a radio with"),
        (RADIO + SECOND.replace(".l", ".radio1"), "stands for the first radio"),
        (RADIO + RADIO.replace("radio]", "radios.l]"), "could be the same device"),
        (RADIO.replace("radio]", "radios]"), r"head each one \[radios.NAME\]"),
        (RADIO + '[navfilter]\nodometer = "wheels.csv"', "mavlink_sensors"),
        (RADIO + "gain = 3", "unknown key 'gain' in radio; did you mean gain_db"),
        (RADIO + "[navfilter]\nTime-Sigma = 3", "did you mean time_sigma"),
        (RADIO + "[navfliter]", "did you mean navfilter"),
        (RADIO + "static = true", r"belongs in \[navfilter\]"),
        (RADIO + 'role = "base"', "belongs at the top"),
        (RADIO + '[navfilter]\nclock = "atomic"', "use tcxo, ocxo"),
        (RADIO + "[navfilter]\nnear = [1]", "near is '1'; give LAT,LON"),
        (RADIO + "gain_db = 3,5", "line 3.*with a point"),
        (RADIO + "antenna = \u201cRX2\u201d", "straight quotes"),
        (RADIO + "agc = True", "true or false"),
        (RADIO + "gain_db = nan", "finite"),
        (RADIO + "gain_db = 500", "gain_db cannot be 500"),
        (RADIO + '[vehicle]\nautopilot = "px4"', "add mavlink"),
        (
            RADIO + '[vehicle]\nmavlink = "udpin:1"\nautopilot = "ardupilot"\n[navfilter]\nsolution_rate = 1',
            "5 pos",
        ),
        ("version = 2\n" + RADIO, "version; use 1"),
        ('role = "boss"\n' + RADIO, "use (rover, base|base, rover)"),
        ("[logs]", "Give `radio`"),
        (BASE + "listen = 5600", "no position"),
        (BASE + "position = [1, 2, 3]", "no rover can reach"),
        (BASE + "listen = 5600\nposition = [151, -33, 3]", "cannot be at 151,-33,3"),
        (BASE + "[navfilter]", "runs no navfilter"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("a." * 400_000 + "a = 1", "nested too deeply", id="dotted"),
        pytest.param("# x\n" * 300_000, "over 1 MiB", id="large"),
    ],
)
def test_a_mistake_is_named_with_its_cure(load, text, message):
    with pytest.raises(InputError, match=rf"station\.toml.*{message}"):
        load(text)


def test_a_process_speaks_of_keys_but_other_programs_keep_their_flags():
    said = "lower --rate or --imu-rate; see `SoapySDRUtil --find`, or run: pip install --upgrade x"
    assert in_keys(said) == said.replace("--rate", "sample_rate_hz").replace("--imu-rate", "imu_rate")


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(KEYS),
    st.sampled_from(
        ["true", "0", "-1", "1e300", "9" * 400, '""', '"~nobody-here/x"', "[]", "[[1]]", "{}", "2020-01-01"]
    ),
)
def test_any_value_of_any_key_loads_or_is_refused_in_one_line(load, place, value):
    table, key = place
    try:
        heading = {"radio": "", "radios.l": SECOND}.get(table, f"[{table}]")
        config = load(f"{RADIO}{heading}\n{key} = {value}\n")
    except InputError as error:
        assert "\n" not in str(error) and "station.toml" in str(error)
    else:
        assert config.role == "rover"
