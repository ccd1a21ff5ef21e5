"""Search VAE-SSL's alpha, for one J or several.

The winner is the most accurate on the J validation labels. A tie goes to the lower MAE on them,
and then to the smaller alpha.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import vaessl
import vaessl.search

PAPER_ALPHAS = "10,20,30,40,50,60,70,80,90,100"


def numbers(texts: list[str], kind: type) -> list[Any]:
    """The values of an option that may be repeated, or hold several between commas."""
    try:
        return [kind(part) for part in ",".join(texts).split(",") if part.strip() != "auto"]
    except ValueError as error:
        raise vaessl.InputError(f"{error}. Give numbers, such as 37,74.") from None


def main(
    labels: Annotated[list[str], Option(metavar="J,...")] = ["148"],
    alphas: Annotated[list[str], Option(metavar="A,...")] = [PAPER_ALPHAS],
    seeds: Annotated[list[str], Option(metavar="S,...")] = ["0"],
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
    sweep = vaessl.search.Sweep(
        name=f"alpha-grid {Path(scenario).stem}",
        scenario=scenario,
        speech=speech,
        array=array,
        labels=numbers(labels, int),
        seeds=numbers(seeds, int),
        settings={key: [value] for key, value in settings.items()}
        | {"alpha": numbers(alphas, float)},
    )
    result = vaessl.search.run_sweep(
        sweep, workers=workers, scheduler=scheduler, storage=storage, device=device, dry_run=dry_run
    )
    return [result]


if __name__ == "__main__":
    vaessl.run_script(main)
