"""Features of simulated and measured rooms."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from vaessl.acoustics.clips import Surroundings, clip_order, clip_samples, render_clips
from vaessl.acoustics.mixtures import Voice, draw_casts, render_mixtures
from vaessl.acoustics.responses import Response, measured_responses, measured_rt60_s
from vaessl.acoustics.simulation import SIMULATOR, check_room, simulated_responses
from vaessl.acoustics.speech import SpeechCorpus
from vaessl.conventions import SAMPLE_RATE_HZ
from vaessl.datasets.cases import GRACE_S, CaseData, CasePlan, Mixture, Piece
from vaessl.diagnosis.summary import RecordingSummary, summarise
from vaessl.errors import InputError
from vaessl.features.digests import digest, file_digest
from vaessl.features.frames import Frames, compute_frames
from vaessl.features.stft import HOP, STRIDE, WINDOW_FRAMES, WINDOW_SAMPLES, frame_count
from vaessl.features.store import Entry
from vaessl.features.windows import LabelledWindows
from vaessl.files.arrays import on_channels
from vaessl.files.audio.recordings import Recording, Selection, channel_numbers
from vaessl.files.sofa import is_sofa
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import KEYS_SINCE_FORMAT_2, MeasuredCase, SimulatedCase

# A source must be found in the windows that are at most this far below its loudest.
_HEARD_DB = 15


def speech_digest(corpus: SpeechCorpus) -> str:
    return digest([(corpus.speaker(file), file_digest(file)) for file in corpus.files])


def response_summaries(
    case: MeasuredCase, responses: list[Response], selection: Selection, array: Array | None
) -> list[RecordingSummary]:
    """Each response as the recording of a click."""
    summaries = []
    for response in responses:
        name = f"{case.responses} at {response.azimuth_deg:g}°"
        click = np.pad(response.samples[:WINDOW_SAMPLES], [(0, WINDOW_SAMPLES), (0, 0)])
        recording = Recording(name, SAMPLE_RATE_HZ, channel_numbers(selection), iter([click]))
        summaries.append(summarise(recording, array, response.azimuth_deg, response.elevation_deg))
    return summaries


def _surroundings(
    case: SimulatedCase | MeasuredCase, array: Array, responses: list[Response]
) -> Surroundings:
    def response_from(azimuth_deg: float | None) -> Response | None:
        if azimuth_deg is None:
            return None
        if isinstance(case, SimulatedCase):
            return simulated_responses(case.only_at(azimuth_deg), array)[0]
        return min(responses, key=lambda r: float(angles.distance(r.azimuth_deg, azimuth_deg)))

    return Surroundings(array, *map(response_from, case.disturbances_deg))


def _by_window(voice: Voice) -> tuple[list[float], list[int]]:
    """Its azimuth in each window of a track; and 1 where it is heard, or −1 if it is not there."""
    energy = sliding_window_view(voice.power, WINDOW_SAMPLES)[:: STRIDE * HOP].sum(axis=1)
    centres = np.arange(len(energy)) * STRIDE * HOP + WINDOW_SAMPLES // 2
    is_there = maximum_filter1d(voice.is_on, WINDOW_SAMPLES + round(2 * GRACE_S * SAMPLE_RATE_HZ))
    is_heard = energy > energy.max() * 10 ** (-_HEARD_DB / 10)
    presence = np.where(is_there[centres], is_heard, -1)
    return voice.azimuth_deg[centres].round(2).tolist(), presence.tolist()


def _mixture(span: tuple[int, int], voices: list[Any], elevations_deg: np.ndarray) -> Mixture:
    """`voices` are as `_by_window` gives them. A loud event is one more, of no known elevation."""
    azimuth_deg, presence = np.transpose(voices, (1, 2, 0))
    elevation_deg = np.full(presence.shape, np.nan)
    elevation_deg[:, : len(elevations_deg)] = elevations_deg
    there_deg = np.where(presence < 0, np.nan, azimuth_deg)
    return Mixture(*span, there_deg, presence > 0, len(elevations_deg), elevation_deg)


def plan_room(
    name: str,
    case: SimulatedCase | MeasuredCase,
    array: Array,
    speech: tuple[SpeechCorpus, str] | None,
) -> CasePlan:
    """`speech` is the corpus and its digest."""
    unchanged = KEYS_SINCE_FORMAT_2 - case.model_dump(exclude_defaults=True).keys()
    determinants = case.model_dump(
        mode="json", exclude={"role", "responses", "channels", *unchanged}
    )
    for key in ("channel_gains_db", "channel_delays_s", "position_errors_m"):
        if len(getattr(case, key, ())) > array.microphones:
            raise InputError(f"{key}: the array has {array.microphones} microphones. Shorten it.")
    corpus, summaries = None, []
    if speech and case.source == "speech":
        corpus = speech[0]
        determinants["speech"] = [speech[1], corpus.speakers[case.role]]
    if isinstance(case, SimulatedCase):
        check_room(case, array)
        for azimuth_deg in case.disturbances_deg:
            if azimuth_deg is not None:
                check_room(case.only_at(azimuth_deg), array)
        azimuths, points_m = map(list, zip(*case.sources(array), strict=True))
        elevations = angles.elevation_of(np.subtract(points_m, case.centre())).round(6)
        if isinstance(case.housing, Path):
            determinants["housing"] = file_digest(case.housing)
        determinants |= {
            "mic_spacing_m" if array.spacing_m else "array": array.key,
            "simulator": SIMULATOR,
        }
    else:
        selection = on_channels(array, case.channels).selection
        measured = measured_responses(case.responses, selection, array)
        case.check_length(len(measured))
        summaries = response_summaries(case, measured, selection, array)
        azimuths = [response.azimuth_deg for response in measured]
        elevations = np.array([response.elevation_deg for response in measured])
        if not (is_sofa(case.responses) or np.isnan(elevations).all()):
            determinants["elevations"] = list(map(str, elevations))
        determinants["responses"] = [
            (response.azimuth_deg, hashlib.sha256(response.samples.tobytes()).hexdigest())
            for response in measured
        ]
    casts = draw_casts(case, azimuths) if case.is_mixed else []  # It refuses what does not fit.
    clip_frames = frame_count(clip_samples(case))
    offsets = np.arange(clip_frames - WINDOW_FRAMES + 1)

    def build(facts: dict[str, Any]) -> Iterator[Frames]:
        if isinstance(case, SimulatedCase):
            responses, rt60_s = simulated_responses(case, array), {"nominal": case.rt60_s}
        else:
            responses, rt60_s = measured, {}
        if t20_s := measured_rt60_s(responses):
            rt60_s["measured"] = t20_s
        facts |= {"name": name, "rt60_s": rt60_s, "clip_frames": clip_frames, "azimuth_deg": []}
        surroundings = _surroundings(case, array, responses)
        if case.is_mixed:
            for voices, audio in render_mixtures(case, array, responses, corpus, surroundings):
                facts.setdefault("voices", []).append(list(map(_by_window, voices)))
                yield compute_frames(audio)
            return
        for azimuth, audio in render_clips(case, responses, corpus, surroundings):
            facts["azimuth_deg"].append(azimuth)
            yield compute_frames(audio)

    entry = Entry(determinants, array.microphones, build)

    def load() -> CaseData:
        frames, facts = entry.read(), entry.facts
        spans = list(pairwise(range(0, len(frames) + 1, clip_frames)))
        if case.is_mixed:
            labels = np.full((len(spans), 2), np.nan)
        else:
            order = clip_order(case, len(azimuths), np.random.default_rng(case.seed))
            labels = np.column_stack([facts["azimuth_deg"], elevations[order]])
        clip = np.repeat(np.arange(len(labels)), len(offsets))
        starts = clip * clip_frames + np.resize(offsets, len(clip))
        windows = LabelledWindows(frames, starts, labels[clip, 0], clip, labels[clip, 1])
        data = CaseData(
            case.role,
            entry.key,
            windows,
            False,
            facts["rt60_s"],
            is_live=case.scored_as == "streams",
        )
        if case.is_mixed:
            mixtures = map(_mixture, spans, facts["voices"], (elevations[cast] for cast in casts))
            return replace(data, mixtures=tuple(mixtures))
        pieces = (Piece(*span, *label) for span, label in zip(spans, labels.tolist(), strict=True))
        return data if case.scored_as == "windows" else replace(data, pieces=tuple(pieces))

    counts = {deg: n * case.clips * len(offsets) for deg, n in Counter(azimuths).items()}
    return CasePlan(case.role, entry.key, counts, load, summaries)
