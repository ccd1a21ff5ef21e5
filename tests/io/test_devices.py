"""Sound cards: a virtual one, and the names and overruns that others have."""

import json
import re
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from support import background, run, talking, wait_for

from vaessl import InputError
from vaessl.core import angles
from vaessl.core.presets import ARRAYS
from vaessl.io.streams.devices import BlockClock, named

WITH_A_SHORT_QUEUE = """
from vaessl.cli.app import main
from vaessl.io.streams import devices
devices._QUEUED_S = 1
main()
"""
NAME = "respeaker-usb"
ON_WINDOWS = [
    {"index": index, "name": name, "api": api}
    for index, (name, api) in enumerate(
        [
            ("Microphone (Realtek Audio)", "MME"),
            ("Microphone (ReSpeaker 4 Mic Arr", "MME"),
            ("Microphone (ReSpeaker 4 Mic Array)", "Windows DirectSound"),
            ("Microphone (ReSpeaker 4 Mic Array)", "Windows WASAPI"),
            ("Line (USB Audio)", "Windows WASAPI"),
            ("Line (USB Audio) 2", "Windows WASAPI"),
        ]
    )
]


@pytest.mark.parametrize(
    ("name", "numbers"),
    [("respeaker", [3, 1, 2]), ("ReSpeaker MME", [1]), ("Line (USB Audio)", [4])],
)
def test_one_device_under_several_host_apis_is_one_device(name, numbers):
    assert [device["index"] for device in named(name, ON_WINDOWS)] == numbers


@pytest.mark.parametrize(("name", "matches"), [("Microphone", "0 Microphone"), ("Zoom", "none")])
def test_a_name_that_fits_several_devices_or_none_is_refused(name, matches):
    with pytest.raises(InputError, match=f"matches {matches}"):
        named(name, ON_WINDOWS)


def test_lost_blocks_are_counted_by_the_clock_and_late_ones_are_not():
    clock = BlockClock(0.02)
    arrivals = [
        (5, False),
        (5.02, False),
        (5.3, False),
        (5.301, False),
        (7.001, True),
        (7.02, False),
    ]
    assert [clock.number(*arrival) for arrival in arrivals] == [0, 1, 2, 3, 100, 101]


@pytest.mark.slow
def test_a_virtual_sound_card_is_listed_heard_overrun_and_unplugged():
    if not shutil.which("pulseaudio"):
        pytest.skip("pulseaudio is not installed")
    layout = "front-left,front-right,rear-left,rear-right,front-center,lfe"  # ALSA's order.
    sink = f"module-null-sink sink_name=room rate=16000 channels=6 channel_map={layout} norewinds=1"
    Path(".asoundrc").write_text('pcm.virtual_array { type pulse device "room.monitor" }')
    # The source steps 5° a second round the array, so its azimuth is a clock.
    turns = [talking(ARRAYS[NAME], 1, (5 * second, 0, 1)) for second in range(72)]
    (np.pad(np.concatenate(turns), [(0, 0), (1, 1)]) * 2**15).astype("<i2").tofile("round.raw")
    log = Path("heard.log")

    def windows():
        lines = [json.loads(line) for line in re.findall(r"(?m)^\{.*\}$", log.read_text())]
        return [line for line in lines if line["azimuth_deg"] is not None]

    def clock_offset_s():
        count = len(windows())
        wait_for(lambda: len(windows()) > count + 24)
        turns_deg = [w["azimuth_deg"] - 5 * w["time_s"] for w in windows()[-16:]]
        return angles.mean(np.array(turns_deg)) / 5

    with tempfile.TemporaryDirectory() as short:  # A socket's path has at most 107 bytes.
        own = {"HOME": str(Path.cwd()), "XDG_RUNTIME_DIR": short, "PULSE_SERVER": f"unix:{short}/s"}
        own["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={short}/none"
        socket = f"module-native-protocol-unix auth-anonymous=1 socket={short}/s"
        play = "pacat", "--rate=16000", "--channels=6", f"--channel-map={layout}", "round.raw"
        with background(
            "pulseaudio", "-n", "--exit-idle-time=-1", "-L", socket, "-L", sink, **own
        ) as card:
            wait_for(lambda: "room" in run("pactl", "list", "short", "sinks", **own).stdout)
            assert "virtual_array" in run("vaessl", "listen", "--list-devices", **own).stdout
            command = (
                sys.executable,
                "-c",
                WITH_A_SHORT_QUEUE,
                "listen",
                "pretrained",
                "virtual_array",
                "--array",
                NAME,
                "--json",
            )
            with background(*play, **own), background(*command, log=log, **own) as process:
                before_s = clock_offset_s()
                process.send_signal(signal.SIGSTOP)
                time.sleep(5)  # The server's backlog is then five times what `listen` may queue.
                process.send_signal(signal.SIGCONT)
                wait_for(lambda: "an overrun" in log.read_text(), 20)
                after_s = clock_offset_s()
                card.kill()
                assert process.wait(60) == 2
    lost_s = sum(map(float, re.findall(r"an overrun at \S+ s lost (\S+) s", log.read_text())))
    assert lost_s > 1.5
    assert after_s == pytest.approx(before_s, abs=0.5)
    assert log.read_text().endswith("Is it plugged in?\n")
