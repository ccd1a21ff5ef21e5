import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import heard_by, run, write_labelled
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.io.arrays import array_file

PAIR, RING, LINE = Array.pair(0.08), ARRAYS["respeaker-4-hat"], ARRAYS["ps-eye"]
ROUND, FRONT = range(-150, 181, 40), range(-60, 61, 20)
NOISE = np.random.default_rng(1).normal(0, 1e-4, 16_000)


def check(*arguments):
    done = CliRunner().invoke(
        app, ["check", *map(str, arguments), "--json"], catch_exceptions=False
    )
    found = json.loads(done.stdout)
    assert done.exit_code == bool(found["findings"])
    return found


def findings(array, *arguments):
    Path("array.csv").write_bytes(array_file(array))
    return [
        (f["kind"], f["message"]) for f in check(*arguments, "--array", "array.csv")["findings"]
    ]


def second_becomes(change):
    return lambda audio: np.column_stack([audio[:, 0], change(audio), audio[:, 2:]])


SPOILED = {
    "dead": [lambda a: NOISE, lambda a: 0 * NOISE],
    "copied": [lambda a: a[:, 0], lambda a: 0.5 * a[:, 0] + NOISE],
    "inverted": [lambda a: -a[:, 1]],
    "clipped": [lambda a: a[:, 1].clip(-0.15, 0.15)],
    "quiet": [lambda a: 0.1 * a[:, 1]],
}


@pytest.mark.parametrize("array", [PAIR, RING], ids=["pair", "ring"])
@pytest.mark.parametrize("kind", SPOILED)
def test_a_bad_channel_is_named_alike_by_check_and_locate(kind, array):
    for change in SPOILED[kind]:
        soundfile.write("take.wav", second_becomes(change)(heard_by(array, 30)), 16_000)
        ((found, message),) = findings(array, "take.wav")
        assert found == kind
        assert " 2 " in message
        with pytest.warns(vaessl.InputWarning) as caught:
            vaessl.locate("srp-phat", "take.wav", array="array.csv")
        assert [str(warning.message) for warning in caught] == [message]


def reordered(order, only=None):
    return {"audio": lambda audio, number: audio[:, order] if only in (None, number) else audio}


def one_sample_late(audio, number):
    return second_becomes(lambda a: np.roll(a[:, 1], 1))(audio)


def scaled(array, factor):
    return Array.of(np.multiply(array.positions_m, factor))


MISTAKES = {
    "swapped pair": (PAIR, FRONT, reordered([1, 0]), "mirrored", "write 0° minus each"),
    "clockwise": (RING, ROUND, {"label": lambda d: -d % 360}, "mirrored", "write 0° minus each"),
    "compass": (RING, ROUND, {"label": lambda d: (90 - d) % 360}, "mirrored", "90° minus each"),
    "offset": (RING, ROUND, {"label": lambda d: (d + 25) % 360}, "offset", "add -25°"),
    "from the axis": (PAIR, FRONT, {"label": lambda d: d + 90}, "offset", "Add -90°"),
    "radians": (RING, ROUND, {"label": np.radians}, "radians", "degrees"),
    "radians of a pair": (PAIR, FRONT, {"label": np.radians}, "radians", "degrees"),
    "order": (RING, ROUND, reordered([0, 2, 1, 3]), "order", "--channels 1,3,2,4"),
    "order in a line": (LINE, FRONT, reordered([1, 0, 2, 3]), "order", "--channels 2,1,3,4"),
    "one swapped": (PAIR, FRONT, reordered([1, 0], 1), "swapped", "r/take1.wav: "),
    "one rotated": (RING, ROUND, reordered([1, 2, 3, 0], 4), "swapped", "r/take4.wav: "),
    "late": (RING, [-120, 0, 120], {"audio": one_sample_late}, "late", "channel 2 is late"),
    "late, to one side": (RING, FRONT, {"audio": one_sample_late}, "late", "channel 2 is late"),
    "offset, to one side": (RING, FRONT, {"label": lambda d: d + 25}, "offset", "add -25°"),
    "one label": (RING, ROUND, {"label": lambda d: d + 45 * (d == 10)}, "mislabelled", "take4"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_a_set_is_named_with_its_remedy(mistake):
    array, azimuths, spoil, kind, words = MISTAKES[mistake]
    ((found, message),) = findings(
        array, "--recordings", write_labelled("r", array, azimuths, **spoil)
    )
    assert found == kind
    assert words in message


def test_train_warns_in_the_words_of_check():
    labels = write_labelled("r", RING, [*ROUND] * 2, **reordered([1, 2, 3, 0], 4))
    ((_, message),) = findings(RING, "--recordings", labels)
    with pytest.warns(vaessl.InputWarning) as caught:
        DatasetPlan(vaessl.recordings_scenario(labels, array="array.csv"))
    assert [str(warning.message) for warning in caught] == [message]


@pytest.mark.parametrize(
    ("array", "azimuths"), [(PAIR, range(-90, 91, 30)), (RING, ROUND), (RING, FRONT)]
)
def test_a_wrong_scale_is_measured_with_labels_and_without(array, azimuths):
    labels = write_labelled("r", scaled(array, 1.18), azimuths)
    for given in (["r"], ["--recordings", labels]):
        ((_, message),) = findings(array, *given)
        assert "exceed the spacing by 18 %" in message
    ((_, message),) = findings(scaled(array, 2.36), "--recordings", labels)
    assert "50 % shorter" in message


def test_a_wrong_order_is_found_without_labels():
    array = ARRAYS["respeaker-6-hat"]
    write_labelled("r", array, ROUND, **reordered([0, 1, 4, 3, 2, 5]))
    ((_, message),) = findings(array, "r")
    assert "--channels 1,2,5,4,3,6" in message


@pytest.mark.parametrize("name", ARRAYS)
def test_sound_recordings_raise_no_alarm_even_from_above_or_with_unequal_gains(name):
    array = ARRAYS[name]
    labels = write_labelled("r", array, FRONT, lambda a, n: a * np.linspace(0.7, 2, a.shape[1]))
    soundfile.write("above.wav", heard_by(array, 20, elevation_deg=40), 16_000)
    found = check("above.wav", "--recordings", labels, "--array", name, "--plot", "array.png")
    assert found["findings"] == []
    for file in found["files"][:-1]:
        assert file["heard_deg"] == pytest.approx([file["label_deg"]], abs=1)
    assert Path("array.png").read_bytes().startswith(b"\x89PNG")


def test_the_exit_status_tells_sound_from_faulty_from_unusable():
    soundfile.write("good.wav", heard_by(PAIR, 30), 16_000)
    soundfile.write("silent.wav", np.zeros((16_000, 2)), 16_000)
    done = [run("vaessl", "check", name) for name in ("good.wav", "silent.wav", "gone.wav")]
    assert [each.returncode for each in done] == [0, 1, 2]
    assert "No fault found" in done[0].stdout


@pytest.mark.parametrize(
    ("labels", "geometry", "kinds"),
    [
        ("walker/labels.csv", "--array walker/array.csv", []),
        ("r3vival_circle/far.csv", "--array r3vival_circle/array.csv", []),
        ("r3vival/responses.csv", "--mic-spacing 0.093 --channels 1,2", []),
        ("surrey/room_a/responses.csv", "--mic-spacing 0.18", ["scale"]),
        ("surrey/room_b/responses.csv", "--mic-spacing 0.18", ["scale"]),
    ],
)
def test_of_the_public_data_only_the_head_draws_a_remark(
    labels, geometry, kinds, public_data, monkeypatch
):
    monkeypatch.chdir(public_data)
    assert [
        f["kind"] for f in check("--recordings", labels, *geometry.split())["findings"]
    ] == kinds


@pytest.mark.parametrize("array", [RING, LINE, ARRAYS["uma-8"]], ids=str)
def test_positions_are_fitted_in_spite_of_a_wrong_recording(array):
    azimuths = [*(FRONT if array is LINE else ROUND)] * 2
    labels = write_labelled("r", array, azimuths, lambda a, n: a[:, ::-1] if n == 1 else a)
    with pytest.warns(vaessl.InputWarning, match="take1.wav"):
        fitted = DatasetPlan(vaessl.recordings_scenario(labels)).array
    np.testing.assert_allclose(fitted.positions_m, array.positions_m, atol=5e-4)
    assert (fitted.front_deg is None) == (array.front_deg is None)


def test_a_fitted_pair_faces_its_labels_whichever_way_it_is_wired():
    labels = write_labelled("r", PAIR, [*range(-90, 91, 45)] * 2, **reordered([1, 0]))
    with warnings.catch_warnings(action="error", category=vaessl.InputWarning):
        fitted = DatasetPlan(vaessl.recordings_scenario(labels)).array
    assert (fitted.channels, fitted.front_deg) == ((2, 1), 0)
    assert fitted.aperture_m == pytest.approx(0.08, abs=1e-3)


def test_labels_along_one_direction_cannot_give_positions():
    with pytest.raises(vaessl.InputError, match=r"cannot be fitted.*radians"):
        DatasetPlan(vaessl.recordings_scenario(write_labelled("r", RING, ROUND, label=np.radians)))
