"""The generative model and its guide.

    y ~ Cat(prior)      where the source stands: a labelled position, or an azimuth elsewhere
    g ~ N(0, wide)      for each pair, the difference of its channels' gains
    z ~ N(0, I)         what else shapes the window; by default it has no dimensions
    m = gain · (shared + template[y] + loadings · z)
    phase ~ VonMises(angle(m), precision · coherence · |m|)
    coherence ~ Rice(|m|, precision),  balance ~ N(m + g, precision)
    direct sound ~ exp(steered sum at y), weighted by the pretrained network

A small network reads each bin's gain and precisions from the levels. Von Mises times Rice is a
Gaussian in the plane, so the guide q(y | x) · q(g, z | x, y) can be the exact posterior. The ELBO
is then the evidence itself, and a few matrix products give it for every y.
"""

import math

import torch
from torch import Tensor, nn

from vaessl.features.frames import BINS
from vaessl.methods.circular.pooling import CUES, Pooled
from vaessl.methods.circular.templates import Templates

# Bins are far from independent, so the evidence overstates its case by about this much. That of
# the direct sound is calibrated already, and is scaled up to match.
TEMPERING = 0.3
_GAIN_SCALE = 3.0  # 40 dB of balance.
_HIDDEN = 32
_MAX_GAIN = 1.2
_MAX_LOG_PRECISION = 6


class CircularVae(nn.Module):
    def __init__(self, templates: Templates, latent_size: int, match_gains: bool) -> None:
        super().__init__()
        self.templates, self._match_gains = templates, match_gains
        self.shared = nn.Parameter(torch.zeros_like(templates.elsewhere_offset))
        self.loadings = nn.Parameter(torch.zeros(latent_size, len(self.templates.short_delays)))
        self.trust = nn.Sequential(nn.Linear(CUES, _HIDDEN), nn.ReLU(True), nn.Linear(_HIDDEN, 3))
        self.trust_by_bin = nn.Parameter(torch.tensor([1, 2.5, 2.5]).repeat(BINS, 1))

    def log_prior(self, share_at_labelled: float) -> Tensor:
        doas = self.templates.doas
        others = len(self.templates.azimuth_deg) - doas
        shares = [share_at_labelled / doas] * doas + [(1 - share_at_labelled) / others] * others
        return self.shared.new_tensor(shares).log()

    def model(self, windows: Pooled, log_prior: Tensor) -> None:
        import pyro
        from pyro.distributions import Categorical, Normal, VonMises

        gain, precision = self._trust(windows.cues)
        phasor = torch.complex(windows.point[:, 0], windows.point[:, 1])
        with pyro.plate("windows", len(phasor)) as index:
            y = pyro.sample("y", Categorical(logits=log_prior))
            z = torch.zeros_like(self.loadings[:, 0])
            if len(z):
                z = pyro.sample("z", Normal(z, 1).to_event(1))
            mean = gain * self.decode(y, z)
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
            if self._match_gains:
                prior = Normal(level.new_zeros(len(self.templates.pairs)), _GAIN_SCALE)
                level = level + pyro.sample("g", prior.to_event(1)).repeat_interleave(BINS, dim=-1)
            balance = Normal(level, precision[:, 2].rsqrt())
            pyro.sample("balance", balance.to_event(1), obs=windows.point[:, 2])

    def guide(self, windows: Pooled, log_prior: Tensor) -> None:
        import pyro
        from pyro.distributions import Categorical, MultivariateNormal, Normal

        evidence, whitened, factor = self.infer(windows, self.templates()[0])
        means = torch.linalg.solve_triangular(factor.mT, whitened, upper=True).mT
        with pyro.plate("windows", len(evidence)) as index:
            y = pyro.sample(
                "y", Categorical(logits=evidence + log_prior), infer={"enumerate": "parallel"}
            )
            if len(self.loadings):
                pyro.sample(
                    "z", MultivariateNormal(means[index, y], precision_matrix=factor @ factor.mT)
                )
            if self._match_gains:
                gain, precision = self._trust(windows.cues)
                offset = windows.point - gain * self.shared
                g, total = self._gains(offset, gain, precision, self.templates()[0])
                pyro.sample("g", Normal(g.mT[index, y], total[..., 0].rsqrt()).to_event(1))

    def decode(self, y: Tensor, z: Tensor) -> Tensor:
        """The mean phasor and balance, before the gain: shape (..., 3, pairs × bins)."""
        return (
            self.shared + self.templates()[0][y] + (z @ self._directions()).unflatten(-1, (3, -1))
        )

    def evidence(self, windows: Pooled) -> Tensor:
        templates = self.templates()[0]
        return torch.cat([self.infer(batch, templates)[0] for batch in windows.batches()])

    def infer(self, windows: Pooled, templates: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """log p(x | y) in Cartesian coordinates, for each window and template.

        Also q(z | x, y): its mean, whitened, and the Cholesky factor of its precision.
        """
        gain, precision = self._trust(windows.cues)
        offset = windows.point - gain * self.shared
        pull, stiffness = (precision * gain * offset).flatten(1), (precision * gain**2).flatten(1)
        means, directions = templates.flatten(1), self._directions()

        def weighted_products(rows: Tensor) -> Tensor:
            products = stiffness @ (directions[:, None] * rows).flatten(0, 1).T
            return products.view(len(stiffness), len(directions), len(rows))

        identity = torch.eye(len(directions), device=means.device)
        factor = torch.linalg.cholesky(weighted_products(directions) + identity)
        residual = (pull @ directions.T)[:, :, None] - weighted_products(means)
        whitened = torch.linalg.solve_triangular(factor, residual, upper=False)
        common = ((precision / (2 * math.pi)).log() - precision * offset**2).sum(dim=(1, 2)) / 2
        common = common - factor.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        fit = pull @ means.T - stiffness @ means.square().T / 2 + whitened.square().sum(dim=1) / 2
        if self._match_gains:
            g, total = self._gains(offset, gain, precision, templates)
            fit = fit + (total * g**2 - (total * _GAIN_SCALE**2).log()).sum(dim=1) / 2
        return fit + common[:, None] + windows.direct / TEMPERING, whitened, factor

    def _directions(self) -> Tensor:
        used = self.templates.phase_delays if self._match_gains else None  # So z and g never mix.
        return self.loadings[:, :used] @ self.templates.short_delays[:used]

    def _gains(
        self, offset: Tensor, gain: Tensor, precision: Tensor, templates: Tensor
    ) -> tuple[Tensor, Tensor]:
        """q(g | x, y): its means, of shape (windows, pairs, templates), and its precision."""
        weights, pulls, shares, means = (
            each.unflatten(1, (-1, BINS))
            for each in (precision[:, 2], offset[:, 2], gain[:, 0], templates[:, 2])
        )
        total = weights.sum(dim=2, keepdim=True) + _GAIN_SCALE**-2
        explained = torch.einsum("wpf,ypf->wpy", weights * shares, means)
        return ((weights * pulls).sum(dim=2, keepdim=True) - explained) / total, total

    def _trust(self, cues: Tensor) -> tuple[Tensor, Tensor]:
        trust = (self.trust(cues) + self.trust_by_bin).repeat(1, len(self.templates.pairs), 1)
        gain, planar, balance = trust.unbind(dim=2)
        log_precision = torch.stack([planar, planar, balance], dim=1).clamp(max=_MAX_LOG_PRECISION)
        return _MAX_GAIN * gain.sigmoid()[:, None], log_precision.exp()
