"""Test audio that was trained on is refused, and that which was only heard is marked."""

from pathlib import Path

import pytest
import soundfile
from support import SMALL_SCENARIO, tracked, write_recordings

import vaessl

pytestmark = pytest.mark.usefixtures("ready_store")
PAIR = {"mic_spacing_m": 0.08}


def train(recordings, **options):
    scenario = vaessl.recordings_scenario(recordings, **options, **PAIR)
    return vaessl.train(scenario, methods="fingerprint")[0]


def stretches(name, start_s, end_s):
    rows = (f"take{n}.wav,{deg},{start_s},{end_s}" for n, deg in enumerate((-40, 0, 50), 1))
    Path("r", name).write_text("\n".join(["file,azimuth_deg,start_s,end_s", *rows]))
    return Path("r", name)


def test_training_audio_is_refused_as_a_test_but_other_stretches_of_it_are_not():
    labels = write_recordings("r", takes=1, seconds=3)
    for test in (labels, stretches("b.csv", 1.9, 3)):
        with pytest.raises(vaessl.InputError, match="holds audio that fingerprint is trained on"):
            train(stretches("a.csv", 0, 2), test=test)
    assert not tracked()
    assert (
        train(stretches("a.csv", 0, 2), test=stretches("b.csv", 2, 3)).metrics["test/error_deg"]
        == 0
    )


def test_a_training_marks_test_audio_that_it_hears_without_labels():
    test = write_recordings("t", takes=1, seed=9)
    train(write_recordings("r"), test=test, unlabelled=".")
    assert [run.data.tags["method"] for run in tracked(tests_heard_without_labels="test")] == [
        "fingerprint"
    ]


def test_a_stored_model_knows_copies_of_its_audio_and_what_it_heard_without_labels():
    unheard, heard = (
        write_recordings(name, takes=1, seed=seed) for name, seed in (("t", 9), ("u", 19))
    )
    model = train(write_recordings("r"), unlabelled="u").model_uri
    soundfile.write("t/copy.flac", *soundfile.read("r/take1.wav", dtype="int16"))
    Path("t/copies.csv").write_text(unheard.read_text() + "\ncopy.flac,-40")
    with pytest.raises(vaessl.InputError, match=r"holds audio that models:/m-\w+ is trained on"):
        vaessl.evaluate(model, test="t/copies.csv")
    vaessl.evaluate(model, test=unheard)
    assert "unlabelled training audio" not in vaessl.report().read_text()
    vaessl.evaluate(model, test=heard)
    assert len(tracked(tests_heard_without_labels="test")) == 1
    assert "Its audio was among the unlabelled training audio of" in vaessl.report().read_text()


@pytest.mark.parametrize(("role", "message"), [("test", "case 'again'"), ("validation", "also")])
def test_a_room_with_the_signals_of_the_training_room_is_refused(role, message):
    again = f"[cases.again]\nlike = 'design'\nrole = '{role}'\nseed = 7\nclips = 1"
    Path("s.toml").write_text(SMALL_SCENARIO.replace("clips = 3", "clips = 3\nseed = 7") + again)
    with pytest.raises(vaessl.InputError, match=f"{message}.*too good"):
        vaessl.train("s.toml", methods="fingerprint")
