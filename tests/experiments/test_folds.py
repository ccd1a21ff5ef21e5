"""Cross-validation. `fingerprint` can answer only with a direction that it was given."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from support import tracked, write_recordings
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.experiments.datasets.plan import DatasetPlan

pytestmark = pytest.mark.usefixtures("ready_store")


def labelled(groups):
    """Two takes at each of −40°, 0° and 50°."""
    labels = write_recordings("hall")
    lines = zip(labels.read_text().splitlines(), ["Day", *groups], strict=True)
    labels.write_text("\n".join(map(",".join, lines)))
    return labels


def errors_of(*options):
    command = "train --recordings hall/labels.csv --mic-spacing 0.08 --method fingerprint --json"
    done = CliRunner().invoke(app, [*command.split(), *options], catch_exceptions=False)
    (result,) = json.loads(done.stdout)["runs"]
    (run,) = (run for run in tracked(kind="cell") if run.info.run_id == result["run_id"])
    table = Path(run.info.artifact_uri, "files.csv").read_text("utf-8-sig").splitlines()
    rows = sorted(
        (r["file"], float(r["error_deg"])) for r in csv.DictReader(table) if r["case"] == "folds"
    )
    errors_deg = [error for _, error in rows]
    assert result["metrics"]["folds/error_deg"] == pytest.approx(sum(errors_deg) / 6)
    assert result["scenario"] == "hall"
    return errors_deg


def test_a_group_that_alone_holds_its_direction_cannot_be_right():
    labelled("ababcc")
    assert errors_of("--folds", "3", "--group-by", "day") == pytest.approx(
        [0] * 4 + [50] * 2, abs=1
    )
    assert errors_of("--folds", "2") == pytest.approx([0] * 6, abs=1)


def test_no_fold_hears_its_own_files_or_their_copies_even_without_labels():
    labels = labelled("ababab")
    shutil.copytree("hall", "copies", ignore=shutil.ignore_patterns("*.csv"))
    scenario = vaessl.recordings_scenario(
        labels, unlabelled="copies", mic_spacing_m=0.08, folds=2, group_by="day"
    )
    dataset = DatasetPlan(scenario).load()
    pooled = dataset.cases["folds"]
    for number, fold in enumerate(dataset.folds):
        scored = {
            Path(c.name).name
            for c, n in zip(pooled.clips, pooled.fold_of, strict=True)
            if n == number
        }
        heard = {Path(clip.name).name for clip in fold.clips}
        assert (len(scored), len(heard), scored & heard) == (3, 3, set())
        assert len(set(fold.windows("unlabelled").clip)) == 3
    *halves, whole = (len(each.windows("unlabelled")) for each in (*dataset.folds, dataset))
    assert sum(halves) == whole


@pytest.mark.parametrize(
    ("groups", "keys", "message"),
    [
        ("ababab", {"folds": 3, "group_by": "day"}, "2 value.s. of day, for 3 folds"),
        ("ababab", {"folds": 2, "group_by": "night"}, "has no column 'night'"),
        (["a", "", *"abab"], {"folds": 2, "group_by": "day"}, "take2.wav needs one value of day"),
        ("ababab", {"folds": 1}, "folds"),
        ("ababab", {"group_by": "day"}, "folds"),
        ("aaaabb", {"folds": 2, "group_by": "day"}, "without the files of fold 1"),
    ],
)
def test_folds_that_cannot_be_made_are_refused(groups, keys, message):
    with pytest.raises(vaessl.InputError, match=message):
        vaessl.train(
            vaessl.recordings_scenario(labelled(groups), mic_spacing_m=0.08, **keys),
            methods="fingerprint",
        )
