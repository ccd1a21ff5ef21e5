"""Kingma's M2 objective, twice: as Pyro's model and guide, and computed directly, which is faster.

model  p(x, y, z) = N(x | decoder(y, z), I) · Uniform(y) · N(z | 0, I)
guide  q(y, z | x) = Cat(y | classifier(x)) · N(z | encoder(x, y))
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, relu

from vaessl.methods.optimisation import Terms
from vaessl.methods.paper.kernels import HIDDEN, LATENT
from vaessl.methods.paper.networks import Classifier, Decoder, Trunk

_LOG_NORMALISER = math.log(2 * math.pi) / 2


class Encoder(nn.Module):
    def __init__(self, doas: int, pairs: int) -> None:
        super().__init__()
        self.trunk = Trunk(pairs)
        self.label = nn.Linear(doas, HIDDEN, bias=False)
        self.output = nn.Linear(HIDDEN, 2 * LATENT)

    def forward(self, hidden: Tensor, labels: Tensor) -> tuple[Tensor, ...]:
        """The mean and log standard deviation of z, from the trunk's output and one-hot labels."""
        return self.output(relu(hidden + self.label(labels))).chunk(2, dim=-1)


class M2(nn.Module):
    """VAE-SSL's networks. A subclass with another `likelihood`, `model` or `guide` is a method."""

    def __init__(self, doas: int, pairs: int = 1) -> None:
        super().__init__()
        self.doas = doas
        self.classifier = Classifier(doas, pairs)
        self.encoder = Encoder(doas, pairs)
        self.decoder = Decoder(doas, pairs)

    def likelihood(self, mean: Tensor) -> Any:
        """Pyro's distribution of each bin's phase, which is scaled to lie from 0 to 1."""
        from pyro.distributions import Normal

        return Normal(mean, 1)

    def model(self, windows: Tensor, classes: Tensor | None = None, alpha: float = 0) -> None:
        """`windows` has the shape (batch, pairs × frames, bins), and is labelled or else not."""
        import pyro
        from pyro.distributions import Categorical, Normal

        with pyro.plate("unlabelled" if classes is None else "labelled", len(windows)):
            y = pyro.sample("y", Categorical(logits=windows.new_zeros(self.doas)), obs=classes)
            z = pyro.sample("z", Normal(windows.new_zeros(LATENT), 1).to_event(1))
            mean = self.decoder(self.one_hot(y.expand(z.shape[:-1])), z)
            pyro.sample("x", self.likelihood(mean).to_event(2), obs=windows)
            if classes is not None:
                log_q = Categorical(logits=self.classifier(windows)).log_prob(classes)
                pyro.factor("classification", alpha * log_q)

    def guide(self, windows: Tensor, classes: Tensor | None = None, alpha: float = 0) -> None:
        import pyro
        from pyro.distributions import Categorical, Normal

        with pyro.plate("unlabelled" if classes is None else "labelled", len(windows)):
            if classes is None:
                q_y = Categorical(logits=self.classifier(windows))
                classes = pyro.sample("y", q_y, infer={"enumerate": "parallel"})
            mean, log_scale = self.encoder(self.encoder.trunk(windows), self.one_hot(classes))
            pyro.sample("z", Normal(mean, log_scale.exp()).to_event(1))

    def loss_terms(
        self,
        windows: Tensor,
        classes: Tensor,
        alpha: float,
        candidates: int,
        generator: torch.Generator,
    ) -> Terms:
        """The parts of the loss, summed over a batch whose first windows have the given classes.

        For each of the rest, the sum over y runs over the `candidates` likeliest labels, with q
        renormalised on them. With as many candidates as DOAs it is exact.
        """
        labelled = len(classes)
        log_q = self.classifier.tuned(windows).log_softmax(dim=1)
        guesses = log_q[labelled:].topk(min(candidates, self.doas)).indices.sort().values
        log_weights = log_q[labelled:].gather(1, guesses).log_softmax(dim=1).T.flatten()

        # One row for each labelled window, then one for each guess at each unlabelled window.
        index = torch.arange(len(windows), device=windows.device)
        window_of = torch.cat([index[:labelled], index[labelled:].repeat(guesses.shape[1])])
        labels = self.one_hot(torch.cat([classes, guesses.T.flatten()]))
        weights = torch.cat([windows.new_ones(labelled), log_weights.exp()])
        hidden = self.encoder.trunk.tuned(windows).index_select(0, window_of)
        mean, log_scale = self.encoder(hidden, labels)
        noise = torch.randn(mean.shape, generator=generator).to(mean)
        z = mean + log_scale.exp() * noise
        error = self.decoder.weighted_error(labels, z, weights, windows, window_of)
        return {
            "reconstruction": error / 2 + windows.numel() * _LOG_NORMALISER,
            "latent_kl": weights @ ((z**2 - noise**2) / 2 - log_scale).sum(dim=1),
            "label_kl": weights[labelled:] @ log_weights + len(windows) * math.log(self.doas),
            "classification": -alpha * log_q[index[:labelled], classes].sum(),
        }

    def one_hot(self, classes: Tensor) -> Tensor:
        return one_hot(classes, self.doas).to(self.encoder.label.weight)
