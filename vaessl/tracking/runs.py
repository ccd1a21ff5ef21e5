"""Writing runs to MLflow and reading them back."""

import functools
import json
import os
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from vaessl import __version__
from vaessl.core.digests import digest
from vaessl.core.errors import InputError, is_interrupt, redact, storage_fault
from vaessl.methods.plugins.dependencies import Used
from vaessl.tracking import embedded
from vaessl.tracking.connection import (
    TrackingError,
    connect,
    is_server,
    release_interrupted_query,
    unless_it_exists,
)
from vaessl.tracking.records import (
    CurvePoint,
    RunRecord,
    State,
)
from vaessl.tracking.upgrade import filled_in

RUN_FORMAT = 1
# Without this, MLflow's UI opens an experiment in its GenAI mode.
KIND_TAG, KIND = "mlflow.experimentKind", "custom_model_development"
_STATUS: dict[State, str] = {
    "finished": "FINISHED",
    "failed": "FAILED",
    "pruned": "KILLED",
    "interrupted": "KILLED",
}
_USED_FILE, _USED_TAG = "dependencies.json", "vaessl.dependencies"
_PAGE = 500
_NO_EXPERIMENT = "-1"


class ScoredCase(NamedTuple):
    name: str
    key: str
    role: str
    profile: dict[str, int]

    def as_input(self) -> DatasetInput:
        source = json.dumps({"tags": {"features": self.key}})
        dataset = Dataset(self.name, self.key, "code", source, profile=json.dumps(self.profile))
        return DatasetInput(dataset, [InputTag("mlflow.data.context", self.role)])


@contextmanager
def as_folder(files: Mapping[str, bytes]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "vaessl")
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        yield folder


class RunStore:
    """One experiment of one store. It leaves MLflow's global active run alone."""

    def __init__(self, to_write: bool = True) -> None:
        self.client = connect(to_write)
        self._used: dict[str | None, Used | None] = {}
        self.launcher_run_id = os.environ.get("MLFLOW_RUN_ID")
        """The run that `mlflow run` has made for this process, if any."""
        try:
            self.experiment_id = self._experiment_id(to_write)
            if to_write:
                self._make_usable()
        except TrackingError as error:
            raise storage_fault(error) or InputError(
                f"MLflow refuses the experiment or run ({redact(error.message)[:300]}). Check the "
                "credentials, MLFLOW_EXPERIMENT_NAME and MLFLOW_RUN_ID."
            ) from None

    def _experiment_id(self, create: bool) -> str:
        if self.launcher_run_id:
            return self.client.get_run(self.launcher_run_id).info.experiment_id
        if name := os.environ.get("MLFLOW_EXPERIMENT_NAME"):
            if create and not self.client.get_experiment_by_name(name):
                with unless_it_exists():  # Another process may have been quicker.
                    return self.client.create_experiment(name)
            found = self.client.get_experiment_by_name(name)
            return found.experiment_id if found else _NO_EXPERIMENT
        # MLflow's default experiment, so that these runs stand beside those of `mlflow run`.
        return self.client.get_experiment(os.environ.get("MLFLOW_EXPERIMENT_ID", "0")).experiment_id

    def _make_usable(self) -> None:
        experiment, uri = self.client.get_experiment(self.experiment_id), self.client.tracking_uri
        if experiment.lifecycle_stage == "deleted":
            raise InputError(
                f"the experiment '{experiment.name}' has been deleted. Bring it back with `mlflow "
                f"experiments restore -x {self.experiment_id}`, or set MLFLOW_EXPERIMENT_NAME to a "
                "new name."
            )
        if database := embedded.database_of(uri):
            embedded.prepare_experiment(database, self.experiment_id)
            experiment = self.client.get_experiment(self.experiment_id)
        if experiment.artifact_location.startswith(embedded.PROXIED) and not is_server(uri):
            raise InputError(
                f"the experiment '{experiment.name}' keeps its artifacts behind a server. Set "
                "MLFLOW_TRACKING_URI to that server, or MLFLOW_EXPERIMENT_NAME to a new name."
            )
        if KIND_TAG not in experiment.tags:
            with suppress(TrackingError):  # A server may allow runs, but not this.
                self.client.set_experiment_tag(self.experiment_id, KIND_TAG, KIND)

    def start(
        self,
        name: str,
        tags: Mapping[str, Any],
        parent_id: str | None = None,
        seconds_ago: float = 0,
    ) -> str:
        """It is tagged from birth, so that it can be found and closed if its process is killed."""
        start_ms = int((time.time() - seconds_ago) * 1000)
        born = {key: str(value) for key, value in _while_running(tags).items()} | _parent_tag(
            parent_id
        )
        return self.client.create_run(self.experiment_id, start_ms, born, name).info.run_id

    @contextmanager
    def run(
        self, name: str, tags: Mapping[str, Any], reopen_id: str | None = None
    ) -> Iterator[str]:
        """A run that always ends: as finished, failed or interrupted, unless `end` came first."""
        if run_id := reopen_id:
            if database := embedded.database_of(self.client.tracking_uri):
                location = self.client.get_experiment(self.experiment_id).artifact_location
                embedded.prepare_run(database, run_id, location)
            self.client.update_run(run_id, "RUNNING", name)
        else:
            run_id = self.start(name, tags)
        try:
            self.log(run_id, tags=_while_running(tags))
            yield run_id
            if self.get(run_id).state == "running":
                self.end(run_id, "finished")
        except BaseException as error:
            release_interrupted_query()
            with suppress(TrackingError):
                if isinstance(error, Exception) and not is_interrupt(error):
                    self.end(run_id, "failed", repr(error))
                else:
                    self.end(run_id, "interrupted")
            raise

    def end(self, run_id: str, state: State, error: str = "") -> None:
        self.log(
            run_id, tags={"state": state} | ({"error": redact(error)[-4000:]} if error else {})
        )
        self.client.set_terminated(run_id, _STATUS[state])

    def log(
        self,
        run_id: str,
        *,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        points: Sequence[CurvePoint] = (),
    ) -> None:
        now_ms = int(time.time() * 1000)
        self.client.log_batch(
            run_id,
            [
                Metric(k, v, now_ms, point.step)
                for point in points
                for k, v in point.metrics.items()
            ],
            [Param(key, str(value)) for key, value in (params or {}).items()],
            [RunTag(key, str(value)) for key, value in (tags or {}).items()],
        )

    def log_scores(
        self,
        run_id: str,
        scores: Mapping[str, float],
        cases: list[ScoredCase],
        model_id: str | None,
    ) -> None:
        """Each case is a dataset, and its scores belong to the model."""
        self.client.log_inputs(run_id, [case.as_input() for case in cases])
        now_ms, datasets = int(time.time() * 1000), {case.name: case[:2] for case in cases}
        metrics = [
            Metric(key, value, now_ms, 0, model_id, *datasets.get(key.rpartition("/")[0], ()))
            for key, value in scores.items()
        ]
        self.client.log_batch(run_id, metrics)

    def move_under(self, parent_id: str, run: RunRecord) -> None:
        self.tagged(run, _parent_tag(parent_id))

    def tagged(self, run: RunRecord, tags: dict[str, str]) -> RunRecord:
        """It writes only if the run lacks any of them."""
        if not tags.items() <= run.tags.items():
            self.log(run.run_id, tags=tags)
        return replace(run, tags=run.tags | tags)

    def log_files(self, run_id: str, files: Mapping[str, bytes], below: str | None = None) -> None:
        with as_folder(files) as folder:
            self._artifacts(run_id).log_artifacts(str(folder), below)

    def read(self, run_id: str, name: str) -> bytes | None:
        """None if the artifact is missing."""
        artifacts = self._artifacts(run_id)
        with tempfile.TemporaryDirectory() as folder:
            try:
                # A server would be asked again and again for one that it lacks.
                if name not in {file.path for file in artifacts.list_artifacts()}:
                    return None
                return Path(artifacts.download_artifacts(name, folder)).read_bytes()
            except (TrackingError, OSError) as error:
                if fault := storage_fault(error):
                    raise fault from None
                return None

    def read_json(self, run_id: str, name: str) -> Any:
        """None if the artifact is missing or damaged."""
        with suppress(json.JSONDecodeError, UnicodeDecodeError):
            return json.loads(self.read(run_id, name) or "null")
        return None

    def read_toml(self, run_id: str, name: str) -> dict[str, Any]:
        """Empty if the artifact is missing or damaged."""
        with suppress(ValueError):
            return tomllib.loads((self.read(run_id, name) or b"").decode())
        return {}

    def log_used(self, run_id: str, used: Used) -> None:
        self.log_files(run_id, {_USED_FILE: json.dumps(used, indent=1, sort_keys=True).encode()})
        self.log(run_id, tags={_USED_TAG: digest(used)})

    def used_by(self, run: RunRecord) -> Used | None:
        """The files that a user's method used, if that is known. Most of its runs share them."""
        if (key := run.tags.get(_USED_TAG)) and not self._used.get(key):
            self._used[key] = self.read_json(run.run_id, _USED_FILE)
        return self._used.get(key)

    def _artifacts(self, run_id: str) -> Any:
        """The client would remember a run's folder by its ID, which a copy of the store shares."""
        location = self.client.get_run(run_id).info.artifact_uri
        return get_artifact_repository(location, tracking_uri=self.client.tracking_uri)

    def get(self, run_id: str) -> RunRecord:
        return _record(self.client.get_run(run_id))

    def history(self, run_id: str, metric: str) -> dict[int, float]:
        return {point.step: point.value for point in self.client.get_metric_history(run_id, metric)}

    def search(
        self, tags: Mapping[str, str], *, everywhere: bool = False, are_running: bool = False
    ) -> list[RunRecord]:
        """Runs with these tags, by when they were last used.

        The values enter a query, so they must not be users' text.
        """
        experiments, query = self._query(tags, everywhere)
        query += " and attributes.status = 'RUNNING'" * are_running
        runs = list(all_pages(self.client.search_runs, experiments, query))
        if any(int(run.data.tags.get("vaessl.format", RUN_FORMAT)) > RUN_FORMAT for run in runs):
            raise InputError("the tracking store holds runs of a later vaessl. Upgrade vaessl.")
        return sorted(map(_record, runs), key=lambda run: run.last_used_s)

    def latest(self, tags: Mapping[str, str], *, everywhere: bool = False) -> RunRecord | None:
        runs = self.client.search_runs(*self._query(tags, everywhere), max_results=1)
        return _record(runs[0]) if runs else None

    def _query(self, tags: Mapping[str, str], everywhere: bool) -> tuple[list[str], str]:
        experiments = [self.experiment_id]
        if everywhere:
            experiments = [e.experiment_id for e in all_pages(self.client.search_experiments)]
        return experiments, " and ".join(f"tags.`{key}` = '{value}'" for key, value in tags.items())


def _while_running(tags: Mapping[str, Any]) -> dict[str, Any]:
    return {**tags, "vaessl.format": RUN_FORMAT, "state": "running"}


def _parent_tag(parent_id: str | None) -> dict[str, str]:
    return {"mlflow.parentRunId": parent_id} if parent_id else {}


def all_pages(search: Any, *arguments: Any) -> Iterator[Any]:
    token = None
    while True:
        page = search(*arguments, max_results=_PAGE, page_token=token)
        yield from page
        if not (token := page.token):
            return


def _record(run: Any) -> RunRecord:
    """The status is written last, so it decides; the tag only tells the kinds of KILLED apart."""
    killed = "pruned" if run.data.tags.get("state") == "pruned" else "interrupted"
    state = killed if run.info.status == "KILLED" else run.info.status.lower()
    info, logged = run.info, (run.data.params, filled_in(run.data.tags), run.data.metrics)
    return RunRecord(info.run_id, info.run_name, state, *logged, info.start_time / 1000)


@functools.cache
def code_version() -> dict[str, str]:
    tags = {"vaessl.version": __version__}
    if (checkout := Path(__file__).parents[2]).joinpath(".git").exists():
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            described = subprocess.run(
                command, cwd=checkout, capture_output=True, text=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            return tags
        commit, _, dirty = described.stdout.strip().partition("-")
        tags |= {
            "mlflow.source.git.commit": commit,
            "mlflow.source.git.dirty": str(bool(dirty)).lower(),
        }
    return tags
