"""The headline claims, at full size: the paper's rooms, and measured rooms with real speech."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
from support import ROOT

import vaessl
from vaessl.reports.comparison import published

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("ready_store")]


def test_the_papers_task():
    runs = vaessl.train(labels=148, methods=["vae-ssl", "srp-phat"])
    vae, srp = (run.metrics for run in runs)
    assert vae["design/accuracy_pct"] >= 90
    assert vae["test2/accuracy_pct"] >= 85
    assert max(vae["design/mae_deg"], vae["test2/mae_deg"]) <= 2.5
    for case in ("design", "validation", "test1", "test2"):
        error, accuracy = published(case, "srp-phat", None)
        assert srp[f"{case}/mae_deg"] == pytest.approx(error, abs=4)
        assert srp[f"{case}/accuracy_pct"] == pytest.approx(accuracy, abs=6)
    for run in vaessl.train(labels=37, methods=["fingerprint", "vae-ssl-circular"]):
        assert (
            min(value for name, value in run.metrics.items() if name.endswith("/accuracy_pct"))
            >= 99
        )


def test_a_scenario_file_trains_in_surrey_b_and_is_scored_in_a(public_data):
    (run,) = vaessl.train(ROOT / "examples/surrey_noise.toml", methods=["fingerprint"])
    assert run.metrics["room_a/mae_deg"] < 3


def test_a_measured_head_is_not_harmed_by_learning_without_labels(public_data):
    (run,) = vaessl.train(ROOT / "examples/surrey_directions.toml", labels=0)
    learned_deg, stated_deg = (each.metrics["room_a/error_deg"] for each in (run, run.baseline))
    assert learned_deg <= 1.1 * stated_deg + 0.5


def record(folder, responses, speakers, takes):
    """3 s files of speech through measured responses, with noise 30 dB down, and their labels."""
    rng, rows = np.random.default_rng(0), ["file,azimuth_deg"]
    Path(folder).mkdir()
    for line in responses.read_text().splitlines()[1:] * takes:
        name, azimuth = line.split(",")
        response, rate_hz = soundfile.read(responses.parent / name)
        speech = soundfile.read(rng.choice(speakers))[0]
        start = rng.integers(max(len(speech) - 48_000, 1))
        speech = scipy.signal.resample_poly(speech[start : start + 48_000], rate_hz // 16_000, 1)
        audio = scipy.signal.fftconvolve(speech[:, None], response, axes=0)[: len(speech)]
        audio += rng.normal(0, audio.std() * 10 ** (-30 / 20), audio.shape)
        soundfile.write(f"{folder}/{len(rows)}.wav", 0.5 * audio / np.abs(audio).max(), rate_hz)
        rows.append(f"{len(rows)}.wav,{azimuth}")
    Path(folder, "labels.csv").write_text("\n".join(rows))
    return Path(folder, "labels.csv")


@pytest.mark.parametrize(
    ("home", "away", "spacing_m"),
    [("surrey/room_b", "surrey/room_a", 0.18), ("r3vival", "r3vival", 0.093)],
)
def test_recordings_of_unheard_speakers_are_located_within_two_degrees(
    home, away, spacing_m, public_data
):
    speakers = sorted(public_data.glob("speech/*.flac"))
    labels = record("labelled", public_data / home / "responses.csv", speakers[:30], takes=2)
    record("unlabelled", public_data / home / "responses.csv", speakers[20:30], takes=3)
    test = record("test", public_data / away / "responses.csv", speakers[30:], takes=2)
    scenario = vaessl.recordings_scenario(
        labels, mic_spacing_m=spacing_m, unlabelled="unlabelled", test=test, channels="1,2"
    )
    (run,) = vaessl.train(scenario)
    truth = dict(line.split(",") for line in test.read_text().splitlines())
    tracks = vaessl.locate(run.model_uri, "test", channels="1,2")
    error = np.mean(
        [abs(track.azimuth_deg - float(truth[Path(track.file).name])) for track in tracks]
    )
    print(f"{home} to {away}: per-file MAE {error:.2f}°")
    assert max(error, run.metrics["test/file_mae_deg"]) <= 2
