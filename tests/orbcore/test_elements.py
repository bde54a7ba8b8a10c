import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from orbcore.errors import InputError
from orbcore.frames import ecef_from_teme
from orbcore.orbits.elements import ORBCOMM_NAMES, Catalog, read_elements, write_elements
from orbcore.timescale import NS_PER_DAY, julian_date, parse_time_ns

# Made up, under FM114's catalogue number.
FIRST = fix_checksum("1 41179U 15081A   25001.50000000  .00000100  00000-0  12345-3 0  999")
SECOND = fix_checksum("2 41179  47.0000 100.0000 0002000  30.0000 200.0000 14.55000000 1000")
OMM = {
    "OBJECT_NAME": "ORBCOMM FM114",
    "EPOCH": "2025-01-01T12:00:00.000000",
    "MEAN_MOTION": 14.55,
    "ECCENTRICITY": 0.0002,
    "INCLINATION": 47,
    "RA_OF_ASC_NODE": 100,
    "ARG_OF_PERICENTER": 30,
    "MEAN_ANOMALY": 200,
    "NORAD_CAT_ID": 41179,
    "BSTAR": 0.00012345,
}
EPOCH_NS = parse_time_ns(OMM["EPOCH"])
TAGS = "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
FORMS = {
    "named": f"ORBCOMM FM114 [+]   \r\n{FIRST}\r\n{SECOND}\r\n",
    "nameless": f"{FIRST}\n{SECOND}",
    "three-line": f"# saved today\n\n0 ORBCOMM FM 114\n  {FIRST}\n\n  {SECOND}\n",
    "json": json.dumps([OMM]),
    "json of strings": json.dumps({key: str(value) for key, value in OMM.items()}),
    "kvn": "CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n"
    + "".join(f"{key:20}= {value}\n" for key, value in OMM.items()),
    "kvn with units": "".join(f"{key}={value}\n" for key, value in OMM.items())
    .replace("14.55", "14.55 [rev/day]")
    .replace("01-01T", "001T"),
    "tle in json": json.dumps(
        [{"tle0": "0 ORBCOMM FM114", "tle2": SECOND, "tle1": FIRST, "updated": "2025"}]
    ),
    "wrapped tle": json.dumps({"total": 1, "view": {"a": 1}, "member": [{"line1": FIRST, "line2": SECOND}]}),
    "tle as one string": json.dumps({"info": {"satid": 41179}, "tle": f"{FIRST}\r\n{SECOND}"}),
    "list of lines": json.dumps(["ORBCOMM FM114", FIRST, SECOND]),
    "csv": ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
    "xml": f'<?xml version="1.0" encoding="UTF-8"?><ndm xmlns="urn:x"><segment>{TAGS}</segment></ndm>',
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "elements").write_bytes(text.encode(encoding))
        return read_elements(tmp_path / "elements")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_orbit_that_sgp4_reads(read, form, encoding):
    (elements,) = read(FORMS[form], encoding)
    assert (elements.satellite, elements.catalog_number, elements.epoch_ns) == ("FM114", 41179, EPOCH_NS)
    offsets_s = np.array([-1e5, 0.0, 2e5])
    _, position, velocity = Satrec.twoline2rv(FIRST, SECOND).sgp4_array(*julian_date(EPOCH_NS, offsets_s))
    expected = ecef_from_teme(1e3 * np.hstack([position, velocity]), EPOCH_NS, offsets_s)
    assert np.abs(elements.states_ecef(EPOCH_NS, offsets_s) - expected).max() < 0.01


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(FORMS.values())), st.integers(0, 400), st.text('09.-e,"<>[]{}&\n x', max_size=4))
def test_damage_gives_elements_or_an_error_of_one_line(read, text, at, damage):
    at %= len(text)
    try:
        sets = read(text[:at] + damage + text[at + 1 :])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert [each.states_ecef(EPOCH_NS).shape for each in sets] == [(1, 6)]


def test_large_catalogue_numbers(read):
    alpha5 = "\n".join(fix_checksum(line.replace("41179", "E8493")) for line in (FIRST, SECOND))
    catalog = Catalog(read(alpha5) + read(json.dumps(OMM | {"NORAD_CAT_ID": 799_500_001})))
    assert catalog.find("E8493", 0) is catalog.find("148493", 0) is not None
    assert np.isfinite(catalog.find("799500001", 0).states_ecef(EPOCH_NS)).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("<ndm>" + "<segment>" * 50_000 + "</segment>" * 50_000 + "</ndm>", "nested", id="deep"),
        (f"{FIRST}\n{SECOND.replace('47.0', '48.0')}", "line 2: the TLE checksum"),
        (f"{FIRST}\n{SECOND.replace('47.0', '47.O')}", "line 2: not in the 69 fixed columns"),
        (f"{' '.join(FIRST.split())}\n{SECOND}", "line 1: not in the 69 fixed columns"),
        (f"{FIRST}\n{SECOND[:50]}", "line 2: not in the 69 fixed columns"),
        (f"{FIRST}\n{SECOND}\n" + f"{FIRST}\n{SECOND}".replace(" ", "\t"), "line 3: not in the 69"),
        (f"{FIRST}\n{SECOND}\n> {FIRST}\n> {SECOND}", "line 3: not in the 69"),
        (f"{FIRST}\n{SECOND}\n{FIRST[:12]}", "line 3: not in the 69"),
        (json.dumps([{"line1": FIRST, "line2": SECOND}, {"line1": FIRST}]), "record 2 .* the other line"),
        (json.dumps(OMM | {"TIME_SYSTEM": "GPS"}), "TIME_SYSTEM is GPS"),
        (json.dumps(OMM | {"OBJECT_NAME": "\ud800"}), "garbled"),
        (f"NAME\n{FIRST}\n", "line 2: the other line"),
        (f"NAME\n{SECOND}\n", "line 2: the other line"),
        (f"{FIRST}\n{fix_checksum(SECOND.replace('41179', '41180'))}", "line 1: the other line"),
        (f"NAM\ufffd\n{FIRST}\n{SECOND}", "garbled"),
        ("No GP data found", "no orbital elements"),
        ("[]", "no orbital elements"),
        ("<!DOCTYPE html><html></html>", "web page"),
        (FORMS["xml"][:-9], "not valid XML"),
        (FORMS["json"][:-9], "not valid JSON"),
        (json.dumps(OMM | {"BSTAR": None}), "record 1: no BSTAR"),
        (json.dumps(OMM | {"EPOCH": "noon"}), "EPOCH 'noon' is not a time"),
        (json.dumps(OMM | {"ECCENTRICITY": 2000}), "impossible"),
        (json.dumps(OMM | {"EPHEMERIS_TYPE": 4}), "SGP4-XP"),
    ],
)
def test_bad_files_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_find_takes_any_spelling_and_the_nearest_epoch(read):
    (old,) = read(FORMS["named"])
    new = replace(old, name="41179", epoch_ns=EPOCH_NS + 2 * NS_PER_DAY)
    sixth = replace(old, name="ORBCOMM FM 6", catalog_number=1)
    other = replace(old, name="GLOBALSTAR FM15 [+]", catalog_number=2)
    catalog = Catalog([old, new, sixth, other])
    for name in ("FM114", "fm 114", "ORBCOMM FM114 [+]", "41179", "041179"):
        assert (catalog.find(name, EPOCH_NS), catalog.find(name, new.epoch_ns - 1)) == (old, new)
    assert catalog.find("FM06", 0) is sixth
    assert catalog.find("Globalstar-FM15", 0) is other
    assert [catalog.find(name, 0) for name in ("FM15", "FM11", "114", "")] == [None] * 4
    assert list(catalog) == [old, new, sixth, other]
    assert catalog.at(new.epoch_ns) == [new, sixth, other]


def test_a_decayed_orbit_is_nan(read):
    falling = replace(read(FORMS["json"])[0], bstar=0.5, mean_motion_revs_per_day=16.0)
    assert np.isnan(falling.states_ecef(EPOCH_NS, [0, 3e5])).all(axis=1).tolist() == [False, True]


def test_elements_survive_saving_and_other_processes(read, tmp_path):
    elements = read(FORMS["named"])
    elements[0].states_ecef(EPOCH_NS)
    write_elements(tmp_path / "saved.json", elements)
    assert read_elements(tmp_path / "saved.json") == pickle.loads(pickle.dumps(elements)) == elements


def test_real_files_agree_with_the_catalogue_numbers(shared_data):
    for path in (each for each in (shared_data / "elements").iterdir() if each.suffix != ".xz"):
        for elements in read_elements(path):
            if elements.name.startswith("ORBCOMM FM"):
                assert ORBCOMM_NAMES[elements.catalog_number] == elements.name.split()[1]


def test_real_elements_lie_near_the_state_that_fm114_broadcast(shared_data):
    time_ns = parse_time_ns("2019-03-08T19:04:53Z")
    elements = Catalog(read_elements(shared_data / "elements/orbcomm-2019-03-08.tle")).find("FM114", time_ns)
    assert np.linalg.norm(elements.states_ecef(time_ns)[0, :3] - (-2210746, -4515119, 4989279)) < 4000
