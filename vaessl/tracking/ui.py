"""MLflow's UI as `vaessl ui` serves it, in which a link keeps its columns."""

import os
from pathlib import Path
from typing import Any

# MLflow writes a shared view's filter and order into the address, and from then on passes over the
# view, with its columns. So they are taken out again after a reload, and after Back.
_SCRIPT = """<script>
function reopenView() {
  const [path, query] = location.hash.split("?"), asked = new URLSearchParams(query);
  if (!asked.get("viewStateShareKey")?.startsWith("vaessl-")) return;
  const kept = [...asked].filter(([key]) => ["workflowType", "viewStateShareKey"].includes(key));
  history.replaceState(history.state, "", `${path}?${new URLSearchParams(kept)}`);
}
reopenView();
addEventListener("popstate", reopenView);
</script>"""


def serve_ui(uri: str, port: int) -> None:
    """Until Ctrl-C or SIGTERM, which MLflow passes on to the server that it starts."""
    from mlflow.cli import server

    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    options = "--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port)
    server.main([*options, "--workers", "1", "--app-name", "vaessl"], standalone_mode=False)


def create_app() -> Any:
    """MLflow's server calls it, by the entry point in pyproject.toml."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text("utf-8")
    pages.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{_SCRIPT}")
    return app
