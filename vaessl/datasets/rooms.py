"""Simulated and measured rooms, as features and as audio."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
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
from vaessl.datasets.cases import Audio, CaseData, CasePlan, Clip
from vaessl.diagnosis.summary import RecordingSummary, summarise
from vaessl.errors import InputError
from vaessl.features.audio_store import stored_audio, within_full_scale
from vaessl.features.digests import digest, file_digest
from vaessl.features.frames import compute_frames
from vaessl.features.stft import (
    HOP,
    STRIDE,
    STRIDE_S,
    WINDOW_FRAMES,
    WINDOW_SAMPLES,
    centre_s,
    frame_count,
)
from vaessl.features.store import Entry
from vaessl.features.windows import LabelledWindows
from vaessl.files.arrays import on_channels
from vaessl.files.audio.recordings import Recording, Selection, channel_numbers, in_memory
from vaessl.files.sofa import is_sofa
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.scenarios.schema import KEYS_SINCE_FORMAT_2, MeasuredCase, SimulatedCase
from vaessl.tracks.table import Tracks
from vaessl.tracks.truth import GRACE_S, Truth, still_rows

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


def _mixed_truth(voices: list[Any], elevations_deg: np.ndarray) -> Truth:
    """`voices` are as `_by_window` gives them. A loud event is one more, of no known elevation."""
    azimuth_deg, presence = np.transpose(voices, (1, 2, 0))
    unknown = [np.nan] * (len(voices) - len(elevations_deg))
    frames = Tracks.of(
        np.where(presence < 0, np.nan, azimuth_deg),
        1.0 * (presence > 0),
        elevation_deg=np.append(elevations_deg, unknown),
        source=np.arange(len(voices), dtype=float),
        time_s=centre_s(STRIDE * np.arange(len(presence)))[:, None],
        duration_s=STRIDE_S,
    )
    return Truth(frames=frames)


def plan_room(
    scenario: str,
    name: str,
    case: SimulatedCase | MeasuredCase,
    array: Array,
    speech: tuple[SpeechCorpus, str] | None,
) -> CasePlan:
    """`speech` is the corpus and its digest."""
    unchanged = KEYS_SINCE_FORMAT_2 - case.model_dump(exclude_defaults=True).keys()
    determinants = case.model_dump(
        mode="json", exclude={"role", "within_deg", "responses", "channels", *unchanged}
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

    def render(facts: dict[str, Any]) -> Iterator[np.ndarray]:
        if isinstance(case, SimulatedCase):
            responses, rt60_s = simulated_responses(case, array), {"nominal": case.rt60_s}
        else:
            responses, rt60_s = measured, {}
        if t20_s := measured_rt60_s(responses):
            rt60_s["measured"] = t20_s
        title = f"{scenario}/{name}"
        facts |= {"name": title, "rt60_s": rt60_s, "clip_frames": clip_frames, "azimuth_deg": []}
        surroundings = _surroundings(case, array, responses)
        if case.is_mixed:
            for voices, audio in render_mixtures(case, array, responses, corpus, surroundings):
                facts.setdefault("voices", []).append(list(map(_by_window, voices)))
                yield audio
            return
        for azimuth, audio in render_clips(case, responses, corpus, surroundings):
            facts["azimuth_deg"].append(azimuth)
            yield audio

    entry = Entry(determinants, array.microphones, lambda facts: map(compute_frames, render(facts)))
    has_audio = case.is_mixed or case.scored_as != "windows"
    labels = np.full((len(azimuths) * case.clips, 2), np.nan)
    if not case.is_mixed:
        order = clip_order(case, len(azimuths), np.random.default_rng(case.seed))
        labels = np.column_stack([azimuths, elevations])[order]

    def clip_of(number: int, facts: dict[str, Any], audio: Audio | None = None) -> Clip:
        if case.is_mixed:
            truth = _mixed_truth(facts["voices"][number], elevations[casts[number]])
        else:
            length_s = clip_samples(case) / SAMPLE_RATE_HZ
            truth = Truth(still_rows(labels[number, 0], labels[number, 1], 0, length_s))
        return Clip(f"{name}/{name}_{number + 1:04d}.wav", f"{entry.key}-{number}", truth, audio)

    def sounds() -> Iterator[tuple[Clip, Recording]]:
        facts: dict[str, Any] = {}
        for number, audio in enumerate(map(within_full_scale, render(facts))):
            yield clip_of(number, facts), in_memory(audio, SAMPLE_RATE_HZ, array.microphones)

    def load() -> CaseData:
        audio: list[Audio | None] = [None] * len(labels)
        windows = LabelledWindows.none(array.microphones)
        is_scored = case.role in ("test", "validation") or (case.role == "train" and not has_audio)
        if has_audio and is_scored:
            files, facts = stored_audio(entry.key, render)
            audio = [Audio.of(file, array.microphones) for file in files]
        if not (has_audio and case.role == "test"):
            clip, facts = np.repeat(np.arange(len(labels)), len(offsets)), entry.facts
            starts = clip * clip_frames + np.resize(offsets, len(clip))
            windows = LabelledWindows(entry.read(), starts, labels[clip, 0], clip, labels[clip, 1])
        clips = tuple(clip_of(n, facts, own) for n, own in enumerate(audio * is_scored))
        data = CaseData(case.role, entry.key, windows, False, facts["rt60_s"], clips=clips)
        return replace(data, sources=case.sources_at_once, is_live=case.scored_as == "streams")

    counts = {deg: n * case.clips * len(offsets) for deg, n in Counter(azimuths).items()}
    return CasePlan(case.role, entry.key, counts, load, sounds, summaries, has_audio, case.is_mixed)
