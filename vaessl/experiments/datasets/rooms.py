"""Simulated and measured rooms, as features and as audio."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.checks.summary import RecordingSummary, summarise
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import LABEL_STEP_DEG, SAMPLE_RATE_HZ
from vaessl.core.digests import digest, file_digest
from vaessl.core.errors import InputError
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth, lone_sources, still_rows
from vaessl.engine.spectra.frames import Frames, compute_frames
from vaessl.engine.spectra.stft import STRIDE, WINDOW_FRAMES, WINDOW_SAMPLES, frame_count
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.cases import Audio, CaseData, CasePlan, Clip, Needs
from vaessl.experiments.datasets.rendering import Room, mixed_truth, rendered
from vaessl.experiments.store.audio import Renderer, rendered_again, stored_audio, within_full_scale
from vaessl.experiments.store.features import Entry
from vaessl.io.arrays import on_channels
from vaessl.io.audio.recordings import Recording, Selection, channel_numbers, in_memory
from vaessl.io.sofa import is_sofa
from vaessl.simulation.clips import clip_samples
from vaessl.simulation.responses import Response, measured_responses, most_level
from vaessl.simulation.room_draws import drawn_rooms
from vaessl.simulation.scenarios.schema import (
    KEYS_OF_FORMAT_1,
    DeviceCase,
    MeasuredCase,
    RandomRoomsCase,
    SimulatedCase,
)
from vaessl.simulation.simulation import SIMULATOR, check_room
from vaessl.simulation.speech import SpeechCorpus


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


def plan_room(
    scenario: str,
    name: str,
    case: SimulatedCase | MeasuredCase,
    array: Array,
    speech: tuple[SpeechCorpus, str] | None,
    needs: Needs,
) -> CasePlan:
    """`speech` is the corpus and its digest."""
    rooms, summaries = _rooms(case, array)
    speech = speech if case.source == "speech" else None
    in_rooms = [(room, own) for room in rooms for own in room.sources_deg(case.is_mixed)]
    sources_deg = [own for _, own in in_rooms]
    labels_deg = np.array([own[0] for own in sources_deg])
    clip_frames, length_s = frame_count(clip_samples(case)), clip_samples(case) / SAMPLE_RATE_HZ
    by_windows = not case.is_mixed and case.scored_as == "windows"
    is_scored, is_live = CaseData.scores(case.role, by_windows), case.scored_as == "streams"
    # A classifier needs many windows of each direction.
    is_random = case.is_mixed or bool(getattr(case, "random_positions", None))
    grid_deg = array.azimuths_deg(LABEL_STEP_DEG) if is_random and case.role == "train" else None

    def render(facts: dict[str, Any]) -> Iterator[np.ndarray]:
        facts |= {"name": f"{scenario}/{name}", "clip_frames": clip_frames}
        return rendered(rooms, array, speech[0] if speech else None, case.is_mixed, facts)

    def entry_of(renderer: Renderer) -> Entry:
        return Entry(key_parts, array.microphones, lambda f: map(compute_frames, renderer(f)))

    key_parts = _key_parts(case, array, speech, rooms[0].measured)
    key = entry_of(render).key

    def clip_of(number: int, facts: dict[str, Any], audio: Audio | None = None) -> Clip:
        if case.is_mixed:
            truth = mixed_truth(facts["voices"][number], sources_deg[number][:, 1])
        else:
            truth = Truth(still_rows(labels_deg[number, 0], labels_deg[number, 1], 0, length_s))
        file = f"{name}/{name}_{number + 1:04d}.wav"
        return Clip(
            file, f"{key}-{number}", truth, audio, length_s, in_rooms[number][0].size_and_rt60
        )

    def sounds() -> Iterator[tuple[Clip, Recording]]:
        facts: dict[str, Any] = {}
        for number, audio in enumerate(map(within_full_scale, render(facts))):
            yield clip_of(number, facts), in_memory(audio, SAMPLE_RATE_HZ, array.microphones)

    def load() -> CaseData:
        audio: list[Audio | None] = [None] * len(sources_deg)
        entry, frames = entry_of(render), None
        has_windows = needs.test_windows if case.role == "test" else needs.windows
        has_windows |= is_scored and by_windows
        if needs.audio or not has_windows or (is_scored and not by_windows):
            files, facts = stored_audio(key, render)
            audio = [Audio.of(file, array.microphones) for file in files]
            entry = entry_of(rendered_again(files, facts))
        if has_windows:
            facts, frames = entry.facts, entry.read()
        clips = tuple(clip_of(number, facts, own) for number, own in enumerate(audio))
        windows = LabelledWindows.none(array.microphones)
        if frames is not None:
            windows = _windows(frames, clips, case.role == "unlabelled")
            windows = replace(windows, azimuth_deg=_on_grid(windows.azimuth_deg, grid_deg))
        spans = tuple((clip.key, 0, clip_frames) for clip in clips)
        data = CaseData(case.role, key, windows, False, facts["rt60_s"], spans, clips)
        return replace(data, sources=case.sources_at_once, is_live=is_live, by_windows=by_windows)

    counts = Counter(_on_grid(labels_deg[:, 0], grid_deg).tolist())
    per_clip = clip_frames - WINDOW_FRAMES + 1
    by_azimuth = {deg: count * per_clip for deg, count in counts.items()}
    known = None if case.is_mixed and needs.windows else by_azimuth
    signals = digest({k: v for k, v in key_parts.items() if k not in ("scored_as", "clips")})
    how = by_windows, case.is_mixed, is_live
    return CasePlan(case.role, key, known, load, sounds, summaries, *how, signals)


def _rooms(
    case: SimulatedCase | MeasuredCase, array: Array
) -> tuple[list[Room], list[RecordingSummary]]:
    """Also what the checks hear of measured responses."""
    for key in ("channel_gains_db", "channel_delays_s", "position_errors_m"):
        if len(getattr(case, key, ())) > array.microphones:
            raise InputError(f"{key}: the array has {array.microphones} microphones. Shorten it.")
    if isinstance(case, RandomRoomsCase):
        return [Room.simulated(room, array) for room in drawn_rooms(case, array)], []
    if isinstance(case, SimulatedCase):
        check_room(case, array)
        return [Room.simulated(case, array)], []
    selection = on_channels(array, case.channels).selection
    measured = measured_responses(case.responses, selection, array)
    measured = most_level(measured) if isinstance(case, DeviceCase) else measured
    case.check_length(len(measured))
    directions_deg = np.array([(each.azimuth_deg, each.elevation_deg) for each in measured])
    is_checked_already = isinstance(case, DeviceCase) and case.role == "validation"
    summaries = [] if is_checked_already else response_summaries(case, measured, selection, array)
    return [Room(case, directions_deg, measured)], summaries


def _key_parts(
    case: SimulatedCase | MeasuredCase,
    array: Array,
    speech: tuple[SpeechCorpus, str] | None,
    measured: Sequence[Response],
) -> dict[str, Any]:
    unchanged = dict(case).keys() - KEYS_OF_FORMAT_1 - case.model_dump(exclude_defaults=True).keys()
    found = case.model_dump(
        mode="json", exclude={"role", "within_deg", "responses", "channels", *unchanged}
    )
    if speech:
        found["speech"] = [speech[1], speech[0].speakers[case.role]]
    if isinstance(case, SimulatedCase):
        if isinstance(case.housing, Path):
            found["housing"] = file_digest(case.housing)
        shape = "mic_spacing_m" if array.spacing_m else "array"
        return found | {shape: array.key, "simulator": SIMULATOR}
    elevations = np.array([response.elevation_deg for response in measured])
    if not (is_sofa(case.responses) or np.isnan(elevations).all()):
        found["elevations"] = list(map(str, elevations))
    found["responses"] = [
        (response.azimuth_deg, hashlib.sha256(response.samples.tobytes()).hexdigest())
        for response in measured
    ]
    return found


def _windows(frames: Frames, clips: Sequence[Clip], is_unlabelled: bool) -> LabelledWindows:
    """Every window of a clip with one still source; of others, those that hold just one source."""
    clip_frames, columns = len(frames) // len(clips), []
    for number, (still, moving) in enumerate(clip.truth for clip in clips):
        starts = np.arange(clip_frames - WINDOW_FRAMES + 1)
        if moving is None or is_unlabelled:
            true = (still if moving is None else Tracks.of([np.nan])).rows(0 * starts)
        else:
            strides, true = lone_sources(moving)
            starts = STRIDE * strides
        own = np.full(len(starts), number)
        columns.append((own * clip_frames + starts, true.azimuth_deg, own, true.elevation_deg))
    return LabelledWindows(frames, *map(np.concatenate, zip(*columns, strict=True)))


def _on_grid(azimuth_deg: np.ndarray, grid_deg: np.ndarray | None) -> np.ndarray:
    return azimuth_deg if grid_deg is None else grid_deg[angles.nearest(azimuth_deg, grid_deg)]
