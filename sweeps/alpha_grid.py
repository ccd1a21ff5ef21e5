"""Search VAE-SSL's alpha, for one J or several.

The winner is the most accurate on the J validation labels. A tie goes to the lower MAE on them,
and then to the smaller alpha.
"""

from typing import Annotated

from typer import Option

from vaessl.cli import options
from vaessl.cli.console import new_app, run_app, say
from vaessl.cli.sweep import PAPER_ALPHAS, conclude, make_sweep

app = new_app()


@app.command(help=__doc__)
def main(
    labels: Annotated[list[str], Option(metavar="J,...")] = ["148"],
    alphas: Annotated[list[str], Option(metavar="A,...")] = [PAPER_ALPHAS],
    seeds: Annotated[list[str], Option(metavar="S,...")] = ["0"],
    scenario: options.Scenario = None,
    speech: options.Speech = None,
    recipe: options.Recipe = None,
    set_: options.Set = None,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    storage: options.Storage = None,
    device: options.Device = "cpu",
    dry_run: options.DryRun = False,
) -> None:
    from vaessl.search import run_sweep

    counts = options.many(labels, int, "--labels")
    settings = options.settings_from(set_, recipe=recipe)
    sweep = make_sweep(
        "alpha-grid",
        scenario,
        speech,
        labels=counts,
        seeds=options.many(seeds, int, "--seeds"),
        settings=settings | {"alpha": options.many(alphas, float, "--alphas")},
    )
    result = run_sweep(
        sweep,
        workers=workers,
        scheduler=scheduler,
        storage=storage,
        device=device,
        dry_run=dry_run,
        say=say,
    )
    for count in counts:
        if not dry_run and (best := result.best("vae-ssl", count)):
            say(f"J={count}: alpha={best['alpha']:g} is best on the validation labels.")
    conclude(result)


if __name__ == "__main__":
    run_app(app)
