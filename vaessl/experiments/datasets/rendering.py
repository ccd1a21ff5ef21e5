"""The clips of simulated and measured rooms, with what is true of each."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import GRACE_S, Truth
from vaessl.engine.spectra.stft import HOP, STRIDE, STRIDE_S, WINDOW_SAMPLES, centre_s
from vaessl.simulation.clips import Surroundings, clip_order, crowd, render_clips
from vaessl.simulation.mixtures import Voice, draw_source_sets, render_mixtures
from vaessl.simulation.responses import Response, measured_rt60_s
from vaessl.simulation.scenarios.schema import MeasuredCase, SimulatedCase
from vaessl.simulation.simulation import crowd_responses, simulated_responses
from vaessl.simulation.speech import SpeechCorpus

# A source must be found in the windows that are at most this far below its loudest.
_HEARD_DB = 15


class Room(NamedTuple):
    case: SimulatedCase | MeasuredCase
    directions_deg: np.ndarray
    """A row of an azimuth and an elevation for each source position."""
    measured: Sequence[Response] = ()

    @staticmethod
    def simulated(case: SimulatedCase, array: Array) -> "Room":
        azimuths, points_m = zip(*case.sources(array), strict=True)
        elevations = angles.elevation_of(np.subtract(points_m, case.centre())).round(6)
        return Room(case, np.column_stack([azimuths, elevations]))

    @property
    def size_and_rt60(self) -> tuple[str, float] | None:
        if not isinstance(self.case, SimulatedCase):
            return None
        return " x ".join(f"{side_m:g}" for side_m in self.case.room_size_m), self.case.rt60_s

    def sources_deg(self, are_mixed: bool) -> list[np.ndarray]:
        """For each clip, the directions of its sources. It refuses those that do not fit."""
        if are_mixed:
            source_sets = draw_source_sets(self.case, self.directions_deg[:, 0].tolist())
            return [self.directions_deg[sounding] for sounding in source_sets]
        rng = np.random.default_rng(self.case.seed)
        return list(self.directions_deg[clip_order(self.case, len(self.directions_deg), rng), None])


def rendered(
    rooms: Sequence[Room],
    array: Array,
    corpus: SpeechCorpus | None,
    are_mixed: bool,
    facts: dict[str, Any],
) -> Iterator[np.ndarray]:
    """Each clip's audio. `facts` gains its azimuth or its voices, and the reverberation times."""
    times_s, facts["azimuth_deg"] = [], []
    for case, _, measured in rooms:
        responses = list(measured)
        if isinstance(case, SimulatedCase):
            responses = simulated_responses(case, array)
        times_s.append(measured_rt60_s(responses))
        surroundings = _surroundings(case, array, responses, corpus)
        if are_mixed:
            for voices, audio in render_mixtures(case, array, responses, corpus, surroundings):
                facts.setdefault("voices", []).append(list(map(_by_window, voices)))
                yield audio
        else:
            for azimuth, audio in render_clips(case, responses, corpus, surroundings):
                facts["azimuth_deg"].append(azimuth)
                yield audio
    nominal_s = [room.case.rt60_s for room in rooms if isinstance(room.case, SimulatedCase)]
    kinds = {"nominal": nominal_s, "measured": list(filter(None, times_s))}
    facts["rt60_s"] = {kind: float(np.median(own)) for kind, own in kinds.items() if own}


def _surroundings(
    case: SimulatedCase | MeasuredCase,
    array: Array,
    responses: list[Response],
    corpus: SpeechCorpus | None,
) -> Surroundings:
    def response_from(azimuth_deg: float | None) -> Response | None:
        if azimuth_deg is None:
            return None
        if isinstance(case, SimulatedCase):
            return simulated_responses(case.only_at(azimuth_deg), array)[0]
        return min(responses, key=lambda r: float(angles.distance(r.azimuth_deg, azimuth_deg)))

    interferer, loud_event = map(response_from, case.disturbances_deg)
    if not (isinstance(case, SimulatedCase) and case.babble_db is not None and corpus):
        return Surroundings(array, interferer, loud_event)
    talkers, gain = crowd_responses(case, array), 10 ** (case.babble_db / 20)

    def babble(samples: int, rng: np.random.Generator) -> np.ndarray:
        return gain * crowd(talkers, corpus, case.role, samples, rng)

    return Surroundings(array, interferer, loud_event, babble)


def _by_window(voice: Voice) -> tuple[list[float], list[int]]:
    """Its azimuth in each window of a track; and 1 where it is heard, or −1 if it is not there."""
    energy = sliding_window_view(voice.power, WINDOW_SAMPLES)[:: STRIDE * HOP].sum(axis=1)
    centres = np.arange(len(energy)) * STRIDE * HOP + WINDOW_SAMPLES // 2
    is_there = maximum_filter1d(voice.is_on, WINDOW_SAMPLES + round(2 * GRACE_S * SAMPLE_RATE_HZ))
    is_heard = energy > energy.max() * 10 ** (-_HEARD_DB / 10)
    presence = np.where(is_there[centres], is_heard, -1)
    return voice.azimuth_deg[centres].round(2).tolist(), presence.tolist()


def mixed_truth(voices: list[Any], elevations_deg: np.ndarray) -> Truth:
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
