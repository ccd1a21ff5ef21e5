import numpy as np
import pyroomacoustics
from hypothesis import given, settings
from hypothesis import strategies as st

from vaessl.simulation.images import shoebox_response

sides, shares = st.floats(2.3, 7), st.floats(0.05, 0.45)


@settings(max_examples=10)
@given(st.tuples(sides, sides, sides), st.floats(0.2, 0.35), st.tuples(*[shares] * 6))
def test_a_response_is_that_of_pyroomacoustics_to_the_last_bit(size_m, rt60_s, places):
    microphone = tuple(np.multiply(size_m, places[:3]).tolist())
    source = tuple((size_m - np.multiply(size_m, places[3:])).tolist())
    absorption, order = pyroomacoustics.inverse_sabine(rt60_s, size_m)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size_m, fs=16_000, materials=walls, max_order=order)
    room.add_microphone(microphone).add_source(source).compute_rir()
    ours = shoebox_response(size_m, rt60_s, microphone, source)
    np.testing.assert_array_equal(ours, room.rir[0][0].astype(np.float32))
