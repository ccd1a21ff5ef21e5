"""Making the weights of `pretrained` again, as a tracked run."""

import io
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import loky
import safetensors.torch
import torch

from vaessl.core.digests import digest
from vaessl.core.errors import InputError
from vaessl.core.resources import thread_limits
from vaessl.engine.weights import WEIGHTS
from vaessl.experiments.store.cache import cache_folder
from vaessl.io.audio.reading import read_mono
from vaessl.io.outputs import write_whole
from vaessl.methods.pretrained.localizer import Pretrained
from vaessl.methods.pretrained.recipe.recipe import pretrain, work_of
from vaessl.simulation.speech import SpeechCorpus
from vaessl.tracking.records import CurvePoint
from vaessl.tracking.runs import RunStore, code_version


def pretraining_files(corpus: SpeechCorpus) -> list[Path]:
    """Benchmarks test on a scenario's other speakers, or on the last 30 % of files by name."""
    tested = {corpus.speaker(file) for file in corpus.files[len(corpus.files) * 7 // 10 :]}
    heard = set(corpus.speakers["train"]) - tested
    return [file for file in corpus.files if corpus.speaker(file) in heard]


def make_weights(
    speech: Path,
    out: Path,
    steps: int,
    seed: int,
    progress: Callable[[str, int, int], None],
    workers: int = 1,
) -> str:
    """Returns the run's ID. After a stop, the same call goes on from its last round."""
    corpus = SpeechCorpus(speech)
    if not (files := pretraining_files(corpus)):
        raise InputError(
            f"{speech}: no speaker is left once those for tests are set aside. Add some."
        )
    voices, store = [read_mono(file) for file in files], RunStore()
    key = digest([[sha256(voice.tobytes()).hexdigest() for voice in voices], steps, seed])
    unfinished = cache_folder() / "pretraining" / f"{key}-{Pretrained.revision}.pt"
    state = torch.load(unfinished, weights_only=True) if unfinished.exists() else {"curve": []}
    with store.run(f"pretraining seed={seed}", code_version() | {"kind": "pretraining"}) as run_id:
        speakers = " ".join(dict.fromkeys(map(corpus.speaker, files)))
        store.log(run_id, params={"steps": steps, "seed": seed, "speakers": speakers[:6000]})
        store.log(run_id, points=[CurvePoint(step=n, metrics=m) for n, m in state["curve"]])

        def report(step: int, metrics: dict[str, float]) -> None:
            state["curve"].append((step, metrics))
            torch.save(state, saved := io.BytesIO())
            write_whole({unfinished: saved.getvalue()})
            store.log(run_id, points=[CurvePoint(step=step, metrics=metrics)])
            progress("pretraining", step, work_of(steps))

        # Its workers leave once they are idle, and so also if this process is killed.
        with loky.ProcessPoolExecutor(workers, timeout=10, env=thread_limits(workers)) as pool:
            made = pretrain(voices, steps, seed, state, report, pool.map if workers > 1 else map)
        weights = safetensors.torch.save(made)
        store.log_files(run_id, {WEIGHTS.name: weights})
        write_whole({out: weights})
    unfinished.unlink()
    return run_id
