"""Making the weights of `pretrained` again, as a tracked run."""

from collections.abc import Callable
from pathlib import Path

import safetensors.torch

from vaessl.acoustics.speech import SpeechCorpus
from vaessl.errors import InputError
from vaessl.files.audio.reading import read_mono
from vaessl.methods.pretrained.mask import WEIGHTS
from vaessl.pretraining.mask import pretrain
from vaessl.scoring.records import CurvePoint
from vaessl.tracking.cells import code_version
from vaessl.tracking.runs import RunStore


def pretraining_files(corpus: SpeechCorpus) -> list[Path]:
    """Benchmarks test on a scenario's other speakers, or on the last 30 % of files by name."""
    tested = {corpus.speaker(file) for file in corpus.files[len(corpus.files) * 7 // 10 :]}
    heard = set(corpus.speakers["train"]) - tested
    return [file for file in corpus.files if corpus.speaker(file) in heard]


def make_weights(
    speech: Path, out: Path, steps: int, seed: int, progress: Callable[[str, int, int], None]
) -> str:
    """Returns the run's ID."""
    corpus = SpeechCorpus(speech)
    if not (files := pretraining_files(corpus)):
        raise InputError(
            f"{speech}: no speaker is left once those for tests are set aside. Add some."
        )
    voices, store = [read_mono(file) for file in files], RunStore()
    with store.run(f"pretraining seed={seed}", code_version() | {"kind": "pretraining"}) as run_id:
        speakers = " ".join(dict.fromkeys(map(corpus.speaker, files)))
        store.log(run_id, params={"steps": steps, "seed": seed, "speakers": speakers[:6000]})

        def report(step: int, metrics: dict[str, float]) -> None:
            store.log(run_id, points=[CurvePoint(step=step, metrics=metrics)])
            progress("pretraining", step, steps)

        weights = safetensors.torch.save(pretrain(voices, steps, seed, report).state_dict())
        store.log_files(run_id, {WEIGHTS.name: weights})
        out.write_bytes(weights)
    return run_id
