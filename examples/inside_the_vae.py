"""Look inside a model of vae-ssl: python examples/inside_the_vae.py MODEL [SCENARIO CASE]"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import vaessl

model = vaessl.load_model(sys.argv[1])
windows = vaessl.load_windows(*(sys.argv[2:] or ["paper", "design_fresh"]))
shown_deg = model.grid_deg[np.linspace(0, len(model.grid_deg) - 1, 11).round()[1::2].astype(int)]
real = windows[np.abs(windows.azimuth_deg - shown_deg[:, None]).argmin(axis=1)]
ways = np.transpose([np.cos(np.radians(shown_deg)), np.sin(np.radians(shown_deg))])
leads_s = ways @ (model.positions_m[1] - model.positions_m[0])[:2] / 343
free = np.angle(np.exp(2j * np.pi * np.outer(leads_s, 62.5 * np.arange(1, 129))))
rows = {
    "real": real.phase()[:, :, 0],
    "reconstructed": model.reconstruct(real)[:, :, 0],
    "generated": [model.sample(deg, 1)[0, :, 0] for deg in shown_deg],
    "free field": free[:, None],
}
left, right = plt.figure(figsize=(11, 6), layout="constrained").subfigures(1, 2, squeeze=False).flat
panels = left.subplots(4, len(shown_deg), sharex=True, sharey=True)
for row, (name, phases) in zip(panels, rows.items(), strict=True):
    row[0].set_ylabel(f"{name}\n(kHz)")
    for axes, phase, deg in zip(row, phases, shown_deg, strict=True):
        axes.pcolorfast((0, 32), (0, 8), phase.T, cmap="twilight", vmin=-np.pi, vmax=np.pi)
        axes.set_title(f"{deg:g}°" if name == "real" else "")
some = windows[:: 1 + len(windows) // 600]
latent = right.add_subplot(title="The mean of z", box_aspect=1)
right.colorbar(latent.scatter(*model.encode(some).T, 8, some.azimuth_deg), label="azimuth (°)")
plt.savefig("inside_the_vae.png")
