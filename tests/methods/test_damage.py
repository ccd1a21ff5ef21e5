"""Models and compiled code that a crash or a bad copy has damaged."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import soundfile
from support import ROOT, plane_wave, run

import vaessl
from vaessl.core.array import Array
from vaessl.methods.registry import method_settings, method_type
from vaessl.methods.saving import DESCRIPTION, WEIGHTS, to_files

PAIR = Array.pair(0.08)


def with_nan(content):
    weights = safetensors.numpy.load(content)
    largest = max(weights, key=lambda name: weights[name].size)
    return safetensors.numpy.save(weights | {largest: weights[largest] * np.nan})


def write_new_model():
    model = method_type("pretrained")(PAIR.azimuths_deg(1), PAIR, method_settings("pretrained", {}))
    Path("model").mkdir()
    for name, content in to_files("pretrained", model).items():
        Path("model", name).write_bytes(content)


def assert_refused(name, damage, words="damaged"):
    assert vaessl.locate("model", plane_wave(50))[0].azimuth_deg == pytest.approx(50, abs=2)
    Path("model", name).write_bytes(damage(Path("model", name).read_bytes()))
    with pytest.raises(vaessl.InputError, match=words):
        vaessl.locate("model", plane_wave(50))


@pytest.mark.parametrize(
    "model", ["new", "new, less its checksum", "fingerprint", "vae-ssl-circular"]
)
@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (WEIGHTS, with_nan),
        (WEIGHTS, lambda content: content[:-512] + bytes(512)),
        (WEIGHTS, lambda content: content[:-512]),
        (WEIGHTS, lambda content: content.replace(b"{", b"", 1)),
        (DESCRIPTION, lambda content: bytes(len(content))),
        (DESCRIPTION, lambda content: bytes(len(content) | 1)),
        (DESCRIPTION, lambda content: b"[]"),
    ],
)
def test_a_damaged_model_is_refused_with_or_without_a_checksum(model, name, damage):
    if model.startswith("new"):
        write_new_model()
    else:
        shutil.copytree(ROOT / "tests/stored/model-format-1" / model, "model")
    if model.endswith("checksum"):
        description = json.loads(Path("model", DESCRIPTION).read_text())
        del description["weights_sha256"]
        description["format"] = 2
        Path("model", DESCRIPTION).write_text(json.dumps(description))
    assert_refused(name, damage)


def test_the_checksum_finds_one_changed_bit():
    write_new_model()
    assert_refused(WEIGHTS, lambda old: old[:-4] + bytes([old[-4] ^ 1]) + old[-3:], "checksum")


def test_a_later_format_asks_for_an_upgrade():
    write_new_model()
    assert_refused(DESCRIPTION, lambda old: old.replace(b'"format": 6', b'"format": 99'), "Upgrade")


def assert_runs_compiled(*before, **variables):
    """By a compiler with an apostrophe and an option, which saves time by not optimising."""
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    Path("o'cc").write_text('#!/bin/sh\nexec cc "$@" -O0')
    Path("o'cc").chmod(0o755)
    soundfile.write("a.wav", plane_wave(50), 16_000)
    command = "vaessl", "locate", "pretrained", "a.wav", "--mic-spacing", 0.08, "--json"
    done = run(*before, *command, XDG_CACHE_HOME="cache", CC="./o'cc -g0", **variables)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["files"][0]["azimuth_deg"] == pytest.approx(50, abs=2)
    (library,) = Path("cache").rglob("mask-*.so")
    return library


def test_a_library_that_is_cut_short_is_built_again_by_a_compiler_with_an_apostrophe():
    library = assert_runs_compiled()
    whole = library.read_bytes()
    library.write_bytes(whole[: len(whole) // 4])
    assert assert_runs_compiled().stat().st_size == len(whole)


def test_the_temporary_folder_may_forbid_running_code():
    Path("tmp").mkdir()
    mount = "mount -t tmpfs -o noexec tmpfs tmp"
    if not shutil.which("unshare") or run("unshare", "-rm", "sh", "-c", mount).returncode:
        pytest.skip("this user cannot mount a folder")
    inside = "unshare", "-rm", "sh", "-c", f'{mount} && "$@"', "-"
    assert_runs_compiled(*inside, TMPDIR=str(Path("tmp").absolute()))
