"""The engine's C files give what its NumPy code gives."""

import dataclasses
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from support import ROOT, steady_from, talking

from vaessl.checks.summary import summarise
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.engine.confidence.cues import CUE_NAMES
from vaessl.engine.confidence.heads import with_confidence
from vaessl.engine.kernels import compiling
from vaessl.engine.kernels.calling import fastest
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.record import joined
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import HOP, STRIDE, framed
from vaessl.engine.steering.steering import stated_steering
from vaessl.engine.tuning import UnmaskedPhase
from vaessl.engine.weights import CONFIDENCE, shipped
from vaessl.io.audio.band import Band
from vaessl.io.audio.recordings import in_memory
from vaessl.methods.circular.calibration.response import ArrayResponse
from vaessl.methods.circular.direct import DirectSound
from vaessl.methods.registry import method_settings, method_type

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
RING = ARRAYS["respeaker-4-hat"]
SHAPES = {
    "pair": Array.pair(0.08),
    "ring": RING,
    "solid": Array.of(0.05 * angles.direction([45, -45, 135, -135], [35, -35, -35, 35])),
    "tilted": Array.of(RING.centred_m + np.outer(RING.centred_m[:, 0], [0, 0, 0.6])),
    "seven": Array.of(ARRAYS["uma-8"].centred_m),
}


@contextmanager
def compiling_with(compiled):
    def forget():
        fastest.cache_clear()
        stated_steering.cache_clear()

    forget()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "compiled", compiled)
        yield
    forget()


def in_c_and_numpy(function):
    with compiling_with(lambda *_, **__: None):
        reference = function()
    return function(), reference


def scene(array):
    """Talkers who overlap, digital silence, and then a fan that a third talker speaks over."""
    audio = talking(array, 10, (50, 0, 3), (-30, 2, 4), (10, 8.5, 10))
    audio[68_000:84_000] = 0
    audio[84_000:] += 0.01 * steady_from(array, -60, 10)[84_000:]
    return audio.astype(np.float32)


def untrained(method):
    return lambda array: method_type(method)(np.zeros(1), array, method_settings(method, {}))


def learned(array):
    response, direct = ArrayResponse.stated(array), DirectSound(array)
    response.values[0] = 0.05
    direct._set_response(response, np.ones(len(array.arc_deg)), True)
    return direct


def heard(localizer, sources, lookahead, band):
    """With what the heads make of it."""
    blocks = framed([scene(localizer.array)], STRIDE * (8 if lookahead else 1), STRIDE)
    pipeline = Pipeline(localizer, sources, lookahead, band)
    whole = joined(list(pipeline.up_to_the_head(map(Spectra.of_audio, blocks))))
    whole.cues = getattr(whole, "cues", np.empty(0))
    whole.with_confidence = (
        with_confidence(whole.found, whole.cues, localizer, 1) if len(whole.cues) else whole.found
    )
    return whole


@pytest.mark.parametrize("lookahead", [0, 32], ids=["stream", "file"])
@pytest.mark.parametrize(
    ("shape", "make", "sources", "band"),
    [
        ("ring", untrained("pretrained"), 3, Band()),
        ("pair", untrained("pretrained"), 2, Band()),
        ("solid", untrained("pretrained"), 1, Band()),
        ("tilted", untrained("srp-onset"), 2, Band()),
        ("seven", untrained("pretrained"), 1, Band(500, 4000)),
        ("ring", learned, 2, Band()),
    ],
)
def test_every_stage_gives_the_same(shape, make, sources, band, lookahead):
    ours, theirs = in_c_and_numpy(lambda: heard(make(SHAPES[shape]), sources, lookahead, band))
    assert len(set(theirs.kind.tolist())) > 1
    assert np.isfinite(theirs.found.azimuth_deg[:, 0]).sum() > 40
    np.testing.assert_array_equal(ours.kind, theirs.kind)
    for name in ("weight", "confidence_factor"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=0.01)
    np.testing.assert_allclose(ours.maps, theirs.maps, rtol=0.01, atol=0.2)
    for name, most in {"azimuth_deg": 0.05, "elevation_deg": 0.5, "confidence": 0.005}.items():
        found, expected = getattr(ours.found, name), getattr(theirs.found, name)
        np.testing.assert_allclose(found, expected, atol=most, err_msg=name)
    np.testing.assert_allclose(ours.cues, theirs.cues, rtol=0.02, atol=0.05)
    np.testing.assert_allclose(
        ours.with_confidence.confidence, theirs.with_confidence.confidence, atol=0.01
    )


@pytest.mark.parametrize("shape", ["pair", "seven"])
def test_the_checks_hear_the_same(shape):
    array = SHAPES[shape]
    ours, theirs = in_c_and_numpy(
        lambda: summarise(in_memory(scene(array), 16_000, array.microphones), array)
    )
    np.testing.assert_allclose(ours.levels.covariance, theirs.levels.covariance, atol=1e-6)
    assert len(theirs.clear_segments()) >= 1
    for found, expected in zip(ours.segments, theirs.segments, strict=True):
        for name, value in dataclasses.asdict(expected).items():
            if value is None:
                assert getattr(found, name) is None
            else:
                np.testing.assert_allclose(getattr(found, name), value, 1e-3, 1e-4, err_msg=name)


def test_the_stft_is_that_of_numpy():
    audio = np.random.default_rng(0).normal(size=(HOP * (2 * STRIDE + 1), 3)).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(audio.T, 2 * HOP, axis=1)[:, ::HOP]
    spectra, expected = Spectra.of_audio(audio), np.fft.rfft(frames * np.hamming(2 * HOP))[..., 1:]
    assert spectra.origin is audio
    np.testing.assert_allclose(spectra.magnitude * spectra.phasors, expected, atol=1e-4)


def test_every_c_file_compiles_and_is_used():
    """One that did not would pass the tests above, since NumPy would stand in for it."""
    texts, compiled = [], compiling.compiled

    def noted(source, **values):
        library = compiled(source, **values)
        assert library, source
        texts.append(compiling.text_of(source))
        return library

    with compiling_with(noted):
        heard(untrained("pretrained")(RING), 3, 32, Band())
        summarise(in_memory(scene(RING), 16_000, 4), RING)
    files = (ROOT / "vaessl").rglob("*.c")
    others = {f.name for f in files if f.read_text("utf-8") not in "".join(texts)}
    assert others == {"music.c", "kernels.c"}


def test_every_integer_that_may_differ_in_width_states_it():
    """A `long` has 32 bits on Windows and on a 32-bit Raspberry Pi, and 64 elsewhere."""
    sources = [file.read_text("utf-8") for file in (ROOT / "vaessl").rglob("*.[ch]")]
    code = re.sub(r"(?s)/\*.*?\*/", "", "".join(sources))
    assert "int64_t" in code
    assert not re.search(r"\blong\b", code)


@pytest.mark.parametrize(
    "wrong",
    [
        {"weights": np.ones(2)},
        {"weights": np.ones(3, "f4")},
        {"sums": np.empty((2, 128), "c8")},
        {"mean": np.ones((2, 512), "c8")[:, ::2]},
        {"pairs": 3},
        {"count": 2.0},
        {"size": 1},
    ],
)
def test_a_kernel_refuses_what_its_prototype_does_not_declare(wrong):
    kernel = fastest("routing.c", lambda kernels: kernels.unmasked_sums, None)()
    given = {"count": 2, "pairs": 2, "weights": np.ones(2, "f4"), "mean": np.ones((2, 256), "c8")}
    kernel(**given, sums=(sums := np.zeros((2, 256), "c8")))
    assert (sums == UnmaskedPhase.NATS_A_BIN / 2).all()
    with pytest.raises(TypeError):
        kernel(**given | {"sums": sums} | wrong)


def test_each_cue_of_the_shipped_heads_has_a_name_of_its_own():
    assert len(set(CUE_NAMES)) == len(shipped(CONFIDENCE)["low"]) == 69
    whole = heard(untrained("pretrained")(RING), 3, 0, Band())
    cues = dict(zip(CUE_NAMES, whole.cues[np.isfinite(whole.found.azimuth_deg)].T, strict=True))
    assert (cues["setting/live"].min(), cues["setting/line"].max()) == (1, 0)
    assert (cues["is_steady"] == whole.found.sounding().steady).all()
    np.testing.assert_allclose(
        cues["elevation"], abs(whole.found.sounding().elevation_deg) / 30, 1e-5
    )
