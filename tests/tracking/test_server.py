"""The compose file's own commands, against a real PostgreSQL. No container is started."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from support import (
    ROOT,
    answers,
    background,
    free_port,
    plane_wave,
    run,
    start_at_once,
    tracked,
    wait_for,
)

import vaessl

pytestmark = pytest.mark.slow
PASSWORD = "only-for-this-test"


@pytest.fixture(scope="module")
def services():
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    done = run("docker-compose", "config", cwd=ROOT, POSTGRES_PASSWORD=PASSWORD)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


@pytest.fixture
def postgres():
    if not (programs := sorted(Path("/usr/lib/postgresql").glob("*/bin"))):
        pytest.skip("PostgreSQL is not installed")
    user, port = "postgres" if os.geteuid() == 0 else None, str(free_port())
    variables = {"PGHOST": "127.0.0.1", "PGPORT": port, "PGUSER": "vaessl", "PGPASSWORD": PASSWORD}
    with tempfile.TemporaryDirectory() as folder:

        def call(program, *arguments):
            command = [programs[-1] / program, *arguments]
            subprocess.run(command, user=user, cwd=folder, env=os.environ | variables, check=True)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        call(
            "initdb",
            "-D",
            "data",
            "-U",
            "vaessl",
            "--pwfile",
            "password",
            "-A",
            "scram-sha-256",
            "-N",
        )
        call(
            "pg_ctl",
            "start",
            "-D",
            "data",
            "-l",
            "log",
            "-o",
            f"-p {port} -k {folder} -h 127.0.0.1 -F",
        )
        try:
            call("createdb", "mlflow")
            call("psql", "mlflow", "-c", (ROOT / "server/optuna.sql").read_text())
            yield variables
        finally:
            call("pg_ctl", "stop", "-D", "data", "-m", "immediate")


def on_this_machine(text, ports):
    text = re.sub("|".join(ports), lambda port: str(ports[port[0]]), text)
    return text.replace("0.0.0.0", "127.0.0.1").replace(
        "/srv/artifacts", str(Path("artifacts").absolute())
    )


def test_services_are_pinned_checked_and_local(services):
    for service in services.values():
        assert service["healthcheck"]["test"]
        assert all("127.0.0.1" in str(port) for port in service["ports"])
    assert services["postgres"]["image"].partition(":")[2][0].isdigit()
    assert run(
        "docker-compose", "--env-file", os.devnull, "config", cwd=ROOT, POSTGRES_PASSWORD=""
    ).returncode


def test_two_processes_may_create_their_tables_in_postgresql_at_once(postgres):
    server = "postgresql+psycopg2://vaessl@127.0.0.1"
    start_at_once(postgres | {"MLFLOW_TRACKING_URI": f"{server}/mlflow"}, f"{server}/optuna")


def test_a_sweep_outlives_a_restart_of_the_server(services, postgres, small, monkeypatch):
    ports = {"5000": free_port(), "8080": free_port()}
    uri = f"http://127.0.0.1:{ports['5000']}"

    def start(name):
        command = shlex.split(on_this_machine(services[name]["command"], ports))
        return background(*command, log=f"{name}.log", **services[name]["environment"] | postgres)

    def healthy(name):
        check = [on_this_machine(word, ports) for word in services[name]["healthcheck"]["test"][1:]]
        return run(*check).returncode == 0

    Path("sweep.toml").write_text(
        f"scenario = '{small}'\nmethods = 'cnn'\nseeds = [0, 1, 2]\nsettings = {{ steps = 100 }}"
    )
    secrets = {
        "MLFLOW_TRACKING_URI": uri.replace("//", f"//someone:{PASSWORD}@"),
        "VAESSL_OPTUNA_STORAGE": f"postgresql+psycopg2://vaessl:{PASSWORD}@127.0.0.1:{postgres['PGPORT']}/optuna",
    }
    with start("optuna-dashboard"), ExitStack() as sweeping:
        with start("mlflow"):
            wait_for(lambda: answers(f"{uri}/health"))
            wait_for(lambda: healthy("mlflow") and healthy("optuna-dashboard"))
            sweep = sweeping.enter_context(
                background("vaessl", "sweep", "sweep.toml", log="sweep.log", **secrets)
            )
            wait_for(lambda: "[1/3]" in Path("sweep.log").read_text())
        with start("mlflow"):
            assert sweep.wait(300) == 0, Path("sweep.log").read_text()
            runs = tracked(uri)
            cells = [
                r for r in runs if r.data.tags["kind"] == "cell" and r.info.status == "FINISHED"
            ]
            assert sorted(cell.data.params["seed"] for cell in cells) == ["0", "1", "2"]
            assert "RUNNING" not in {found.info.status for found in runs}
            assert PASSWORD not in Path("sweep.log").read_text() + str(
                [r.to_dictionary() for r in runs]
            )
            assert cells[0].info.artifact_uri.startswith("mlflow-artifacts:")
            monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
            assert (
                vaessl.locate(cells[0].data.tags["model_uri"], plane_wave(30))[0].azimuth_deg == 30
            )
        studies = json.load(urllib.request.urlopen(f"http://127.0.0.1:{ports['8080']}/api/studies"))
        assert [study["study_name"][:10] for study in studies["study_summaries"]] == ["sweep: cnn"]
