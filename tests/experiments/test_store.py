import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import ROOT, SMALL_SCENARIO, plane_wave

from vaessl import InputWarning, load_scenario
from vaessl.engine.spectra.frames import compute_frames
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.store.features import Entry, clear_entries, list_entries

FRAMES = compute_frames(plane_wave(20, 40))
pytestmark = pytest.mark.usefixtures("empty_cache")


def entry(builds):
    def build(facts):
        builds.append(1)
        facts["name"] = "wave"
        return [FRAMES[:100], FRAMES[100:]]

    return Entry({"what": "wave"}, 2, build)


def test_frames_are_built_once_and_are_plain_zarr():
    builds = []
    entry(builds).read()
    np.testing.assert_array_equal(
        entry(builds).read(4000, 4200).level_db, FRAMES.level_db[4000:4200]
    )
    group = zarr.open_group(entry(builds).path, mode="r")
    np.testing.assert_array_equal(group["phase"][:], FRAMES.phase)
    assert (len(builds), group.attrs["format"]) == (1, 1)


DAMAGE = {
    "missing chunk": lambda path: (path / "phase/c/1/0/0").unlink(),
    "cut chunk": lambda path: (path / "level_db/c/0/0/0").write_bytes(b"\1" * 10),
    "changed chunk": lambda path: (chunk := path / "phase/c/0/0/0").write_bytes(
        chunk.read_bytes()[::-1]
    ),
    "changed fact": lambda path: (f := path / "zarr.json").write_text(
        f.read_text().replace("wave", "w")
    ),
    "missing array": lambda path: (path / "phase/zarr.json").unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_found_and_repaired(damage):
    entry([]).read()
    DAMAGE[damage](entry([]).path)
    with pytest.warns(InputWarning, match="damaged"):
        np.testing.assert_array_equal(entry([]).read().phase, FRAMES.phase)


def test_a_build_that_fails_leaves_nothing():
    def build(facts):
        yield FRAMES
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Entry({}, 2, build).read()
    assert not list(Path("cache").glob("*.*"))


def test_two_processes_that_ask_at_once_build_once():
    script = """
import os, time, support
from vaessl.engine.spectra.frames import compute_frames
from vaessl.experiments.store.features import Entry
def build(facts):
    open("builds", "a").write("x")
    time.sleep(1)
    yield compute_frames(support.plane_wave(0))
open(f"ready{os.getpid()}", "w")
while sum(name.startswith("ready") for name in os.listdir()) < 2:
    time.sleep(0.01)
assert len(Entry({}, 2, build).read()) == 124
"""
    command = [
        sys.executable,
        "-c",
        f"import sys; sys.path.append({str(ROOT / 'tests')!r})\n{script}",
    ]
    assert [process.wait(120) for process in [subprocess.Popen(command) for _ in "ab"]] == [0, 0]
    assert Path("builds").read_text() == "x"


def test_clearing_spares_other_things_in_the_folder(empty_cache):
    entry([]).read()
    (empty_cache / "thesis.zarr").mkdir()
    assert [found["name"] for found in list_entries()] == ["wave"]
    assert clear_entries() == 1
    assert [path.name for path in empty_cache.glob("*.zarr")] == ["thesis.zarr"]


def test_a_key_changes_with_the_content_and_only_with_it():
    def key(old="", new="", name="a.toml"):
        Path(name).write_text(SMALL_SCENARIO.replace(old, new, 1))
        return DatasetPlan(load_scenario(name)).cases["design"].key

    changes = [
        ("0.08", "0.09"),
        ("0.2", "0.21"),
        ("clips = 3", "clips = 4"),
        ("1.2", "1.1"),
        ("70", "71"),
    ]
    changes += [
        ("clips", f"{line}\nclips")
        for line in ("seed = 1", "snr_db = 10", "mic_shift_m = [0, 0.01]")
    ]
    assert len({key(), *(key(*change) for change in changes)}) == len(changes) + 1
    assert key() == key(name="b.toml") == key("0.25", "0.3")
