from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from support import plane_wave, write_recordings

from vaessl import InputError, InputWarning, load_scenario, recordings_scenario
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.datasets.recordings import plan_recordings
from vaessl.simulation.scenarios.schema import RecordedCase


def plan(labels, **more):
    return DatasetPlan(recordings_scenario(labels, mic_spacing_m=0.08, **more))


def test_a_clip_has_120_frames_and_windows_across_clips_are_only_unlabelled(dataset):
    train = dataset.windows("train")
    assert len(train.frames) == 5 * 3 * 120
    assert (train.starts // 120 == (train.starts + 31) // 120).all()
    index = dataset.label_index(10, 0)
    unlabelled = dataset.unlabelled(index)
    assert len(unlabelled) == 1800 - 31 - 10
    assert not set(unlabelled.starts) & set(train.starts[index])
    assert not hasattr(unlabelled, "azimuth_deg")


@given(per_doa=st.integers(1, 30), seed=st.integers(0, 1000))
def test_labels_are_balanced_seeded_and_nested(dataset, per_doa, seed):
    index = dataset.label_index(5 * per_doa, seed)
    for windows in (dataset.windows("train").select(index), dataset.validation(5 * per_doa, seed)):
        assert np.unique(windows.azimuth_deg, return_counts=True)[1].tolist() == [per_doa] * 5
    assert set(index) < set(dataset.label_index(5 * per_doa + 5, seed))
    assert set(index) != set(dataset.label_index(5 * per_doa, seed + 1))


@pytest.mark.parametrize(
    ("labels", "message"), [(12, "Use 10 or 15"), (-5, "positive"), (1340, "most 1335")]
)
def test_an_impossible_label_count_is_refused(small, labels, message):
    with pytest.raises(InputError, match=message):
        DatasetPlan(load_scenario(small)).label_count(labels)


def test_validation_takes_whole_recordings():
    data = plan(write_recordings("r", takes=3)).load()
    train, validation = data.windows("train"), data.windows("validation")
    assert (len(set(train.clip)), len(set(validation.clip))) == (6, 3)
    assert not set(train.clip) & set(validation.clip)


def test_a_lone_recording_is_split_in_time_with_no_sample_shared():
    data = plan(write_recordings("r", takes=1)).load()
    for azimuth in data.grid_deg:
        kept, held = (
            w.starts[w.azimuth_deg == azimuth] for w in map(data.windows, ("train", "validation"))
        )
        assert kept.max() * 128 + 4224 <= held.min() * 128


def test_times_pick_stretches_and_silence_is_left_out():
    hiss = np.random.default_rng(0).normal(0, 0.02, (16_000, 2))
    parts = [plane_wave(-30, 2), np.zeros((16_000, 2)), hiss, plane_wave(40, 2)]
    soundfile.write("long.wav", np.concatenate(parts), 16_000)
    Path("labels.csv").write_text(
        "file,azimuth_deg,start_s,end_s\nlong.wav,-30,,4\nlong.wav,40,4,\n"
    )
    data = (
        plan_recordings(RecordedCase(role="train", recordings="labels.csv"), 2, None).load().windows
    )
    counts = np.unique(data.azimuth_deg, return_counts=True)[1]
    assert counts[1] == 249 - 31
    assert 249 - 31 <= counts[0] <= 250  # Frame 249 holds the last of the sound.


def test_a_slam_takes_no_labelled_sound_from_training_but_its_neighbours():
    labels = write_recordings("r", [-40, 50], takes=1)
    level = np.repeat([1, 0, 1e-3, 0], [800, 31_200, 16_000, 16_000])[:, None]
    hiss = np.random.default_rng(0).normal(0, 1e-6, (64_000, 2))
    soundfile.write("r/take2.wav", plane_wave(50, 4) * level + hiss, 16_000, "FLOAT")
    counts = [case.window_counts.get(50, 0) for case in plan(labels).cases.values()]
    assert 125 < sum(counts) < 125 + 32 + 8


def test_all_faults_are_listed_at_once():
    labels = write_recordings("r")
    soundfile.write("r/take1.wav", plane_wave(0)[:, 0], 16_000)
    soundfile.write("r/take2.wav", plane_wave(0, 0.1), 16_000)
    soundfile.write("r/take3.wav", plane_wave(0) * np.nan, 16_000, "FLOAT")
    soundfile.write("r/quiet.wav", np.zeros((16_000, 2)), 16_000)
    more = "\ngone.wav,10\ntake4.wav,170\nquiet.wav,20\ntake5.wav,55\ntake6.wav,50\n"
    labels.write_text(labels.read_text() + more)
    Path("u").mkdir()
    Path("u/text.wav").write_text("not audio")
    with pytest.raises(InputError) as refusal:
        plan(labels, unlabelled="u")
    causes = [
        "take1.wav: mono",
        "take2.wav: too short",
        "take3.wav: holds NaN",
        "row 8: no such file",
    ]
    causes += [
        "row 9: azimuth 170 is behind",
        "row 10: silent",
        "row 11: labels the same audio",
        "text.wav",
    ]
    assert len(refusal.value.faults) == len(causes)
    assert [cause for cause in causes if cause not in str(refusal.value)] == []


def test_a_new_file_does_not_recompute_the_others(empty_cache):
    labels = write_recordings("r")
    write_recordings("u", seed=100)
    before_key = plan(labels, unlabelled="u").key
    before = {path: path.stat().st_mtime_ns for path in empty_cache.glob("*.zarr/zarr.json")}
    soundfile.write("u/new.wav", plane_wave(10, seed=999), 16_000)
    assert plan(labels, unlabelled="u").key != before_key
    after = {path: path.stat().st_mtime_ns for path in empty_cache.glob("*.zarr/zarr.json")}
    assert len(after) == len(before) + 1
    assert before.items() <= after.items()


def test_unlabelled_audio_past_the_limit_is_sampled():
    write_recordings("r")
    write_recordings("u", takes=4, seconds=6, seed=100)
    Path("own.toml").write_text(
        'mic_spacing_m = 0.08\n[cases.mine]\nrole = "train"\nrecordings = "r/labels.csv"\n'
        '[cases.more]\nrole = "unlabelled"\nrecordings = "u"\nmax_minutes = 0.49\n'
    )
    assert len(DatasetPlan(load_scenario("own.toml")).load().unlabelled([]).frames) == 5 * 749


def test_labels_that_run_against_the_delays_draw_a_warning(recwarn):
    labels = write_recordings("r")
    plan(labels).load()
    assert not recwarn.list
    with pytest.warns(InputWarning, match="against the measured delays"):
        plan(labels, channels="2,1").load()


def test_a_wrong_spacing_is_warned_of_with_its_case_and_the_method_that_learns_it():
    scenario = recordings_scenario(write_recordings("r"), mic_spacing_m=0.06)
    with pytest.warns(InputWarning, match="^case 'train': the delays exceed.*vae-ssl-circular"):
        DatasetPlan(scenario)


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ([f"{n}.flac,{n},," for n in range(5)], "5.0 hours .* the limit is 4"),
        ([f"0.flac,{n / 10},{n},{n + 1}" for n in range(362)], "362 distinct .* the limit is 361"),
    ],
    ids=["hours", "azimuths"],
)
def test_too_many_labels_are_refused_before_any_features_are_built(rows, limit, empty_cache):
    soundfile.write("0.flac", np.zeros((3600 * 4000, 2), np.int16), 4000)
    for number in range(1, 5):
        Path(f"{number}.flac").hardlink_to("0.flac")
    Path("l.csv").write_text("\n".join(["file,azimuth_deg,start_s,end_s", *rows]))
    with pytest.raises(InputError, match=limit):
        DatasetPlan(recordings_scenario("l.csv", mic_spacing_m=0.08))
    assert not empty_cache.exists()
