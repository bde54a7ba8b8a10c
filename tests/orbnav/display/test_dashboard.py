import http.client
import json
import re
import socket
from contextlib import ExitStack, closing, contextmanager, suppress
from urllib.parse import urlsplit

import pytest

from orbcore.errors import InputError
from orbcore.frames import azimuth_elevation_deg, ecef_from_geodetic
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.orbits.elements import Elements, write_elements
from orbcore.timescale import NS_PER_DAY, NS_PER_S, parse_time_ns
from orbnav.display.live import Display
from orbnav.display.options import DisplayOptions
from orbnav.display.server import MAX_CLIENTS

OPTIONS = DisplayOptions(quiet=True, dashboard=True, dashboard_port=0, dashboard_names=("Rover.example",))
PLOTS = {"Sky", "Track", "Spectrum", "Waterfall", "Constellation", "Doppler", "C/N0", "Uncertainty"}


@contextmanager
def serving(messages, title="rover", **more):
    with Display(OPTIONS, title, **more) as display:
        for message in messages:
            display.take(message)
        yield display


def fetch(display, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(display.url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def samples(display):
    lines = fetch(display, "/metrics")[1].removesuffix("\n").split("\n")
    label = r'\w+="([^"\\\n]|\\["\\n])*"'
    assert all(
        re.fullmatch(rf"# (HELP|TYPE) \w+ .+|\w+({{{label}(,{label})*}})? [-+.\de]+", line) for line in lines
    )
    return {name: float(value) for line in lines if line[0] != "#" for name, value in [line.rsplit(" ", 1)]}


def test_the_page_draws_everything_follows_the_run_and_says_when_it_ends(browser, messages, wait_until):
    with serving([]) as display:
        browser.open(display.url)
        assert wait_until(lambda: browser.texts(".tile strong")) == ["No fix yet"]
        for message in messages():
            display.take(message)
        wait_until(lambda: "33.643180 N, 117.842000 W" in browser.texts(".tile strong"))
        wait_until(lambda: set(browser.texts(".card:has(.mark, image) h3")) == PLOTS)
        assert browser.texts(".card:has(table) h3") == ["Channels", "Radio", "Bases", "Links"]
        assert browser.texts("[data-title=Bases] td") == ["tower", "yes", "0.4 s", "20", "3", "0"]

        sky = browser.value(
            "['.horizon', '[aria-label=Sky] .marker'].map(each => document.querySelector(each).getBBox())"
            ".map(box => [box.x + box.width / 2, box.y + box.height / 2, box.width / 2])"
        )
        (x, y, radius), (marker_x, marker_y, _) = sky
        assert (marker_x, marker_y) == pytest.approx((x + radius / 2, y), abs=1)  # East, and half-way up.

        browser.open(display.url, width=360)
        wait_until(lambda: browser.texts(".mark"))
        assert browser.overflow_px <= 0
        assert browser.box("[data-title=Channels] table")["right"] <= browser.box(".scroll")["right"]
        assert browser.errors == []
        assert browser.requested == {display.url, display.url + "page.json"}
    wait_until(lambda: "the run has ended" in browser.texts("#alert")[0])
    assert browser.texts(".mark")


def test_names_stay_text_on_the_page(browser, messages, markup, wait_until):
    with serving(messages(name=markup, base=markup, note=markup), markup) as display:
        browser.open(display.url, width=360)
        assert wait_until(lambda: browser.texts(".notices li")) == [markup]
        for place in ("td", "button span", "svg .label"):
            assert markup in browser.texts(place)
        assert browser.value("[document.images.length, window.ran]") == [0, None]
        assert browser.overflow_px <= 0
        assert browser.errors == []


def test_metrics_tell_the_health_and_escape_names(messages, markup):
    with serving(messages(base=markup)) as display:
        found = samples(display)
    escaped = r"</script><img src=x onerror=\"window.ran=1\">[/b]\\?[2J?end"
    expected = {
        'orbnav_carrier_cn0_dbhz{satellite="FM114",frequency_hz="137287500"}': 48.5,
        'orbnav_receiver_events_total{kind="packets"}': 980,
        'orbnav_fix_sigma_meters{axis="horizontal"}': 5,
        "orbnav_radio_overflows_total": 2,
        f'orbnav_base_age_seconds{{base="{escaped}"}}': 0.4,
        f'orbnav_base_packets_total{{base="{escaped}",fate="lost"}}': 3,
    }
    assert {name: found[name] for name in expected} == expected


def test_it_is_read_only_on_loopback_and_answers_to_its_own_names():
    with serving([]) as display:
        assert display.url.startswith("http://127.0.0.1:")
        for host in ("localhost:8137", "127.0.0.1", "[::1]:80", "rover.EXAMPLE."):
            assert fetch(display, "/page.json", Host=host)[0] == 200
        for host in ("other.example", "127.0.0.1.other.example", "localhost.example:80", "[", ""):
            assert fetch(display, "/page.json", Host=host)[0] == 403
        assert fetch(display, "/", "POST")[0] == 501
        assert fetch(display, "/page.js")[0] == 404


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        display = Display(DisplayOptions(dashboard=True, dashboard_port=taken.getsockname()[1]), "rover")
        with pytest.raises(InputError, match="in use; choose another --dashboard-port"), display:
            pass


def test_stalled_browsers_hold_up_neither_the_run_nor_its_end(messages, wait_until):
    def answers():
        with suppress(OSError):
            return samples(display)

    with ExitStack() as left_open, serving(messages()) as display, ExitStack() as stalled:
        address = "127.0.0.1", urlsplit(display.url).port
        for stack in [left_open] + [stalled] * MAX_CLIENTS:
            stack.enter_context(socket.create_connection(address)).sendall(b"GET /page.json HT")
        for message in messages(100):
            display.take(message)
        stalled.close()
        assert wait_until(answers)["orbnav_elapsed_seconds"] == 100


def test_the_page_holds_only_the_last_minutes(messages):
    with serving(messages(1500)) as display:
        page = json.loads(fetch(display, "/page.json")[1])
    panels = {panel["title"]: panel for section in page["sections"] for panel in section["panels"]}
    (times_s,) = (series["x"] for series in panels["C/N0"]["series"])
    assert times_s[-1] - times_s[0] == pytest.approx(900, abs=10)


@pytest.mark.parametrize("age_days", [0, 100])
def test_elements_and_a_site_give_the_next_pass(tmp_path, wait_until, age_days):
    now_ns, site = parse_time_ns("2025-01-01T12:00:00Z"), (33.6, -117.8, 20.0)
    elements = Elements("FM114", 41179, now_ns - age_days * NS_PER_DAY, 14.55, 0.001, 47.0, 100.0, 0.0, 0.0)
    write_elements(tmp_path / "elements.json", [elements])
    stream = StreamInfo(source="", start_time_ns=now_ns, sample_rate_hz=1, center_frequency_hz=1)
    more = {"elements": [tmp_path / "elements.json"], "site_geodetic": site, "navigates": False}
    with serving([stream, Epoch(time_ns=now_ns)], **more) as display:
        wait_until(lambda: display.status.forecast)
        (tile,) = json.loads(fetch(display, "/page.json")[1])["tiles"]
        rise_s = samples(display).get("orbnav_next_pass_timestamp_seconds")
    if age_days:
        assert (tile["value"], rise_s) == ("Unknown", None)
        return
    position_m = elements.states_ecef(int(rise_s) * NS_PER_S)[0, :3]
    azimuth_deg, elevation_deg = azimuth_elevation_deg(ecef_from_geodetic(*site), position_m)
    assert elevation_deg == pytest.approx(5, abs=0.1)
    assert re.match(rf"FM114 at \d\d:\d\d UTC, azimuth {azimuth_deg:.0f}", tile["detail"])
