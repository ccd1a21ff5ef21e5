"""Arrays that people own. From the makers' repositories and ODAS; none was checked on hardware."""

from vaessl.geometry.array import Array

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
# How many channels each sends, processed and playback ones included.
RAW_CHANNELS = {"respeaker-usb": 6, "respeaker-xvf3800": 6, "respeaker-6-hat": 8, "uma-8": 8}
