"""What sleeping for a pipe saves, and how much it may delay. The clock here is a simulated one."""

import io
import math
import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vaessl.io.streams import stream as pacing
from vaessl.io.streams.stream import Stream

RATE_HZ, COUNT, READS = 16_000, 2048, 200


class Recorder:
    """It writes `block` samples at a time, and knows how often its reader is woken."""

    def __init__(self, block, time_of):
        self.block, self.time_of = block, time_of
        self.now_s, self.samples, self.wakes, self.read_s = 0.0, 0, 0, []

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s, self.wakes = self.now_s + seconds, self.wakes + 1

    def read(self, count):
        first, self.samples = self.samples // self.block + 1, self.samples + count
        blocks = np.arange(first, math.ceil(self.samples / self.block) + 1)
        written_s = self.time_of(blocks * self.block / RATE_HZ)
        self.wakes += np.sum(written_s > self.now_s)
        self.now_s = max(self.now_s, written_s[-1])
        self.read_s.append(self.now_s)
        return np.zeros((count, 4))


def heard(block, time_of=lambda time_s: time_s, capacity_bytes=2**16):
    recorder = Recorder(block, time_of)
    stream = pacing.sleeping_until_due(Stream("", RATE_HZ, 4, recorder.read), capacity_bytes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pacing, "time", recorder)
        for _ in range(READS):
            stream.read(COUNT)
    return recorder


def test_a_recorder_of_small_blocks_wakes_its_reader_less_than_half_as_often():
    assert heard(256).wakes < READS * COUNT / 256 / 2


def test_a_pipe_that_might_fill_is_read_at_every_write():
    assert heard(256, capacity_bytes=2**14).wakes == READS * COUNT / 256


@given(st.integers(16, 16_000))
def test_no_size_of_block_makes_the_worst_delay_after_the_sound_longer(block):
    recorded_s = np.arange(1, READS + 1) * COUNT / RATE_HZ
    slept, awake = (heard(block, capacity_bytes=size).read_s - recorded_s for size in (2**16, 0))
    assert max(slept) == pytest.approx(max(awake))


@pytest.mark.parametrize("speed", [0.5, 0.999, 1, 1.001, 1.1, 2, 100])
def test_small_blocks_are_read_as_soon_as_they_come_at_any_speed(speed):
    due_s = np.arange(1, READS + 1) * COUNT / RATE_HZ / speed
    assert heard(256, lambda time_s: time_s / speed).read_s == pytest.approx(due_s)


@given(st.floats(2, 10))
def test_audio_that_speeds_up_is_held_back_for_a_second_at_most(at_s):
    assert heard(256, lambda time_s: np.minimum(time_s, at_s)).now_s < at_s + 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_only_a_pipe_has_a_capacity(tmp_path):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", 0) as other:
        assert pacing.capacity_of(pipe) == other.write(bytes(2**22))
    with (tmp_path / "file").open("wb") as file:
        assert pacing.capacity_of(file) == pacing.capacity_of(io.BytesIO()) == 0
