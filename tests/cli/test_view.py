"""`listen --view`: as a real process on the small install, with real sockets and a real browser."""

import http.client
import json
import re
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from support import device_command, environment, free_port, run, talking, wait_for

from vaessl.cli.view import MAX_CLIENTS, Event, Events, serving
from vaessl.core.presets import ARRAYS
from vaessl.io.arrays import array_file

RING = ARRAYS["respeaker-4-hat"]
MARKUP = "<img src=x onerror=alert(1)><b>.csv"
TWO = talking(RING, 3, (120, 0, 3), (-30, 1, 3))


def raw(audio):
    return (audio * 2**15).astype("<i2").tobytes()


@contextmanager
def listening(*options):
    """The process, its port, and the lines that it has printed so far."""
    Path(MARKUP).write_bytes(array_file(RING))
    arguments = ["listen", "pretrained", "-", "--rate", "16000", "--json", "--view", "0"]
    with (
        Path("out.log").open("w") as output,
        Path("errors.log").open("w") as errors,
        subprocess.Popen(
            [*device_command(), *arguments, "--array", MARKUP, *options],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=errors,
            env=environment(),
            bufsize=0,
        ) as process,
    ):
        said = wait_for(lambda: re.search(r"127.0.0.1:(\d+)/", Path("errors.log").read_text()))
        yield process, int(said[1]), lambda: Path("out.log").read_text().splitlines()


@contextmanager
def get(port, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            yield response


def data_of(response):
    return re.findall(r"^data: (.*)$", response.read().decode(), re.MULTILINE)


def test_the_events_are_the_json_lines_and_a_client_may_leave_or_take_up_again():
    with listening("--sources", "2") as (process, port, printed), get(port, "/events") as whole:
        with get(port, "/events"):
            process.stdin.write(raw(TWO[:24_000]))
            wait_for(lambda: len(printed()) == 10)
        with get(port, "/events", **{"Last-Event-ID": "4"}) as resumed:
            process.stdin.write(raw(TWO[24_000:]))
            process.stdin.close()
            assert process.wait(120) == 0
            assert whole.getheader("Content-Type").startswith("text/event-stream")
            assert (data_of(whole), data_of(resumed)) == (printed(), printed()[4:])
    assert sorted(round(s["azimuth_deg"], -1) for s in json.loads(printed()[-1])["sources"]) == [
        -30,
        120,
    ]
    assert "Traceback" not in Path("errors.log").read_text()


@pytest.mark.parametrize("path", ["/", "/events", "/drawings"])
def test_only_this_machines_own_names_are_answered(path):
    with serving(0) as server:
        port = server.server_address[1]
        for host in ("evil.example", f"127.0.0.1.evil.example:{port}", f"localhost@x:{port}", ""):
            with get(port, path, Host=host) as response:
                assert response.status == 403
        for host in (f"127.0.0.1:{port}", "LOCALHOST:9000"):
            with get(port, path, Host=host) as response:
                assert (response.status, response.getheader("Access-Control-Allow-Origin")) == (
                    200,
                    None,
                )
        with get(port, "/../server.py") as response:
            assert response.status == 404
        assert server.server_address[0] == "127.0.0.1"


def test_a_client_that_never_reads_holds_up_neither_the_publisher_nor_another():
    with serving(0) as server, socket.create_connection(server.server_address) as stalled:
        stalled.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        (follower,) = wait_for(server.following.copy)
        for _ in range(3000):  # 30 MB, which no socket holds.
            server.lines.publish("x" * 10_000)
        with get(server.server_address[1], "/events", **{"Last-Event-ID": "2999"}) as other:
            assert other.readline() == b":\n"
            assert [other.readline(), other.readline()] == [b"\n", b"id: 3000\n"]
        assert follower.is_alive()
    wait_for(lambda: follower not in threading.enumerate())


def stall(stack, port, count):
    for path in ["events", "drawings"] * (count // 2):
        client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        client.sendall(f"GET /{path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())


def test_a_reader_gets_every_window_beside_a_hundred_clients_that_never_read():
    with listening() as (process, port, printed), ExitStack() as stack:
        stall(stack, port, 100)
        with get(port, "/events") as reader:
            process.stdin.write(raw(TWO))
            process.stdin.close()
            assert (data_of(reader), process.wait(120)) == (printed(), 0)
    assert len(printed()) == 22


def test_clients_are_limited_and_an_event_is_encoded_once_for_all():
    class Counted:
        times = 0

        def astype(self, kind):
            self.times += 1
            return np.zeros(1)

    with serving(0) as server:
        port = server.server_address[1]
        with ExitStack() as stack:
            stall(stack, port, MAX_CLIENTS)
            wait_for(lambda: len(server.following) == MAX_CLIENTS)
            with socket.create_connection(server.server_address) as refused:
                assert refused.recv(100).startswith(b"HTTP/1.0 503")
            server.lines.publish(counted := Counted())
            wait_for(lambda: counted.times)
        wait_for(lambda: server.state() or server.lines.publish(0) or not server.following)
        with get(port, "/") as response:
            assert (response.status, counted.times) == (200, 1)


def test_a_follower_that_fell_behind_gets_the_latest_in_order():
    events = Events(kept=3)
    for letter in "abcde":
        events.publish(letter)
    events.end()
    assert list(events.after(1)) == [[Event(3, "c"), Event(4, "d"), Event(5, "e")]]
    assert list(events.after(5)) == [[]]


def test_a_port_in_use_is_a_clear_error():
    with socket.create_server(("127.0.0.1", port := free_port())):
        done = run("vaessl", "listen", "pretrained", "-", "--array", "uma-8", "--view", port)
    assert done.returncode == 2
    assert re.fullmatch(f"error: --view {port}: .*in use. Choose another port.\n", done.stderr)


_COLOURED_DEG = """canvas => {
  const { width } = canvas, radius = width / 2 - 44, pen = canvas.getContext("2d");
  return [...Array(360).keys()].filter(deg => {
    const turn = deg * Math.PI / 180;
    const [x, y] = [Math.cos(turn), -Math.sin(turn)].map(part => width / 2 + REACH * radius * part);
    const [red, green, blue, opacity] = pen.getImageData(x, y, 1, 1).data;
    return opacity && Math.abs(red - blue) > 60;
  });
}"""


@pytest.mark.slow
def test_the_page_shows_the_sources_levels_and_warnings_and_loads_nothing_else():
    from playwright.sync_api import expect, sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    audio = (talking(RING, 5, (120, 0, 5)) * [1, 1, 0.1, 1]).clip(-1, 1)
    expect.set_options(timeout=60_000)
    with listening() as (process, port, printed), sync_playwright() as playwright:
        page, asked, errors = (
            playwright.chromium.launch(executable_path=chromium).new_page(),
            [],
            [],
        )
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        # The test says when time is up, since a slow machine would see the audio stall.
        page.add_init_script("setTimeout = then => { window.stall = then; }")
        page.goto(home := f"http://127.0.0.1:{port}/")
        expect(page.locator("#status")).to_have_text("Waiting for audio.")
        process.stdin.write(raw(audio))
        wait_for(lambda: len(printed()) == 38)
        for _ in ("as it comes", "opened late"):
            expect(page.locator("#status")).to_have_text("Listening: 5 s")
            expect(page.locator("#sources")).to_contain_text(
                re.compile(r"azimuth 1(19|20|21)°, elevation")
            )
            expect(page.locator("#warnings")).to_contain_text("channel 3")
            expect(page.locator("#title")).to_contain_text(MARKUP)
            assert page.locator("img, header b").count() == 0
            levels_db = page.eval_on_selector_all("meter", "all => all.map(each => each.value)")
            np.testing.assert_allclose(
                levels_db, 20 * np.log10(audio[-2048:].std(axis=0)), atol=0.5
            )
            for reach in ("0.6", "1"):  # The map, and the source's mark.
                coloured = page.locator("#above").evaluate(_COLOURED_DEG.replace("REACH", reach))
                assert 120 in coloured
                assert 300 not in coloured
            page.reload()
        expect(page.locator("#status")).to_have_text("Listening: 5 s")
        page.evaluate("stall()")
        expect(page.locator("#status")).to_have_text("No audio is coming.")
        expect(page.locator("#sources li")).to_have_count(0)
        process.stdin.write(raw(audio[:16_000]))
        expect(page.locator("#sources li")).to_have_count(1)
        process.stdin.close()
        expect(page.locator("#status")).to_have_text("Listening has ended.")
        expect(page.locator("#sources li")).to_have_count(0)
        assert (process.wait(120), errors) == (0, [])
        assert set(asked) == {home, f"{home}drawings"}
        with listening("--format", "f32") as (process, port, _):
            page.goto(f"http://127.0.0.1:{port}/")
            process.stdin.write(audio.astype("<f4").tobytes())
            expect(page.locator("#sources li")).to_have_count(1)
            with suppress(BrokenPipeError):
                process.stdin.write(np.full((16_000, 4), np.nan, "<f4").tobytes())
            expect(page.locator("#status")).to_contain_text(re.compile("An error ended.*NaN"))
            expect(page.locator("#sources li")).to_have_count(0)
