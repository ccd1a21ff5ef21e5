"""Logging, fetching and registering models."""

import functools
import importlib.metadata
import io
import tarfile
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import mlflow
from mlflow.entities import LoggedModel, LoggedModelOutput, ViewType
from mlflow.models import Model
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from vaessl.core.errors import InputError, redact
from vaessl.methods.registry import RUN_BY_TORCH
from vaessl.methods.saving import description_of, stored_array
from vaessl.tracking import embedded, pyfunc, unpacking
from vaessl.tracking.connection import TrackingError, connect, stated_uri, unless_it_exists
from vaessl.tracking.folders import read_model_folder
from vaessl.tracking.runs import RunStore, all_pages, as_folder

_NEEDED_TO_PREDICT = "lazy-loader mlflow numpy pandas pydantic safetensors soundfile soxr"
_OURS = {"vaessl.freed_with_its_run": "true"}
_version = functools.cache(importlib.metadata.version)
_owners = functools.cache(importlib.metadata.packages_distributions)


def log_model(store: RunStore, run_id: str, files: Mapping[str, bytes]) -> LoggedModel:
    """The package's source goes with the model, so that it loads where vaessl is not installed."""
    client, params = store.client, store.get(run_id).params
    logged = client.create_logged_model(store.experiment_id, "model", run_id, _OURS, params)
    with as_folder(files) as data, as_folder(_packed_source()) as code, warnings.catch_warnings():
        # An example would be thousands of samples, and says no more than the signature.
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        path = str(data.with_name("model"))
        mlflow.pyfunc.save_model(
            path,
            loader_module=pyfunc.__name__,
            data_path=str(data),
            code_paths=[str(code)],
            signature=pyfunc.signature(stored_array(files)),
            pip_requirements=_requirements(description_of(files)),
            mlflow_model=Model(logged.artifact_location, run_id, model_id=logged.model_id),
        )
        client.log_model_artifacts(logged.model_id, path)
    client.finalize_logged_model(logged.model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step=0)])
    store.log(run_id, tags={"model_uri": logged.model_uri})
    return logged


@functools.cache
def _packed_source() -> dict[str, bytes]:
    def kept(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        member.uname = member.gname = ""
        return None if "__pycache__" in member.name else member

    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:xz") as archive:
        archive.add(Path(__file__).parents[1], "vaessl", filter=kept)
    return {
        "__init__.py": Path(unpacking.__file__).read_bytes(),
        unpacking.ARCHIVE: packed.getvalue(),
    }


def fetch_model(uri: str) -> dict[str, bytes]:
    """The model's data files. The code that came with it is not run."""
    client = connect()
    download = functools.partial(
        mlflow.artifacts.download_artifacts,
        tracking_uri=client.tracking_uri,
        registry_uri=client.tracking_uri,
    )
    # The code is hundreds of files, and a server gets a request for each.
    with tempfile.TemporaryDirectory() as folder, suppress(TrackingError, OSError, InputError):
        download(f"{uri}/data", dst_path=folder)
        return read_model_folder(Path(folder), uri)
    with tempfile.TemporaryDirectory() as folder:
        try:
            download(uri, dst_path=folder)
        except (TrackingError, OSError) as error:
            raise InputError(
                f"{uri}: cannot be fetched from {redact(client.tracking_uri)} "
                f"({redact(str(error))[:200]}). Check the URI and MLFLOW_TRACKING_URI."
            ) from None
        if not any(Path(folder).rglob("MLmodel")):
            raise InputError(
                f"{uri}: the store knows this model, but its files are missing. Copy mlruns/ along "
                "with mlflow.db, or train it again."
            )
        return read_model_folder(Path(folder), uri)


def register_model(store: RunStore, run_id: str, model_uri: str, name: str, alias: str) -> str:
    client = store.client
    try:
        with unless_it_exists():
            client.create_registered_model(name)
        model_id = model_uri.removeprefix("models:/")
        version = client.create_model_version(name, model_uri, run_id, model_id=model_id)
        client.set_registered_model_alias(name, alias, version.version)
    except TrackingError as error:
        raise InputError(f"cannot register {name}@{alias}: {redact(error.message)}") from None
    return f"models:/{name}@{alias}"


def free_models_of_purged_runs(store: RunStore) -> None:
    """`mlflow gc` leaves the models of the runs that it purges. Those that are registered stay.

    A model cannot be restored, so it stays for as long as its run can be.
    """
    client = store.client
    with suppress(TrackingError, OSError):  # The right to read is enough for a report.
        experiments = [each.experiment_id for each in all_pages(client.search_experiments)]
        models = [
            m
            for m in all_pages(client.search_logged_models, experiments)
            if _OURS.items() <= m.tags.items()
        ]
        runs = all_pages(client.search_runs, experiments, "", ViewType.ALL) if models else ()
        kept = {run.info.run_id for run in runs}
        if not (purged := [model for model in models if model.source_run_id not in kept]):
            return
        versions = all_pages(client.search_model_versions)
        sources = " ".join(f"{each.source} {each.model_id} {each.run_id}" for each in versions)
        database = embedded.database_of(stated_uri())
        for model in purged:
            place = model.artifact_location
            # A copy of a store may still name the folder of its original.
            is_ours = not database or place.startswith(
                embedded.location_of(database.parent / "mlruns")
            )
            if (
                is_ours
                and model.model_id not in sources
                and str(model.source_run_id) not in sources
            ):
                get_artifact_repository(place, tracking_uri=client.tracking_uri).delete_artifacts()
                client.delete_logged_model(model.model_id)


def _requirements(description: Mapping[str, Any]) -> list[str]:
    modules = sorted(set(description.get("libraries", ())) - {"vaessl"})
    names = _NEEDED_TO_PREDICT.split() + [name for m in modules for name in _owners().get(m, ())]
    names += ["torch"] * (description["method"] in RUN_BY_TORCH)
    # The "+cpu" of a local build is not a version that an index has.
    versions = {name: _version(name) for name in names}
    return [f"{name}=={version.partition('+')[0]}" for name, version in versions.items()]
