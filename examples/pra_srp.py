"""The SRP-PHAT of pyroomacoustics, entered as it is, on the windows that `srp-phat` hears."""

import numpy as np
import pyroomacoustics as pra

import vaessl


class Srp(vaessl.AudioMethod):
    def locate(self, audio: np.ndarray) -> dict[str, np.ndarray]:
        frames = np.lib.stride_tricks.sliding_window_view(audio.T, 256, axis=1)[:, ::128]
        spectra = np.fft.rfft(frames * np.hamming(256)).swapaxes(1, 2)
        grid = np.radians(self.grid_deg)
        srp = pra.doa.SRP(self.positions_m.T, 16_000, 256, self.speed_of_sound_m_s, azimuth=grid)
        starts, azimuths = np.arange(0, spectra.shape[2] - 31, 16), []
        for start in starts:
            srp.locate_sources(spectra[:, :, start : start + 32], freq_range=[500, 4000])
            azimuths.append(self.grid_deg[srp.grid.values.argmax()])
        return {"time_s": (starts + 16.5) * 128 / 16_000, "azimuth_deg": np.array(azimuths)}
