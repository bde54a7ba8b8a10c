import os
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from orbcore.errors import InputError
from orbcore.orbits import element_cache
from orbcore.orbits.element_cache import fetch_elements, staleness
from orbcore.orbits.elements import Elements, read_elements, write_elements
from orbcore.timescale import NS_PER_DAY

FM114 = Elements("ORBCOMM FM114", 41179, 0, 14.5, 0.0002, 47.0, 10.0, 20.0, 30.0)
IRIDIUM_106 = Elements("IRIDIUM 106", 41917, 0, 14.342, 0.0002, 86.4, 10.0, 20.0, 30.0)
NOT_UPDATED = 403, b"GP data has not updated since your last successful\ndownload of GROUP=orbcomm.", 0


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, missing = self.server.answers.get(self.path) or self.server.answer
        self.server.requests += 1
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + missing))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:

        def offer(days_old):
            write_elements(
                tmp_path / "offer", [replace(FM114, epoch_ns=time.time_ns() - days_old * NS_PER_DAY)]
            )
            server.answer = 200, (tmp_path / "offer").read_bytes(), 0

        server.offer, server.requests, server.url = offer, 0, f"http://127.0.0.1:{server.server_port}/orbcomm"
        server.answers = {}  # For particular paths.
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_update_caches_spares_the_server_and_warns_of_age(tmp_path, server, orbnav):
    def update(*flags, status=0):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return orbnav("elements", "update", "--url", server.url, *flags, status=status, env=environment)

    server.offer(days_old=30)
    assert "Warning" in update().stderr
    cache = tmp_path / "orbnav" / "elements.json"
    assert "30 days old" in staleness(cache, time.time_ns())
    assert "left alone" in update().stdout
    assert server.requests == 1

    server.answer = 403, b"", 0
    refused = update("--force", status=1)
    assert "still holds 1 " in refused.stdout and "answered 403" in refused.stderr
    server.offer(days_old=1)
    assert update("--force").stderr == ""
    assert staleness(cache, time.time_ns()) is None


def test_no_bad_answer_replaces_the_last_good_file(tmp_path, server, monkeypatch):
    path = tmp_path / "elements.json"
    server.offer(days_old=1)
    fetch_elements(server.url, path)
    good, whole = read_elements(path), server.answer[1]
    server.offer(days_old=20)
    monkeypatch.setattr(element_cache, "MAX_DOWNLOAD_BYTES", 5000)
    for answer, message in [
        (server.answer, "older elements"),
        ((200, b"<html>Log in to use this network</html>", 0), "web page"),
        ((200, b"No GP data found", 0), "no orbital elements"),
        ((200, b"", 0), "empty"),
        ((200, whole, 10), "cut short"),
        ((200, whole + b" " * 5000, 0), "sends over"),
    ]:
        server.answer = answer
        with pytest.raises(InputError, match=message):
            fetch_elements(server.url, path)
        assert read_elements(path) == good
    with pytest.raises(InputError, match="not a web address"):
        fetch_elements((tmp_path / "offer").as_uri(), path)


def test_each_signal_is_fetched_and_kept_apart_and_no_news_is_no_error(tmp_path, server, orbnav):
    path, url = tmp_path / "elements.json", server.url.replace("orbcomm", "{group}")

    def offer(*satellites):
        write_elements(tmp_path / "offer", [replace(each, epoch_ns=time.time_ns()) for each in satellites])
        return 200, (tmp_path / "offer").read_bytes(), 0

    def update(*flags, status=0):
        result = orbnav("elements", "update", "--url", url, "--out", path, *flags, status=status)
        return result.stdout + result.stderr, {each.satellite for each in read_elements(path)}

    server.answers = {"/orbcomm": NOT_UPDATED, "/iridium-NEXT": offer(IRIDIUM_106)}
    said, held = update(status=1)
    assert "in two hours" in said and held == {"IRIDIUM 106"}
    server.answers = {"/orbcomm": offer(FM114), "/iridium-NEXT": NOT_UPDATED}
    said, held = update("--force")
    assert "Iridium: The server has nothing newer" in said and held == {"FM114", "IRIDIUM 106"}
    assert update()[0].count("left alone") == 2 and server.requests == 4
    server.answers["/orbcomm"] = offer(replace(FM114, name="ORBCOMM FM108", catalog_number=41187))
    assert update("--force")[1] == {"FM108", "IRIDIUM 106"}  # FM114 is no longer listed.


def test_fresh_elements_of_one_signal_do_not_hide_stale_ones_of_the_other(tmp_path):
    now_ns = 100 * NS_PER_DAY
    fresh = [replace(IRIDIUM_106, catalog_number=number, epoch_ns=now_ns) for number in (1, 2, 3)]
    write_elements(tmp_path / "elements.json", [FM114, *fresh])
    assert "100 days old" in staleness(tmp_path / "elements.json", now_ns)
