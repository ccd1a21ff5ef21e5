"""`vaessl data`, against a server on this machine that stands in for GitHub."""

import csv
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from support import ROOT, snapshot
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.io.labels.reading import read_labels
from vaessl.io.public_data import DataSet, data_sets, download

FILES = {f"room/at_{deg}deg_.wav": f"response {deg}".encode() * 500 for deg in (5, -10, 30)}
SMALL = DataSet(
    *("small", "Three responses", "Nobody", "CC0", "owner/name", "abc"),
    {name: [f"far/{name}", hashlib.sha256(content).hexdigest()] for name, content in FILES.items()},
    r"_(-?\d+)deg_",
)
LAST = "/owner/name/abc/far/room/at_30deg_.wav"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        fault, content = self.server.faults.get(self.path), self.server.files[self.path]
        if fault == "missing":
            self.send_error(404)
            return
        if fault == "stalled":
            self.rfile.read(1)  # Until the client gives up.
            return
        if isinstance(fault, int):
            del self.server.faults[self.path]
            self.send_response(429)
            self.send_header("Retry-After", fault)
            self.end_headers()
            return
        self.send_response(200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write({"cut": content[:99], "changed": content[::-1]}.get(fault, content))


@pytest.fixture
def host(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {f"/owner/name/abc/far/{name}": content for name, content in FILES.items()}
        server.asked, server.faults = [], {}
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("VAESSL_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("VAESSL_DATA", raising=False)
        yield server
        server.shutdown()


def fetch():
    return download(SMALL, lambda *_: None)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "cannot be fetched"),
        ("changed", "checksum"),
        ("missing", "404"),
        ("stalled", "timed out"),
    ],
)
def test_a_broken_download_leaves_no_half_set_and_is_finished_next_time(
    host, fault, cause, monkeypatch
):
    monkeypatch.setattr("vaessl.io.public_data._TIMEOUT_S", 1)
    host.faults[LAST] = fault
    with pytest.raises(vaessl.InputError, match=f"at_30deg_.wav: .*{cause}.*Run the command again"):
        fetch()
    assert not Path("data/small").exists()
    host.faults, host.asked = {}, []
    folder = fetch()
    assert (host.asked, list(Path("data").iterdir())) == ([LAST], [Path("data/small")])
    assert {name: (folder / name).read_bytes() for name in FILES} == FILES
    labels = read_labels(folder / "room/responses.csv").labels
    assert [(label.file.name, label.azimuth_deg) for label in labels] == [
        (f"at_{deg}deg_.wav", deg) for deg in (-10, 5, 30)
    ]


@pytest.mark.parametrize(("asked_s", "waited_s"), [(45, 45), (7200, 300)])
def test_it_waits_as_the_server_asks_up_to_five_minutes(asked_s, waited_s, host, monkeypatch):
    monkeypatch.setattr("time.sleep", (waits := []).append)
    host.faults[LAST] = asked_s
    assert len(list(fetch().rglob("*.wav"))) == 3
    assert waits == [waited_s]


def test_the_files_are_as_readable_as_any_other(host):
    Path("other").touch()
    modes = {file.stat().st_mode for file in fetch().rglob("*.*")}
    assert modes == {Path("other").stat().st_mode}


def test_a_whole_set_is_left_alone_and_only_a_damaged_file_comes_again(host):
    (fetch() / "room/responses.csv").write_text("my own labels")
    before, host.asked = snapshot("data"), []
    fetch()
    assert (snapshot("data"), host.asked) == (before, [])
    Path("data/small/room/at_30deg_.wav").write_text("damaged")
    assert (fetch() / "room/at_30deg_.wav").read_bytes() == FILES["room/at_30deg_.wav"]
    assert host.asked == [LAST]
    assert Path("data/small/room/responses.csv").read_text() == "my own labels"


def test_missing_data_and_a_wrong_name_say_what_to_run(host):
    with pytest.raises(vaessl.InputError, match="run `vaessl data speech`"):
        vaessl.load_scenario("talkers")
    with pytest.raises(vaessl.InputError, match="Run `vaessl data surrey`"):
        vaessl.load_scenario(ROOT / "examples/surrey_noise.toml")
    with pytest.raises(vaessl.InputError, match="Did you mean 'surrey'"):
        CliRunner().invoke(app, ["data", "speech", "surey"], catch_exceptions=False)
    assert "CC BY-SA 3.0" in CliRunner().invoke(app, ["data"]).stdout
    assert host.asked == []


def test_the_real_files_pass_their_checksums_and_presets_then_find_them(public_data, host):
    for each in data_sets():
        for name in each.files:
            host.files[f"/{each.address_of(name)}"] = (public_data / each.name / name).read_bytes()
    done = CliRunner().invoke(app, ["data", *(e.name for e in data_sets())], catch_exceptions=False)
    with (public_data / "sources.csv").open() as sources:
        rows = csv.DictReader(sources)
        assert set(host.asked) <= {"/{github_repository}/{commit}/{path}".format(**r) for r in rows}
    assert "Credit: C. Hummersone, University of Surrey\n  Licence: MIT" in done.stdout
    for labels in (f"{own}/responses.csv" for own in ("surrey/room_a", "surrey/room_b", "r3vival")):
        assert Path("data", labels).read_text() == (public_data / labels).read_text()
    assert vaessl.load_scenario("talkers").speech == Path("data/speech").absolute()
    assert vaessl.load_scenario("paper").speech is None
    assert vaessl.load_scenario(ROOT / "examples/head.toml").cases["talkers"].housing.is_file()
