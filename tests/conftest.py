import os

# Before numpy and torch load: tests run side by side, and threads would only compete.
os.environ |= {"OMP_NUM_THREADS": "1", "MLFLOW_DISABLE_TELEMETRY": "true"}
for name in ("TRACKING_URI", "RUN_ID", "EXPERIMENT_NAME", "EXPERIMENT_ID"):
    os.environ.pop(f"MLFLOW_{name}", None)
for name in ("VAESSL_OPTUNA_STORAGE", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(name, None)

import gc  # noqa: E402
import shutil  # noqa: E402
import sqlite3  # noqa: E402
import tempfile  # noqa: E402
from contextlib import closing  # noqa: E402
from pathlib import Path  # noqa: E402

import hypothesis  # noqa: E402
import pytest  # noqa: E402
from support import SMALL_SCENARIO  # noqa: E402

from vaessl.core.resources import tune_memory  # noqa: E402

tune_memory()
# SQLite waits for the disk at every write, and each model copies hundreds of files.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 4e9:
    os.environ.setdefault("TMPDIR", "/dev/shm")
    tempfile.tempdir = None  # It is looked up again.
hypothesis.settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")
_DATA = Path(os.environ.get("VAESSL_DATA", "data")).absolute()


def pytest_collection_modifyitems(items):
    """The long files go first, so that no process is left alone with one at the end."""
    long = "test_full_size", "test_stored", "search/", "tracking/", "test_training"
    items.sort(
        key=lambda item: next((n for n, x in enumerate(long) if x in item.nodeid), len(long))
    )


def pytest_collection_finish():
    """Otherwise each search for cycles would go through all of torch and MLflow again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_worker_for_all():
    from workers import share_a_worker

    with pytest.MonkeyPatch.context() as patch:
        share_a_worker(patch)
        yield


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["VAESSL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    yield
    for name in [name for name in os.environ if name.startswith("MLFLOW_") and name not in before]:
        del os.environ[name]


@pytest.fixture(scope="session")
def _migrated(tmp_path_factory):
    from mlflow import MlflowClient

    database = tmp_path_factory.mktemp("migrated") / "mlflow.db"
    MlflowClient(f"sqlite:///{database}").get_experiment("0")
    return database


@pytest.fixture
def ready_store(_migrated, tmp_path):
    """An empty mlflow.db, since MLflow takes seconds to make one."""
    with closing(sqlite3.connect(shutil.copy(_migrated, tmp_path))) as database, database:
        location = str(tmp_path / "mlruns/0")
        database.execute("UPDATE experiments SET artifact_location = ?", [location])


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("VAESSL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SMALL_SCENARIO)
    return path


@pytest.fixture(scope="session")
def dataset(small, _own_cache):
    from vaessl import load_scenario
    from vaessl.experiments.datasets.plan import DatasetPlan

    return DatasetPlan(load_scenario(small)).load()


@pytest.fixture(scope="session")
def public_data():
    if not (_DATA / "surrey").is_dir():
        pytest.skip("the public data is absent; see docs/scenarios.md and set VAESSL_DATA")
    os.environ["VAESSL_DATA"] = str(_DATA)
    return _DATA
