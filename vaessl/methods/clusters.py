"""Which sounds to label, chosen without knowing any direction: one from each cluster."""

import warnings

import numpy as np

_COMPONENTS = 48
# Up to this many, a poor start of k-means would matter, and further ones cost nothing.
_FEW_POINTS, _STARTS = 1000, 10


def clusters_of(
    points: np.ndarray, count: int, seed: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Each row's cluster, by k-means."""
    from sklearn.cluster import KMeans

    means = KMeans(count, n_init=_STARTS if len(points) <= _FEW_POINTS else 1, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # Equal points leave some clusters empty.
        return means.fit_predict(points, sample_weight=weights)


def representatives(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The row that is most like the mean of each of `count` clusters.

    They are compared by their cosine. By distance, a short and noisy row would lie near any mean.
    """
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import normalize

    components = points = normalize(points)
    if min(points.shape) > _COMPONENTS:
        components = normalize(PCA(_COMPONENTS, random_state=seed).fit_transform(points))
    clusters = clusters_of(components, count, seed)
    np.add.at(sums := np.zeros((count, points.shape[1]), points.dtype), clusters, points)
    order = np.argsort(-np.vecdot(points, normalize(sums)[clusters]), kind="stable")
    best = order[np.unique(clusters[order], return_index=True)[1]]
    return np.append(best, order[~np.isin(order, best)][::-1])[:count]
