"""Manifold regularization for localization, as a method of one's own.

B. Laufer-Goldshtein, R. Talmon and S. Gannot, "Semi-supervised sound source localization based on
manifold regularization", IEEE/ACM TASLP 24(8), 2016. A kernel regression on RTFs is asked to fit
the labels, and to vary little between unlabelled neighbours.

    vaessl train --method examples/manifold.py:Manifold --set neighbours=20

Unlike the paper, it sees only the RTF's phase, and fits the azimuth's cosine and sine, so that it
serves a whole circle.
"""

import numpy as np
from scipy.sparse.csgraph import laplacian

import vaessl


class Manifold(vaessl.Method):
    graph_size: int = 2000  # unlabelled windows in the graph
    neighbours: int = 10
    width: float = 0.1  # of the kernel, in squared distances between unit vectors
    ridge: float = 1e-6  # on the size of the fitted function
    smoothness: float = 1e-4  # on its change between neighbours

    def fit(
        self,
        labelled: vaessl.Windows,
        unlabelled: vaessl.Windows,
        validation: vaessl.Windows,
        seed: int,
    ) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(seed)
        labelled, unlabelled = (
            windows[rng.permutation(len(windows))[: self.graph_size]]
            for windows in (labelled, unlabelled)
        )
        points = np.concatenate([features(labelled), features(unlabelled)])
        kernel = self.kernel(points, points).astype(float)
        count, labels = len(points), len(labelled)

        nearest = np.argsort(-kernel, axis=1)[:, 1 : self.neighbours + 1]
        is_linked = np.zeros((count, count), bool)
        np.put_along_axis(is_linked, nearest, True, axis=1)
        roughness = laplacian(kernel * (is_linked & is_linked.T))

        has_label = np.arange(count)[:, None] < labels
        penalty = self.ridge * np.eye(count) + self.smoothness * roughness @ kernel
        targets = np.zeros(count, complex)
        targets[:labels] = np.exp(1j * np.radians(labelled.azimuth_deg))
        weights = np.linalg.solve(has_label * kernel + labels * penalty, targets)
        return {"points": points, "weights": weights}

    def estimate(self, windows: vaessl.Windows) -> tuple[np.ndarray, np.ndarray]:
        similarity = self.kernel(features(windows), self.learned["points"])
        azimuth_deg = np.angle(similarity @ self.learned["weights"], deg=True)
        return azimuth_deg, similarity.max(axis=1).clip(0, 1) ** self.width

    def kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.exp((2 * first @ second.T - 2) / self.width)


def features(windows: vaessl.Windows) -> np.ndarray:
    phasors = windows.mean_phasors().reshape(len(windows), -1)
    parts = np.hstack([phasors.real, phasors.imag])
    return parts / np.linalg.norm(parts, axis=1, keepdims=True).clip(min=1e-9)
