"""The generative model and its guide.

    y ~ Cat(prior)      where the source stands: a labelled position, or an azimuth elsewhere
    g ~ N(0, wide)      for each pair, the difference of its channels' gains
    z ~ N(0, I)         what else shapes the window; by default it has no dimensions
    r ~ Cat(uniform)    the source's share of the power, beside noise; in training it is 1
    m = r · gain · (shared + template[y] + loadings · z)
    phase ~ VonMises(angle(m), precision · coherence · |m|)
    coherence ~ Rice(|m|, precision),  balance ~ N(m + g, precision)
    direct sound ~ exp(steered sum at y), weighted by the pretrained network

A small network reads each bin's gain and precisions from the levels. Von Mises times Rice is a
Gaussian in the plane, so the guide q(y | x) · q(g, z | x, y) can be the exact posterior. The ELBO
is then the evidence itself, and a few matrix products give it for every y.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaessl.core.libraries import AnyArray, library_of
from vaessl.engine.spectra.stft import BINS
from vaessl.methods.circular.pooling import CUES, Pooled
from vaessl.methods.circular.templates import Templates

# Bins are far from independent, so the evidence overstates its case by about this much. That of
# the direct sound is calibrated already, and is scaled up to match.
TEMPERING = 0.3
_GAIN_SCALE = 3.0  # 40 dB of balance.
SOURCE_SHARES = (1, 0.5, 0.25, 0.125)
_HIDDEN = 32
_MAX_GAIN = 1.2
_MAX_LOG_PRECISION = 6


class Parameters(NamedTuple):
    shared: AnyArray
    loadings: AnyArray
    learned: AnyArray
    elsewhere_offset: AnyArray
    hidden_weight: AnyArray
    hidden_bias: AnyArray
    output_weight: AnyArray
    output_bias: AnyArray
    bias_by_bin: AnyArray
    """The last five are the network that reads the gain and precisions."""

    @staticmethod
    def blank(templates: Templates, latent_size: int) -> "Parameters":
        point, delays = templates.free_field.shape[1:], len(templates.short_delays)
        shapes = point, (latent_size, delays), (templates.doas, *point), point
        layers = (_HIDDEN, CUES), (_HIDDEN,), (3, _HIDDEN), (3,)
        by_bin = np.tile(np.array([1, 2.5, 2.5], np.float32), (BINS, 1))
        return Parameters._make(
            [*(np.zeros(shape, np.float32) for shape in shapes + layers), by_bin]
        )


class CircularVae:
    """With one set of values of the parameters, which are all NumPy's or all torch's."""

    def __init__(self, templates: Templates, parameters: Parameters) -> None:
        self.templates, self.parameters = templates, parameters
        self.means, self.fingerprints = templates(parameters.learned, parameters.elsewhere_offset)
        used = templates.phase_delays  # So z and g never mix.
        self._directions = parameters.loadings[:, :used] @ templates.short_delays[:used]

    def log_prior(self, share_at_labelled: float) -> np.ndarray:
        """Of each template: the labelled positions, and then the azimuths elsewhere."""
        counts = [self.templates.doas, len(self.templates.fine_deg)]
        shares = np.divide([share_at_labelled, 1 - share_at_labelled], counts)
        return np.log(np.repeat(shares, counts)).astype(np.float32)

    def model(self, windows: Pooled, log_prior: AnyArray, r: float = 1) -> None:
        import pyro
        import torch
        from pyro.distributions import Categorical, Normal, VonMises

        gain, precision = self._gain_and_precision(windows.cues)
        phasor = torch.complex(windows.point[:, 0], windows.point[:, 1])
        with pyro.plate("windows", len(phasor)) as index:
            y = pyro.sample("y", Categorical(logits=log_prior))
            z = torch.zeros_like(self._directions[:, 0])
            if len(z):
                z = pyro.sample("z", Normal(z, 1).to_event(1))
            mean = r * gain * self.decode(y, z)
            centre = torch.complex(mean[..., 0, :], mean[..., 1, :])
            planar, coherence = precision[:, 0], phasor.abs()
            concentration = planar * coherence * centre.abs()
            pyro.sample(
                "phase", VonMises(centre.angle(), concentration).to_event(1), obs=phasor.angle()
            )
            log_rice = (planar * coherence * torch.special.i0e(concentration)).log() - planar * (
                coherence - centre.abs()
            ) ** 2 / 2
            pyro.factor("coherence", log_rice.sum(dim=-1))
            pyro.factor("direct", windows.direct[index, y] / TEMPERING)
            level = mean[..., 2, :]
            prior = Normal(level.new_zeros(len(self.templates.pairs)), _GAIN_SCALE)
            level = level + pyro.sample("g", prior.to_event(1)).repeat_interleave(BINS, dim=-1)
            balance = Normal(level, precision[:, 2].rsqrt())
            pyro.sample("balance", balance.to_event(1), obs=windows.point[:, 2])

    def guide(self, windows: Pooled, log_prior: AnyArray, r: float = 1) -> None:
        import pyro
        from pyro.distributions import Categorical, MultivariateNormal, Normal

        evidence, (z_means, z_precision), (g_means, g_precision) = next(self.infer(windows, [r]))
        with pyro.plate("windows", len(evidence)) as index:
            y = pyro.sample(
                "y", Categorical(logits=evidence + log_prior), infer={"enumerate": "parallel"}
            )
            if len(self._directions):
                pyro.sample(
                    "z", MultivariateNormal(z_means.mT[index, y], precision_matrix=z_precision)
                )
            pyro.sample("g", Normal(g_means.mT[index, y], g_precision[..., 0].rsqrt()).to_event(1))

    def decode(self, y: AnyArray, z: AnyArray) -> AnyArray:
        """The mean phasor and balance, before the gain: shape (..., 3, pairs × bins)."""
        shared = self.parameters.shared
        return shared + self.means[y] + (z @ self._directions).reshape(*z.shape[:-1], *shared.shape)

    def evidence(self, windows: Pooled, shares: Sequence[float] = (1,)) -> AnyArray:
        """log p(x | y) in Cartesian coordinates, for each window and template. It sums over r."""
        xp, parts = library_of(self.means), []
        for batch in windows.batches():
            by_share = [each[0] for each in self.infer(batch, shares)]
            top = functools.reduce(xp.maximum, by_share)
            if len(shares) > 1:  # `logaddexp` is slow, and so is underflow.
                top = top + xp.log(
                    sum(xp.exp((e - top).clip(min=-30)) for e in by_share) / len(shares)
                )
            parts.append(top)
        return xp.concatenate(parts)

    def infer(
        self, windows: Pooled, shares: Sequence[float]
    ) -> Iterator[tuple[AnyArray, AnyArray, AnyArray]]:
        """For each r, the evidence; and q(z) and q(g), as means for each y and a precision."""
        xp, count, directions = library_of(self.means), len(windows.point), self._directions
        gain, precision = self._gain_and_precision(windows.cues)
        whole, scaled = self.parameters.shared + self.means, precision * gain
        pull, stiffness = ((scaled * each).reshape(count, -1) for each in (windows.point, gain))
        means = whole.reshape(len(whole), -1)
        common = (xp.log(precision / (2 * math.pi)) - precision * windows.point**2).sum((1, 2)) / 2
        constant = common[:, None] + windows.direct / TEMPERING
        linear, quadratic = pull @ means.T, stiffness @ (means**2).T / 2

        def weighted_products(rows: AnyArray) -> AnyArray:
            products = stiffness @ (directions[:, None] * rows).reshape(-1, rows.shape[1]).T
            return products.reshape(count, len(directions), len(rows))

        if len(directions):
            of_z, of_means = weighted_products(directions), weighted_products(means)
        weights, balance, of_gain, levels = (
            each[:, 2].reshape(len(each), -1, BINS)
            for each in (precision, windows.point, scaled, whole)
        )
        total = weights.sum(2)[..., None] + _GAIN_SCALE**-2
        heard = (weights * balance).sum(2)[..., None]
        explained = (of_gain.swapaxes(0, 1) @ levels.swapaxes(0, 1).mT).swapaxes(0, 1)
        for r in shares:
            evidence = constant + r * linear - r**2 * quadratic
            z: AnyArray = None, None
            if len(directions):
                z_precision = r**2 * of_z + xp.diag(1 + 0 * directions[:, 0])
                residual = r * (pull @ directions.T)[:, :, None] - r**2 * of_means
                z = xp.linalg.solve(z_precision, residual), z_precision
                gained = (z[0] * residual).sum(1) - xp.linalg.slogdet(z_precision)[1][:, None]
                evidence = evidence + gained / 2
            g = (heard - r * explained) / total, total
            gained = (total * g[0] ** 2 - xp.log(total * _GAIN_SCALE**2)).sum(1)
            evidence = evidence + gained / 2
            yield evidence, z, g

    def _gain_and_precision(self, cues: AnyArray) -> tuple[AnyArray, AnyArray]:
        xp, own, pairs = library_of(cues), self.parameters, len(self.templates.pairs)
        hidden = (cues.reshape(-1, CUES) @ own.hidden_weight.T + own.hidden_bias).clip(min=0)
        outputs = (hidden @ own.output_weight.T).reshape(-1, BINS, 3)
        outputs = (outputs + (own.output_bias + own.bias_by_bin)).mT
        gain = _MAX_GAIN * (1 + xp.tanh(outputs[:, :1] / 2)) / 2
        precision = xp.exp(outputs[:, [1, 1, 2]].clip(max=_MAX_LOG_PRECISION))
        return xp.tile(gain, (1, 1, pairs)), xp.tile(precision, (1, 1, pairs))
