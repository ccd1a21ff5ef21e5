"""The training loop that the neural methods share: Adam, validation, best checkpoint, resume."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import safetensors.torch
import torch

from vaessl.methods.base import CURVE_ACCURACY, OptimiserSettings, Progress, Report

Terms = dict[str, torch.Tensor]
Step = Callable[[int, torch.Generator, torch.optim.Optimizer], Terms]
"""It takes the step of that number, and returns the terms of its loss, with their "total"."""
_VALIDATIONS = 20
_MAX_STEPS_BETWEEN_VALIDATIONS = 100


def optimise(
    network: torch.nn.Module,
    settings: OptimiserSettings,
    take_step: Step,
    validate: Callable[[], tuple[torch.Tensor, torch.Tensor]],
    seed: int,
    progress: Progress,
    checkpoint: bytes | None,
) -> None:
    """Take the steps, and leave `network` at the checkpoint to keep.

    `validate` gives logits and true classes. Best is most accurate, then lowest in cross-entropy.
    Each step draws from a generator of its own, so a resumed training repeats an unbroken one.
    """
    adam = torch.optim.Adam(network.parameters(), fused=True)
    best: Terms = {}
    done, best_score = 0, (-math.inf, -math.inf)
    if checkpoint:
        done, best_score, best = _restore(checkpoint, network, adam)
    interval = min(math.ceil(settings.steps / _VALIDATIONS), _MAX_STEPS_BETWEEN_VALIDATIONS)
    history: dict[str, list[torch.Tensor]] = {}
    for step in range(done + 1, settings.steps + 1):
        network.zero_grad()
        adam.param_groups[0]["lr"] = settings.learning_rate * _rate_factor(step, settings)
        terms = take_step(step, seeded_generator(seed, step), adam)
        if not (loss := terms["total"]).isfinite():
            raise FloatingPointError(f"the loss is {loss} at step {step}; lower learning_rate")
        for name, value in terms.items():
            history.setdefault(f"loss/{name}", []).append(value.detach())
        if step % interval and step < settings.steps:
            continue

        with torch.no_grad():
            logits, classes = validate()
        accuracy_pct = 100 * ((logits.argmax(dim=1) == classes).sum().item() / len(classes))
        cross_entropy = torch.nn.functional.cross_entropy(logits, classes).item()
        if settings.keep == "last" or (accuracy_pct, -cross_entropy) > best_score:
            best_score = (accuracy_pct, -cross_entropy)
            best = {name: value.clone() for name, value in network.state_dict().items()}
        metrics = {name: torch.stack(values).mean().item() for name, values in history.items()}
        metrics |= {CURVE_ACCURACY: accuracy_pct, "curve/validation_cross_entropy": cross_entropy}
        history.clear()
        snapshot = functools.partial(_snapshot, step, best_score, best, network, adam)
        progress(Report(step, settings.steps, metrics, snapshot))
    network.load_state_dict(best)


def descend(terms: Terms, optimiser: torch.optim.Optimizer) -> Terms:
    """A step down the gradient of their sum."""
    (total := torch.stack(list(terms.values())).sum()).backward()
    optimiser.step()
    return terms | {"total": total}


@contextmanager
def one_torch_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def as_tensor(array: np.ndarray, device: str | torch.device) -> torch.Tensor:
    """In single precision, if it is real."""
    tensor = torch.as_tensor(array)
    return (tensor.float() if tensor.is_floating_point() else tensor).to(device)


def as_arrays(network: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def seeded_generator(seed: int, step: int) -> torch.Generator:
    """Always on the CPU, so that one seed draws the same numbers on every device."""
    return torch.Generator().manual_seed(
        int(np.random.SeedSequence([seed, step]).generate_state(1)[0])
    )


def initialise(network: torch.nn.Module, generator: torch.Generator) -> None:
    """PyTorch's default weights, but without its global generator, which threads share."""
    for layer in network.modules():
        if isinstance(layer, torch.nn.Linear | torch.nn.Conv2d | torch.nn.ConvTranspose2d):
            bound = layer.weight[0].numel() ** -0.5
            for parameter in layer.parameters():
                values = torch.empty(parameter.shape).uniform_(-bound, bound, generator=generator)
                parameter.data.copy_(values)


def draw(count: int, size: int, generator: torch.Generator) -> np.ndarray:
    """Indices of one batch, all different where the pool is small enough for that to matter."""
    if count < 20 * size:
        return torch.randperm(count, generator=generator)[:size].numpy()
    return torch.randint(count, (size,), generator=generator).numpy()


def _rate_factor(step: int, settings: OptimiserSettings) -> float:
    if settings.schedule == "constant":
        return 1.0
    share = step / (settings.steps + 1)
    return min(share / 0.05, (1 + math.cos(math.pi * share)) / 2)


def _snapshot(
    step: int,
    score: tuple[float, float],
    best: Terms,
    network: torch.nn.Module,
    adam: torch.optim.Adam,
) -> bytes:
    groups = {"best": best, "network": network.state_dict()}
    groups |= {str(index): state for index, state in adam.state_dict()["state"].items()}
    groups["loop"] = {"step": torch.tensor(step), "score": torch.tensor(score, dtype=torch.double)}
    return safetensors.torch.save(
        {
            f"{g}/{name}": t.cpu().contiguous()
            for g, group in groups.items()
            for name, t in group.items()
        }
    )


def _restore(
    checkpoint: bytes, network: torch.nn.Module, adam: torch.optim.Adam
) -> tuple[int, tuple[float, float], Terms]:
    groups: dict[str, Terms] = {}
    for key, tensor in safetensors.torch.load(checkpoint).items():
        group, name = key.split("/")
        groups.setdefault(group, {})[name] = tensor.clone()
    network.load_state_dict(groups["network"])
    moments = {int(group): state for group, state in groups.items() if group.isdigit()}
    adam.load_state_dict(adam.state_dict() | {"state": moments})
    accuracy_pct, fit = groups["loop"]["score"].tolist()
    return int(groups["loop"]["step"]), (accuracy_pct, fit), groups["best"]
