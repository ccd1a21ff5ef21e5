"""The tables on speech as `locate` and `listen` hear it."""

from pathlib import Path

import vaessl
from results.pages import Rows, leaderboard, named, scores
from results.sweeps import Sweeps
from vaessl.core.errors import inform
from vaessl.io.public_data import data_folder
from vaessl.reports.comparison import Comparison
from vaessl.tracking.records import CLOSE_SHARE, ELEVATION_MAE, MATCHED
from vaessl.tracking.runs import RunStore

_MAE, _OF_FILES = {"mae_deg": ".1f"}, {"file_mae_deg": ".1f"}
_MATCHED, _SURE = dict.fromkeys(MATCHED, ".1f"), {"sure_and_wrong_pct": ".1f"}
_CIRCULAR, _LABELS_ALONE = "vae-ssl-circular", "vae-ssl-circular unlabelled=False"
_WITHOUT_LABELS = ("srp-phat", "srp-onset", "pretrained", _CIRCULAR)
_RECORDED = "wildlife", "walker", "mosquito", "board"
_DEVICE_ROWS = (
    *((named(method), method, "") for method in _WITHOUT_LABELS[:-1]),
    (f"{named(_CIRCULAR)}, no labels", _CIRCULAR, "0"),
    (f"{named(_CIRCULAR)}, three directions", _CIRCULAR, "3"),
    ("the same without unlabelled audio", _LABELS_ALONE, "3"),
)


def _anywhere(runs: Comparison) -> Rows:
    cases = "clean", "gain", "narrowband", "fan", "clap", "other_room"
    yield "method", "labels", *cases
    rows = [(method, "0") for method in ("music", *_WITHOUT_LABELS)]
    rows += [(method, runs.label_counts[-1]) for method in (_CIRCULAR, "fingerprint")]
    for method, labels in rows:
        cells = (scores(runs.entry(method, labels), case, _MAE) for case in cases)
        yield named(method), "none" if labels == "0" else "every 15°", *cells


def benchmark(sweeps: Sweeps) -> Rows:
    return leaderboard(sweeps.runs("devices"))


def headline(sweeps: Sweeps) -> Rows:
    """The benchmark as far as its means, and without the intervals."""
    header, *rows = benchmark(sweeps)
    return [
        [c.partition(" ±")[0] for c in row[: header.index("mean") + 1]] for row in (header, *rows)
    ]


def recordings(sweeps: Sweeps) -> Rows:
    tests = [data_folder() / name / "labels.csv" for name in _RECORDED]
    if not all(map(Path.is_file, tests)):
        inform("The table of recordings is kept as it is, since they are not all at hand.")
        return []
    results = vaessl.evaluate(_WITHOUT_LABELS[:-1], test=tests, workers=sweeps.workers)
    return leaderboard([RunStore().get(each.run_id) for each in results])


def pair(sweeps: Sweeps) -> Rows:
    return _anywhere(sweeps("talkers"))


def ring(sweeps: Sweeps) -> Rows:
    return _anywhere(sweeps("talkers_ring"))


def devices(sweeps: Sweeps) -> Rows:
    rooms = "talkers", "other_room"
    columns = {"head": rooms, "robot": rooms, "homemade": rooms, "surrey_directions": ("room_a",)}
    yield "method", "head", "robot", "homemade", "Surrey"
    for title, variant, labels in _DEVICE_ROWS:
        entries = {name: sweeps("calibration", on=name).entry(variant, labels) for name in columns}
        cells = (
            (scores(entries[n], c, _OF_FILES, False) for c in own) for n, own in columns.items()
        )
        yield title, *map(" / ".join, cells)


def sure_and_wrong(sweeps: Sweeps) -> Rows:
    columns = {
        "ring, fan": (sweeps("talkers_ring"), "fan"),
        "pair, fan": (sweeps("talkers"), "fan"),
        **{n: (sweeps("calibration", on=n), "other_room") for n in ("head", "robot", "homemade")},
        "Surrey": (sweeps("calibration", on="surrey_directions"), "room_a"),
    }
    yield "method, with no labels", *columns
    for method in _WITHOUT_LABELS[1:]:
        cells = (scores(runs.entry(method, "0"), case, _SURE) for runs, case in columns.values())
        yield named(method), *cells


def everyday(sweeps: Sweeps) -> Rows:
    runs = sweeps("untrained", on="everyday")
    yield "method", *runs.cases
    for method in _WITHOUT_LABELS[:-1]:
        yield named(method), *(scores(runs.entry(method, ""), c, _MAE | _SURE) for c in runs.cases)


def elevation(sweeps: Sweeps) -> Rows:
    runs = sweeps("untrained", on="elevation")
    points = runs.curves["raised"].cases("raised")
    yield "true elevation", *(f"{deg:g}°" for deg in points.values())
    for method in ("srp-onset", "pretrained"):
        both = {f"file_{ELEVATION_MAE}": ".1f"} | _OF_FILES
        yield named(method), *(scores(runs.entry(method, ""), case, both) for case in points)


def elevation_of_devices(sweeps: Sweeps) -> Rows:
    yield "method", *(names := ("robot", "homemade"))
    for title, variant, labels in _DEVICE_ROWS[1:-1]:
        entries = (sweeps("calibration", on=name).entry(variant, labels) for name in names)
        yield title, *(scores(e, "other_room", {f"file_{ELEVATION_MAE}": ".1f"}) for e in entries)


def _matched(runs: Comparison) -> Rows:
    yield "method", *runs.mixed_cases
    for method in ("music", *_WITHOUT_LABELS):
        entry = runs.entry(method, runs.label_counts[-1])
        yield named(method), *(scores(entry, case, _MATCHED) for case in runs.mixed_cases)


def meeting(sweeps: Sweeps) -> Rows:
    return _matched(sweeps("conversations", on="meeting"))


def day(sweeps: Sweeps) -> Rows:
    return _matched(sweeps("conversations", on="day"))


def live(sweeps: Sweeps) -> Rows:
    cases = {"still": _MAE, "fan": _MAE, "two": _MATCHED, "pauses": _MATCHED}
    yield "method", "command", *cases
    for method in ("srp-onset", "pretrained"):
        entry = sweeps("untrained", on="live").entry(method, "")
        for command, ending in (("`locate`", ""), ("`listen`", "_live")):
            cells = (scores(entry, case + ending, formats) for case, formats in cases.items())
            yield named(method), command, *cells


def random_rooms(sweeps: Sweeps) -> Rows:
    columns = {
        "still: MAE": ("new_rooms", _MAE),
        "within 5° (%)": ("new_rooms", {CLOSE_SHARE: ".0f"}),
        "walking: MAE / misses (%) / false alarms (%)": ("new_walks", _MATCHED),
    }
    yield "method", "labels", *columns
    for entry in sweeps("random_rooms").showcase():
        cells = (scores(entry, *column) for column in columns.values())
        yield named(entry.variant), entry.labels or "none", *cells
