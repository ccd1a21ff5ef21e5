"""Several sources at once: how many, where, who and when."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pyroomacoustics
import pytest
import soundfile
from support import talking
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.frames import compute_frames
from vaessl.engine.spectra.windows import every_window
from vaessl.engine.trackers.sources import with_one_id_a_place
from vaessl.methods.registry import method_settings, method_type

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]


def times_of(track, azimuth_deg):
    return np.array(
        [
            time_s
            for time_s, there in zip(track.time_s, track.window_sources, strict=True)
            if any(angles.distance(source.azimuth_deg, azimuth_deg) < 5 for source in there)
        ]
    )


def test_each_talker_keeps_an_id_through_pauses_and_is_reported_only_while_heard():
    turns = (179, 0, 2), (-70, 1, 4), (179, 5, 7), (30, 6, 9), (-70, 16, 18)
    (track,) = vaessl.locate("pretrained", talking(RING, 19, *turns), array=NAME, sources=4)
    assert {s.id: round(s.azimuth_deg) for s in track.sources} == {1: 179, 2: -70, 3: 30}
    assert (track.azimuth_deg, track.sources[0].id) == (track.sources[0].azimuth_deg, 2)
    assert track.sources[0].heard_s == pytest.approx(3 + 2, abs=0.6)
    for azimuth in (179, -70, 30):
        spans = [(start, end) for deg, start, end in turns if deg == azimuth]
        reported = times_of(track, azimuth)
        assert all(any(a - 0.3 < t < b + 0.5 for a, b in spans) for t in reported)
        spoken = [t for t in track.time_s if any(a + 0.2 < t < b for a, b in spans)]
        assert np.isin(spoken, reported).mean() > 0.9
    strongest = [there[0].azimuth_deg if there else np.nan for there in track.window_sources]
    np.testing.assert_array_equal(strongest, track.window_azimuth_deg)


@pytest.mark.parametrize("array", [RING, Array.pair(0.08)], ids=["ring", "pair"])
def test_it_counts_up_to_the_limit(array):
    def found(talkers, most):
        audio = talking(array, 3, *((deg, 0, 3) for deg in (-50, 10, 55)[:talkers]))
        (track,) = vaessl.locate("pretrained", audio, array=array.positions_m, sources=most)
        return max(map(len, track.window_sources))

    assert [found(0, 4), found(1, 4), found(3, 4), found(3, 2)] == [0, 1, 3, 2]


def test_a_talker_whose_track_drifted_off_keeps_one_id_but_a_passing_walker_keeps_another():
    drifting = [[0, 90, np.nan]] * 20 + [[1, -15, 90]] + [[1, 90, np.nan]] * 5
    walking = [[degrees, np.nan, np.nan] for degrees in range(-40, 41, 5)]
    ids = [[1, 2, np.nan]] * 20 + [[3, 1, 2]] + [[3, 2, np.nan]] * 5 + [[4, np.nan, np.nan]] * 17
    azimuth_deg = np.array(drifting + walking)
    found = with_one_id_a_place(Tracks.of(azimuth_deg, 1 + 0 * azimuth_deg, source=np.array(ids)))
    np.testing.assert_array_equal(found.source, [[1, 2, np.nan]] * 26 + ids[26:])
    np.testing.assert_array_equal(found.azimuth_deg[20], [1, 90, np.nan])


def test_a_walker_keeps_one_id_beside_one_who_stands():
    steps = [(150 + 4 * step, step / 5, (step + 1) / 5) for step in range(20)]
    (track,) = vaessl.locate(
        "pretrained", talking(RING, 4, (20, 0, 4), *steps), array=NAME, sources=3
    )
    walker, _ = sorted(track.sources, key=lambda source: -abs(source.azimuth_deg))
    errors = [
        angles.distance(source.azimuth_deg, 148 + 20 * time_s)
        for time_s, there in zip(track.time_s, track.window_sources, strict=True)
        for source in there
        if source.id == walker.id
    ]
    assert len(errors) > 25
    assert np.mean(errors) < 3


@pytest.mark.parametrize("method", ["srp-phat", "srp-onset", "music"])
def test_the_baselines_give_their_strongest_peaks(method):
    audio = talking(RING, 2, (180, 0, 2), (70, 0, 2))
    (track,) = vaessl.locate(method, audio, array=NAME, sources=2)
    assert {len(there) for there in track.window_sources[2:]} == {2}
    found = sorted(source.azimuth_deg % 360 for source in track.sources[:2])
    assert found == pytest.approx([70, 180], abs=8)


def test_music_finds_the_two_peaks_that_pyroomacoustics_finds():
    frames = compute_frames(talking(RING, 0.27, (-100, 0, 0.27), (40, 0, 0.27), share=1))
    grid_deg = RING.azimuths_deg(2)
    music = method_type("music")(grid_deg, RING, method_settings("music", {}))
    ours = music.spatial_spectrum(every_window(frames), 2)[0]
    spectra = (10 ** (frames.level_db.astype(float) / 20)).astype(complex)
    spectra[:, 1:] *= np.exp(1j * frames.phase.astype(float))
    theirs = pyroomacoustics.doa.NormMUSIC(
        RING.centred_m.T[:2], 16_000, 256, num_src=2, azimuth=np.radians(grid_deg)
    )
    theirs.locate_sources(np.pad(spectra[:32], [(0, 0), (0, 0), (1, 0)]).transpose(1, 2, 0))
    assert np.corrcoef(ours, theirs.grid.values)[0, 1] > 0.999


def test_the_table_json_csv_plot_and_rttm_agree():
    audio = talking(RING, 5, (100, 0, 3), (-20, 2, 4))
    for name in ("a/my talk.wav", "b/my talk.wav"):
        Path(name).parent.mkdir()
        soundfile.write(name, audio, 16_000)

    def locate(*options):
        arguments = "locate", "pretrained", "a", "--array", NAME, *options
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    files = "--csv", "o.csv", "--plot", "o.png", "--rttm", "o.rttm"
    (file,) = json.loads(locate("--sources", "2", "--json", *files))["files"]
    assert [set(source) for source in file["sources"]] == [
        {"id", "azimuth_deg", "confidence", "heard_s", "steady", "elevation_deg"}
    ] * 2
    listed = [(w["time_s"], s["id"]) for w in file["windows"] for s in w["sources"]]
    rows = list(csv.DictReader(Path("o.csv").read_text("utf-8-sig").splitlines()))
    assert [(float(r["time_s"]), int(r["source"])) for r in rows if r["source"]] == listed
    assert (rows[-1]["azimuth_deg"], file["windows"][-1]["sources"]) == ("", [])
    first, second = (line.split() for line in Path("o.rttm").read_text().splitlines())
    assert (first[:3], len(first)) == (["SPEAKER", "my_talk", "1"], 10)
    assert [float(time) for time in second[3:5]] == pytest.approx([2, 2], abs=0.6)
    assert (second[7], float(second[4])) == ("source2", file["sources"][1]["heard_s"])
    assert re.search(
        r"talk.wav +100.\d .* 1 +\d.\d +\d.\d \n +-20.\d .* 2 +\d.\d", locate("--sources", "2")
    )

    assert "sources" not in locate("b", "--json", "--rttm", "o.rttm")
    turns = [line.split() for line in Path("o.rttm").read_text().splitlines()]
    assert len({(turn[1], turn[7]) for turn in turns}) == 4


@pytest.mark.parametrize("sources", [0, 9, 1.5])
def test_a_bad_number_of_sources_is_refused(sources):
    with pytest.raises(vaessl.InputError, match="from 1 to 8"):
        vaessl.locate("pretrained", talking(RING, 1), array=NAME, sources=sources)


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_recorded_talkers_are_found(public_data):
    folder = public_data / "respeaker"
    labels = list(csv.DictReader((folder / "sources.csv").read_text().splitlines()))
    tracks = vaessl.locate("pretrained", folder, array=folder / "array.csv", sources=4)
    found = {Path(t.file).name: [source.azimuth_deg for source in t.sources] for t in tracks}
    misses = [angles.distance(found[r["file"]], float(r["azimuth_deg"])).min() for r in labels]
    assert len(misses) == 7
    assert max(misses) <= 7.5
    assert sum(map(len, found.values())) == len(misses)
