"""`vaessl sweep`, and sweep scripts that end like it."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vaessl.cli import options
from vaessl.cli.console import new_app, note, run_app, say, ui_hint
from vaessl.cli.experiments import print_leaderboard

if TYPE_CHECKING:
    from vaessl.search import SweepResult


def sweep(
    file: Annotated[Path, typer.Argument(help="A sweep file; see docs/sweeps.md.")],
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    storage: options.Storage = None,
    device: options.Device = "cpu",
    dry_run: options.DryRun = False,
    timeout_s: options.Timeout = None,
) -> None:
    """Run a sweep, or finish one that was stopped."""
    from vaessl.search import load_sweep, run_sweep

    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "storage": storage}
    definition = load_sweep(file)
    definition = definition.model_copy(update={"timeout_s": timeout_s or definition.timeout_s})
    conclude(run_sweep(definition, device=device, dry_run=dry_run, say=say, **where))


def run_script(main: "Callable[..., Sequence[SweepResult]]") -> None:
    """Run a sweep script as a command, with the messages and exit statuses of `vaessl sweep`.

    Typer makes options of the parameters of `main`, which returns the results of its sweeps.
    """

    @functools.wraps(main)
    def command(**given: Any) -> None:
        from pydantic import ValidationError

        from vaessl.io.text.settings import explained
        from vaessl.search import Sweep

        try:
            conclude(*main(**given))
        except ValidationError as error:
            raise explained(Sweep, error, "the sweep") from None

    script = new_app()
    script.command(help=inspect.getdoc(inspect.getmodule(main)))(command)
    run_app(script)


def conclude(*results: "SweepResult") -> None:
    if not results or results[-1].parent_run_id is None:
        return
    from vaessl.search.driver import runs_of

    print_leaderboard(runs_of(*results))
    say(f"The run {results[-1].parent_run_id} holds the report; `vaessl report` writes one here.")
    say(ui_hint(results[-1].parent_run_id))
    if failed := [name for result in results for name in result.failed]:
        note(f"Failed: {'; '.join(failed)}. Run the same command to try them again.")
        raise typer.Exit(1)
