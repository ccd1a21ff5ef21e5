"""Compare the methods at each label count J, over several seeds.

First VAE-SSL's alpha and the CNN's learning rate are searched for each J, on seed 0. Cells that
alpha_grid.py has already run are not run again.
"""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from vaessl.cli import options
from vaessl.cli.console import new_app, run_app, say
from vaessl.cli.sweep import PAPER_ALPHAS, conclude, make_sweep

if TYPE_CHECKING:
    from vaessl.search import SweepResult

SEARCHES = {"vae-ssl": ("alpha-grid", "alpha"), "cnn": ("cnn-search", "learning_rate")}
OTHER_METHODS = ["vae-ssl-circular", "fingerprint", "srp-phat", "music"]

app = new_app()


@app.command(help=__doc__)
def main(
    labels: Annotated[list[str], Option(metavar="J,...")] = ["37,74,148,481,999"],
    seeds: Annotated[list[str], Option(metavar="S,...")] = ["0,1,2"],
    alphas: Annotated[list[str], Option(metavar="A,...")] = [PAPER_ALPHAS],
    learning_rates: Annotated[list[str], Option(metavar="R,...")] = ["3e-4,1e-3,2e-3,5e-3"],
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

    run = partial(
        run_sweep, workers=workers, scheduler=scheduler, storage=storage, device=device, say=say
    )
    counts = options.many(labels, int, "--labels")
    settings = options.settings_from(set_, recipe=recipe)
    values = {
        "alpha": options.many(alphas, float, "--alphas"),
        "learning_rate": options.many(learning_rates, float, "--learning-rates"),
    }
    define = partial(make_sweep, scenario=scenario, speech=speech, labels=counts)
    searches = {
        method: define(name, methods=method, settings=settings | {key: values[key]})
        for method, (name, key) in SEARCHES.items()
    }
    comparison = partial(
        define,
        "label-sweep",
        methods=OTHER_METHODS,
        seeds=options.many(seeds, int, "--seeds"),
        settings=settings,
    )

    def winners(dry_run: bool) -> tuple[list["SweepResult"], list[dict[str, object]]]:
        found = {m: run(search, dry_run=dry_run, adopt_run=False) for m, search in searches.items()}
        blocks: list[dict[str, object]] = [
            {"methods": method, "labels": count, "settings": {key: best[key]} if best else {}}
            for method, (_, key) in SEARCHES.items()
            for count in counts
            for best in [found[method].best(method, count)]
        ]
        return list(found.values()), blocks

    run(comparison(also=winners(dry_run=True)[1]), dry_run=True)
    say("The last sweep takes its alphas and learning rates from the first two, once they end.")
    if not dry_run:
        searched, blocks = winners(dry_run=False)
        conclude(*searched, run(comparison(also=blocks), builds_on=searched))


if __name__ == "__main__":
    run_app(app)
