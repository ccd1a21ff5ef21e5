"""`vaessl sweep`, and what the scripts in sweeps/ share with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vaessl.cli import options
from vaessl.cli.console import note, say, ui_hint

if TYPE_CHECKING:
    from vaessl.search import Sweep, SweepResult

PAPER_ALPHAS = "10,20,30,40,50,60,70,80,90,100"


def sweep(
    file: Annotated[Path, typer.Argument(help="A sweep file; see docs/sweeps.md.")],
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    storage: options.Storage = None,
    device: options.Device = "cpu",
    dry_run: options.DryRun = False,
) -> None:
    """Run a sweep, or finish one that was stopped."""
    from vaessl.search import load_sweep, run_sweep

    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "storage": storage}
    conclude(run_sweep(load_sweep(file), device=device, dry_run=dry_run, say=say, **where))


def make_sweep(name: str, scenario: str | None, speech: Path | None, **keys: Any) -> "Sweep":
    """A sweep from a script's options, named for its scenario."""
    from vaessl.files.settings import validate
    from vaessl.search import Sweep

    scenario = scenario or "paper"
    given = {"name": f"{name} {Path(scenario).stem}", "scenario": scenario, "speech": speech}
    return validate(Sweep, given | keys, name)


def conclude(*results: "SweepResult") -> None:
    if results[-1].parent_run_id is None:
        return
    say(f"The run {results[-1].parent_run_id} holds the report; `vaessl report` writes one here.")
    say(ui_hint())
    if failed := [name for result in results for name in result.failed]:
        note(f"Failed: {'; '.join(failed)}. Run the same command to try them again.")
        raise typer.Exit(1)
