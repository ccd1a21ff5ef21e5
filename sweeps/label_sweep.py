"""Compare the methods at each label count J, over several seeds.

First VAE-SSL's alpha and the CNN's learning rate are searched for each J, on seed 0. Cells that
alpha_grid.py has already run are not run again.
"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import vaessl
import vaessl.search

PAPER_ALPHAS = "10,20,30,40,50,60,70,80,90,100"
SEARCHES = {"vae-ssl": ("alpha-grid", "alpha"), "cnn": ("cnn-search", "learning_rate")}
OTHER_METHODS = ["vae-ssl-circular", "fingerprint", "srp-phat", "music"]


def numbers(texts: list[str], kind: type) -> list[Any]:
    """The values of an option that may be repeated, or hold several between commas."""
    try:
        return [kind(part) for part in ",".join(texts).split(",") if part.strip() != "auto"]
    except ValueError as error:
        raise vaessl.InputError(f"{error}. Give numbers, such as 37,74.") from None


def main(
    labels: Annotated[list[str], Option(metavar="J,...")] = ["37,74,148,481,999"],
    seeds: Annotated[list[str], Option(metavar="S,...")] = ["0,1,2"],
    alphas: Annotated[list[str], Option(metavar="A,...")] = [PAPER_ALPHAS],
    learning_rates: Annotated[list[str], Option(metavar="R,...")] = ["3e-4,1e-3,2e-3,5e-3"],
    scenario: Annotated[str, Option(metavar="NAME|FILE.toml")] = "paper",
    speech: Annotated[Path | None, Option(metavar="DIR")] = None,
    array: Annotated[str | None, Option(metavar="NAME|FILE.csv")] = None,
    recipe: Annotated[str | None, Option(metavar="fast|paper")] = None,
    set_: Annotated[list[str], Option("--set", metavar="KEY=VALUE")] = [],
    workers: int = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask cluster.")] = None,
    storage: Annotated[str | None, Option(metavar="URL", help="Optuna's database.")] = None,
    device: str = "cpu",
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and stop.")] = False,
) -> list[Any]:
    settings = {k.strip(): v.strip() for k, _, v in (text.partition("=") for text in set_)}
    settings |= {"recipe": recipe} if recipe and recipe != "auto" else {}
    counts = numbers(labels, int)
    values = {"alpha": numbers(alphas, float), "learning_rate": numbers(learning_rates, float)}
    run = partial(
        vaessl.search.run_sweep,
        workers=workers,
        scheduler=scheduler,
        storage=storage,
        device=device,
    )

    def define(name: str, **keys: Any) -> "vaessl.search.Sweep":
        data: dict[str, Any] = {"scenario": scenario, "speech": speech, "array": array}
        name = f"{name} {Path(scenario).stem}"
        return vaessl.search.Sweep(name=name, labels=counts, **data, **keys)

    searches = {
        method: define(name, methods=method, settings=settings | {key: values[key]})
        for method, (name, key) in SEARCHES.items()
    }
    comparison = partial(
        define, "label-sweep", methods=OTHER_METHODS, seeds=numbers(seeds, int), settings=settings
    )

    def winners(dry_run: bool) -> tuple[list["vaessl.search.SweepResult"], list[dict[str, Any]]]:
        found = {m: run(search, dry_run=dry_run, adopt_run=False) for m, search in searches.items()}
        blocks = [
            {"methods": method, "labels": count, "settings": {key: best[key]} if best else {}}
            for method, (_, key) in SEARCHES.items()
            for count in counts
            for best in [found[method].best(method, count)]
        ]
        return list(found.values()), blocks

    run(comparison(also=winners(dry_run=True)[1]), dry_run=True)
    print("The last sweep takes its alphas and learning rates from the first two, once they end.")
    if dry_run:
        return []
    searched, blocks = winners(dry_run=False)
    return [*searched, run(comparison(also=blocks), builds_on=searched)]


if __name__ == "__main__":
    vaessl.run_script(main)
