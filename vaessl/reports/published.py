"""Tables 1 to 4 of Bianco, Gannot and Gerstoft, "Semi-supervised source localization with deep
generative modeling"."""

import csv
from pathlib import Path

TABLE_NUMBERS = {"design": 1, "validation": 2, "test1": 3, "test2": 4}
_FIGURES = {
    (row["case"], row["method"], row["labels"]): (float(row["mae_deg"]), float(row["accuracy_pct"]))
    for row in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines())
}


def published(case: str, method: str, labels: int | str | None) -> tuple[float, float] | None:
    """The paper's MAE and accuracy, if it gives them."""
    return _FIGURES.get((case, method, str(labels))) or _FIGURES.get((case, method, ""))
