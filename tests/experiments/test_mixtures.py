"""Cases with moving and simultaneous sources, from their simulation to the report."""

from pathlib import Path

import mlflow
import numpy as np
import pytest
import soundfile
from support import (
    SMALL_SCENARIO,
    fitted_and_scored,
    plane_wave,
    talking,
    tracked,
    write_recordings,
)

import vaessl
from vaessl.core.array import Array
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell

pytestmark = pytest.mark.usefixtures("ready_store")
NAN = np.nan
MIXED = f"""{SMALL_SCENARIO}
[cases.two]
like = "design"
source = "claps"
clips = 1
clip_s = 4
sources_at_once = 2

[cases.moving]
like = "design"
clips = 1
clip_s = 2
azimuths_deg = [-20, 80]
speed_deg_s = 20
swing_deg = 15
"""


def test_simulated_sources_are_where_their_truth_says_and_reach_the_report():
    Path("mixed.toml").write_text(MIXED)
    cases = DatasetPlan(vaessl.load_scenario("mixed.toml")).load().cases
    assert all(np.ptp(clip.truth.frames.azimuth_deg[0]) >= 30 for clip in cases["two"].clips)
    paths = np.array([clip.truth.frames.azimuth_deg[:, 0] for clip in cases["moving"].clips])
    assert (np.abs(np.diff(paths)).max() / 0.128, paths.max() <= 90) == (
        pytest.approx(20, abs=1),
        True,
    )

    circular, srp = vaessl.train(
        "mixed.toml", methods=["vae-ssl-circular", "srp-phat"], settings={"steps": 20}
    )
    assert circular.metrics["two/matched_mae_deg"] < 2
    assert circular.metrics["two/miss_pct"] < min(30, srp.metrics["two/miss_pct"])
    assert "two/mae_deg" not in circular.metrics
    assert circular.metrics["moving/matched_mae_deg"] < 5
    params = tracked(kind="cell")[0].data.params
    assert {value for name, value in params.items() if name.endswith("/within_deg")} == {"10"}
    page = vaessl.report().read_text()
    assert "Moving and simultaneous sources" in page
    assert "matched within 10°" in page

    audio = talking(Array.pair(0.08), 2, (30, 0, 2), (-60, 0, 2))
    folder = mlflow.artifacts.download_artifacts(
        circular.model_uri, tracking_uri=vaessl.tracking_uri()
    )
    served = mlflow.pyfunc.load_model(folder).predict(audio, {"sources": 2})
    live = list(vaessl.listen(circular.model_uri, audio, sources=2))[5]
    for found in (served.sources[5], [{"azimuth_deg": s.azimuth_deg} for s in live.sources]):
        assert sorted(s["azimuth_deg"] for s in found) == pytest.approx([-60, 30], abs=3)


def test_pauses_and_a_slam_are_scored_for_misses_and_false_alarms():
    keys = "azimuths_deg = [40]\nclips = 1\nclip_s = 12\npause_s = 4\nturn_s = 2\n"
    keys += "diffuse_db = -20\nloud_event_db = 45"
    Path("day.toml").write_text(f'{SMALL_SCENARIO}[cases.day]\nlike = "design"\n{keys}')
    dataset = (plan := DatasetPlan(vaessl.load_scenario("day.toml"))).load()
    (clip,) = dataset.cases["day"].clips
    truth, audio = clip.truth.frames, soundfile.read(clip.audio.path)[0]
    time_s = truth.time_s[:, 0] + 500 / 16_000  # The clip's first samples are dropped.
    for at_s, azimuths in ((0.5, [NAN, NAN]), (2, [NAN, -30]), (5, [40, NAN]), (8, [NAN, NAN])):
        np.testing.assert_array_equal(truth.azimuth_deg[np.abs(time_s - at_s).argmin()], azimuths)
    assert 0.128 * truth.confidence.sum(axis=0) == pytest.approx([4.3, 0], abs=0.3)
    slam, talk = (audio[128 * first :][:4224].var() for first in (248, 600))
    assert 10 * np.log10(slam / talk) == pytest.approx(45, abs=2)
    found = fitted_and_scored(Cell.checked(plan, "pretrained", {}, None, 0), dataset)
    assert max(found["day/miss_pct"], found["day/false_alarm_pct"]) < 5


def test_a_clip_with_pauses_may_be_longer_than_any_utterance():
    Path("speech").mkdir()
    for speaker in range(3):
        noise = np.random.default_rng(speaker).normal(0, 0.1, 32_000)
        soundfile.write(f"speech/{speaker}-a.wav", noise, 16_000)
    keys = "azimuths_deg = [40]\nclips = 1\nclip_s = 6\npause_s = 2\nturn_s = 1"
    Path("day.toml").write_text(f'{SMALL_SCENARIO}[cases.day]\nlike = "design"\n{keys}')
    plan = DatasetPlan(vaessl.load_scenario("day.toml", speech="speech"))
    (clip,) = plan.cases["day"].load().clips
    assert 0.128 * clip.truth.frames.confidence.sum() == pytest.approx(2.3, abs=0.3)


def test_overlapping_rows_of_a_test_label_file_are_simultaneous_sources():
    soundfile.write("two.wav", talking(Array.pair(0.08), 6, (30, 0, 4), (-40, 2, 6)), 16_000)

    def scores(*rows):
        Path("test.csv").write_text("\n".join(["file,azimuth_deg,start_s,end_s", *rows]))
        scenario = vaessl.recordings_scenario(labels, mic_spacing_m=0.08, test="test.csv")
        plan = DatasetPlan(scenario)
        found = fitted_and_scored(Cell.checked(plan, "pretrained", {}, None, 0), plan.load())
        return found["test/miss_pct"], found["test/false_alarm_pct"]

    labels = write_recordings("r")
    assert max(scores("two.wav,30,0,4", "two.wav,-40,2,6")) < 12
    assert scores("two.wav,30,0,4", "two.wav,70,2,6") == pytest.approx((50, 50), abs=8)
    with pytest.raises(vaessl.InputError, match="same audio"):
        scores("two.wav,30,0,4", "two.wav,30,2,6")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pause_s = 1", "pause fills the clip"),
        ("sources_at_once = 4\nsources_apart_deg = 45", "do not fit"),
        ("azimuths_deg = [0]\nrange_m = 1.9\nspeed_deg_s = 9\nswing_deg = 90", "outside"),
    ],
)
def test_a_mixture_that_cannot_be_is_refused_before_any_work(text, message):
    Path("bad.toml").write_text(SMALL_SCENARIO + text)
    with pytest.raises(vaessl.InputError, match=message):
        DatasetPlan(vaessl.load_scenario("bad.toml"))


def test_in_recordings_a_method_without_labels_is_not_held_to_the_labelled_azimuths():
    between = '[cases.between]\nlike = "design"\nazimuths_deg = [15]\nsource = "claps"\nclips = 1\n'
    Path("s.toml").write_text(f'{SMALL_SCENARIO}{between}scored_as = "recordings"')
    (run,) = vaessl.train("s.toml", methods=["srp-phat"])
    assert run.metrics["between/file_mae_deg"] < 5  # The nearest labels are 15° away.
    assert vaessl.locate(run.model_uri, plane_wave(43))[0].azimuth_deg == 43
