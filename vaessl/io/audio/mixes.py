"""DCASE's mixes, whose channels are no microphones, and so have no delays to locate by."""

from pathlib import Path

from vaessl.core.errors import InputError

_MIXES = {
    "foa": (4, "Ambisonic B-format", "Use the same recordings in mic_dev or mic_eval"),
    "stereo": (2, "a stereo mix of B-format", "Use STARSS23, which it was made from"),
}
DCASE_RATES_HZ = (24_000, 48_000)
MIX_FOLDERS = tuple(_MIXES)


def refuse_mix(path: Path, channels: int | None = None, rate_hz: float = 0) -> None:
    """By its folder's name. With `channels`, only if the audio has the form of those sets too."""
    for kind, (count, title, remedy) in _MIXES.items():
        is_in_it = {f"{kind}_dev", f"{kind}_eval"} & set(path.absolute().parts[-3:])
        if is_in_it and (channels is None or (channels == count and rate_hz in DCASE_RATES_HZ)):
            raise InputError(f"{path}: {title}, which is no array of microphones. {remedy}.")
