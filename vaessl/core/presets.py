"""Known arrays. From their makers' repositories and ODAS; none was checked on hardware."""

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array

# The first channel that is a microphone, and each one's x and y in millimetres.
_LAYOUTS: dict[str, tuple[int, list[tuple[float, float]]]] = {
    "respeaker-usb": (2, [(-32, 0), (0, -32), (32, 0), (0, 32)]),
    "respeaker-xvf3800": (3, [(33, -33), (33, 33), (-33, 33), (-33, -33)]),
    "respeaker-4-hat": (1, [(-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)]),
    "respeaker-6-hat": (
        1,
        [(-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)],
    ),
    "uma-8": (1, [(0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)]),
    "ps-eye": (1, [(0, -30), (0, 10), (0, -10), (0, 30)]),
}
ARRAYS = {
    name: Array.of(
        [(round(x / 1000, 6), round(y / 1000, 6), 0) for x, y in points],
        range(first, first + len(points)),
        name,
    )
    for name, (first, points) in _LAYOUTS.items()
}
_REALMAN_M = [
    [0, 0, 0],
    *(radius * way for radius in (0.03, 0.06, 0.09) for way in angles.direction(np.arange(8) * 45)),
    *([x, 0, 0] for x in (-0.12, 0.12, 0.15)),
    *([0, 0, z] for z in (0.09, 0.045, -0.045, -0.09)),
]
REALMAN = Array.of(np.round(_REALMAN_M, 6), range(1, 33), "RealMAN")
_STARSS_M = 0.042 * angles.direction([45, -45, 135, -135], [35, -35, -35, 35])
ARRAYS["starss-mic"] = Array.of(_STARSS_M.round(6), range(1, 5), "starss-mic")
ARRAYS["realman-ring"] = Array.of(REALMAN.positions_m[:9], range(1, 10), "realman-ring")
# How many channels each sends, processed and playback ones included.
RAW_CHANNELS = {"respeaker-usb": 6, "respeaker-xvf3800": 6, "respeaker-6-hat": 8, "uma-8": 8}
