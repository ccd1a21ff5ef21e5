"""`vaessl features`."""

import typer

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, say, stage_progress

app = typer.Typer(help="Build, list or clear the feature store.", rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        list_store()


@app.command()
def build(
    scenario: options.Scenario = None,
    speech: options.Speech = None,
    array: options.Array = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
) -> None:
    """Build a scenario's features ahead of training."""
    chosen = options.passed_on(vaessl.load_scenario, locals() | {"source": scenario or "paper"})
    # It takes seconds to import, so a bad file comes first.
    from vaessl.experiments.datasets.plan import DatasetPlan

    plan = DatasetPlan(chosen)
    with stage_progress() as progress:
        plan.load(lambda done, total: progress("features", done, total))
    list_store()


@app.command("list")
def list_store() -> None:
    """List the rooms and recordings in the store."""
    from vaessl.experiments.store.cache import cache_folder
    from vaessl.experiments.store.features import list_entries

    rows = sorted(
        [entry["name"], entry["key"], f"{entry['frames']:,}", f"{entry['bytes'] / 1e6:.1f}"]
        for entry in list_entries()
    )
    print_table(f"Feature store: {cache_folder()}", ["name", "key", "frames", "MB"], rows)


@app.command()
def clear() -> None:
    """Delete the stored features. They are built again when needed."""
    from vaessl.experiments.store.cache import cache_folder
    from vaessl.experiments.store.features import clear_entries

    say(f"Deleted {clear_entries()} entries from {cache_folder()}.")
