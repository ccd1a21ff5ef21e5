"""All that serves the models of earlier releases. They are converted as they are read."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import SPEED_OF_SOUND_M_S
from vaessl.methods.plugins.naming import names_a_file
from vaessl.methods.registry import RETIRED_SETTINGS

Weights = dict[str, np.ndarray]
_ZEROS_OF_A_CUT_COPY = 16


def upgrade(stored: Mapping[str, Any], weights: Weights) -> tuple[dict[str, Any], Weights]:
    """The description and the weights of formats 1 to 5, as they are in format 6."""
    new = {"revision": 1, "source_key": "", "trained_on": None, "files": {}, **stored}
    if spacing_m := stored["array"].get("mic_spacing_m"):  # Format 1 knew only pairs.
        new["array"] = asdict(Array.pair(spacing_m))
    new["array"] = {"speed_of_sound_m_s": SPEED_OF_SOUND_M_S} | new["array"]
    if new["source_key"]:  # A user's method was taken to use the modules that lay beside it.
        files = new["files"].items()
        new["used"] = {name: own for name, own in files if not name.startswith("path-settings/")}
        if names_a_file(new["method"]):
            attribute = new["method"].rpartition(":")[2]
            place = {"root": ".", "path": ["."], "working": None}
            new["code"] = place | {"file": "method.py", "attribute": attribute}
    if new["method"] == "vae-ssl-circular":
        of_its_revision = (
            {"pretrained": False, "match_gains": False} if new["revision"] == 1 else {}
        )
        settings = of_its_revision | new["settings"]
        weights = _of_the_circular_model(weights, settings, Array.stored(new["array"]))
        retired = RETIRED_SETTINGS[new["method"]]
        new["settings"] = {name: own for name, own in settings.items() if name not in retired}
    return new, weights


def refuse_cut_copy(stored: Mapping[str, Any], content: bytes, weights: Weights) -> None:
    """Without a checksum, only a tail of zeros shows that. Some models rightly end in zeros."""
    if stored.get("source_key") or stored["method"] == "fingerprint":
        return
    response = [own for name, own in weights.items() if name.endswith((".values", ".is_sphere"))]
    allowed = 0 if stored["grid_deg"] else sum(own.nbytes for own in response)
    if len(content) - len(content.rstrip(b"\0")) >= allowed + _ZEROS_OF_A_CUT_COPY:
        raise ValueError("its weights end in zeros")


def _of_the_circular_model(weights: Weights, settings: Mapping[str, Any], array: Array) -> Weights:
    from vaessl.methods.circular.direct import (
        CORRECTION,
        IS_CHECKED,
        IS_SPHERE,
        SPAN,
        VALUES,
        DirectSound,
    )

    weights = {name: values.copy() for name, values in weights.items()}
    if "network.shared" in weights:
        weights.setdefault("matches_onsets", np.ones((), np.float32))
        weights.setdefault("labels_are_echoes", np.zeros((), np.float32))
        if not settings.get("match_gains", True):
            # Its balance was about half the log of the powers' ratio, and is now a third.
            for name in ("shared", "templates.learned", "templates.elsewhere_offset"):
                weights[f"network.{name}"][..., 2, :] *= 2 / 3
            weights["network.trust_by_bin"][:, 2] += 2 * math.log(3 / 2)
    if settings.get("pretrained", True):
        # Up to revision 8, a response had no turn and no body.
        if VALUES in weights and SPAN not in weights:
            weights[IS_CHECKED] = np.array(weights[VALUES].any() or weights[IS_SPHERE], np.float32)
            weights[VALUES] = np.pad(weights[VALUES], (0, 1))
        if CORRECTION in weights:
            weights[CORRECTION] = weights[CORRECTION].reshape(
                len(array.arc_deg), len(array.pairs), -1
            )
        stated = DirectSound(array).weights().items()
        weights = {name: own for name, own in stated if name.startswith("response.")} | weights
    return weights
