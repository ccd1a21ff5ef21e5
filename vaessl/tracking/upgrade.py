"""All that serves the runs of earlier releases. They are filled in as they are read."""

import numpy as np
import pandas as pd

from vaessl.tracking.records import (
    ERROR,
    FILE_MAE,
    FILE_MISS,
    FILES_KEY_TAG,
    SCORED_BY_TAG,
    TEST_PLACE_TAG,
    UNANSWERED,
    UNANSWERED_DEG,
)


def filled_in(tags: dict[str, str]) -> dict[str, str]:
    """With those that earlier releases did not write."""
    blank = dict.fromkeys(["vaessl.source_key", "vaessl.test_labels", FILES_KEY_TAG], "")
    blank[TEST_PLACE_TAG] = tags.get("vaessl.test_labels", "")
    return blank | {SCORED_BY_TAG: "scorer 1", "vaessl.curves": "{}"} | tags


def with_error(table: pd.DataFrame, of_a_run: list[str]) -> pd.DataFrame:
    """Runs from before `error_deg` get it from their other scores, unless their sources move.

    `of_a_run` are the columns that tell one run's case from another's.
    """

    def column(name: str) -> pd.Series:
        return table[name] if name in table else pd.Series(np.nan, table.index)

    has_its_own = column(ERROR).notna() | column("miss_pct").notna()
    lacks = ~has_its_own.groupby([table[key] for key in of_a_run]).transform("any")
    is_by_file = column(FILE_MISS).notna()
    # Of windows alone, only the accuracy counted those without an answer.
    windows = column("accuracy_pct_count").fillna(column("mae_deg_count"))
    count = column(f"{FILE_MISS}_count").where(is_by_file, windows)
    missed = (column(FILE_MISS) / 100).where(is_by_file, 1 - column("mae_deg_count") / windows)
    answered_deg = column(FILE_MAE).where(is_by_file, column("mae_deg")).fillna(0)
    filled = {
        ERROR: answered_deg * (1 - missed) + UNANSWERED_DEG * missed,
        UNANSWERED: 100 * missed,
    }
    filled |= {f"{name}_count": count for name in filled}
    return table.assign(**{name: column(name).mask(lacks, own) for name, own in filled.items()})
