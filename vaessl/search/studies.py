"""A sweep as Optuna studies, one for each method and J, kept in step with the tracked runs.

The tracking store says which cells are done. Optuna chooses cells and prunes them.
"""

import functools
import itertools
import math
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

from vaessl.core.digests import digest
from vaessl.core.errors import InputError, brief_cause, redact, storage_fault
from vaessl.experiments.datasets.choosing import LabelChoice
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.runner.ledger import Ledger
from vaessl.experiments.scoring.cell import Cell, split_of
from vaessl.methods.plugins.copies import FileSetting
from vaessl.methods.plugins.naming import GivenMethod
from vaessl.methods.registry import (
    depends_on_the_seed,
    method_settings,
    method_type,
    runs_without_labels,
    settings_with_files,
)
from vaessl.search.spec import Block, Range, Space, Sweep, Value
from vaessl.tracking.connection import migrating_alone
from vaessl.tracking.embedded import database_of, refuse_read_only
from vaessl.tracking.records import SEARCHED_TAG, SWEEP_FILE, RunRecord, written_count
from vaessl.workflows.running import LeftOut

MAX_CELLS = 10_000
_TRIALS_BEFORE_PRUNING = 3


@dataclass(frozen=True)
class Group:
    """The cells that may be compared with each other. The seed is one axis of `space`."""

    plan: DatasetPlan
    method: str
    labels: int | None
    space: Space
    trials: int | None
    """How many cells TPE draws; None for a grid."""
    with_files: Callable[[str, Mapping[str, Any]], dict[str, Any]]
    split: tuple[LabelChoice, float] = "balanced", 1
    """How the labels are chosen, and the share of the unlabelled audio."""

    def cell(self, params: Mapping[str, Any]) -> Cell:
        settings = {name: value for name, value in params.items() if name != "seed"}
        settings = self.with_files(self.method, settings)
        return Cell.checked(
            self.plan, self.method, settings, self.labels, params["seed"], *self.split
        )

    @property
    def tags(self) -> dict[str, str]:
        """Of its runs."""
        varied = [name for name, values in self.space.items() if name != "seed" and _varies(values)]
        return {SEARCHED_TAG: " ".join(varied)} if varied else {}

    def grid(self) -> list[dict[str, Any]]:
        """Every cell's parameters; of a range, its two ends."""
        axes = [[v.low, v.high] if isinstance(v, Range) else v for v in self.space.values()]
        return [dict(zip(self.space, point, strict=True)) for point in itertools.product(*axes)]

    @property
    def grid_size(self) -> int:
        return math.prod(2 if isinstance(v, Range) else len(v) for v in self.space.values())

    def params_of(self, run: RunRecord) -> dict[str, Any] | None:
        """The point of the space that gives a run's cell, if there is one."""
        if run.tags["method"] != self.method or not self.space.keys() <= run.params.keys():
            return None
        axes: list[list[Any]] = []
        for name, values in self.space.items():
            if isinstance(values, Range):
                text = run.params[name]
                number = int(text) if text.isdigit() else float(text)
                axes.append([number] if values.low <= number <= values.high else [])
            else:
                axes.append([v for v in values if str(v) == run.params[name]] or values)
        points = (dict(zip(self.space, point, strict=True)) for point in itertools.product(*axes))
        version, key = (run.tags["vaessl.data_key"], run.source_key), run.tags["vaessl.cell_key"]
        return next((p for p in points if self.cell(p).key_on(*version) == key), None)

    def distributions(self) -> dict[str, BaseDistribution]:
        fields = method_type(self.method).settings_type.model_fields
        found: dict[str, BaseDistribution] = {}
        for name, values in self.space.items():
            if not isinstance(values, Range):
                found[name] = CategoricalDistribution(values)
            elif fields[name].annotation is int:
                found[name] = IntDistribution(int(values.low), int(values.high), values.log)
            else:
                found[name] = FloatDistribution(values.low, values.high, values.log)
        return found

    @property
    def title(self) -> str:
        trained = method_type(self.method).is_trained
        choice, share = self.split
        unusual = f" {choice}" * (choice != "balanced")
        unusual += f" unlabelled_share={share:g}" * (share < 1)
        return self.method + f" J={written_count(self.labels)}{unusual}" * trained

    def describe(self) -> str:
        trained = method_type(self.method).is_trained
        axes = [
            f"{name} "
            + (f"{v.low:g} to {v.high:g}" if isinstance(v, Range) else ", ".join(map(str, v)))
            for name, v in self.space.items()
            if trained or name != "seed"
        ]
        return "; ".join([self.title, *axes])


def _varies(values: list[Value] | Range) -> bool:
    return isinstance(values, Range) or len(values) > 1


def plan_groups(
    sweep: Sweep, plan: DatasetPlan, named: Mapping[GivenMethod, str], left_out: LeftOut
) -> list[Group]:
    """Also checks every cell, so that no bad setting waits for its turn."""
    groups = dict[str, Group]()
    # Each file is read once, so that one which is replaced meanwhile changes no cell.
    read = functools.cache(FileSetting.read)
    with_files = functools.partial(settings_with_files, folder=sweep._folder, read=read)
    for number, block in enumerate(sweep.blocks()):
        methods = [named[each] for each in block.methods]
        axes = methods, block.labels, block.label_choice, block.unlabelled_share
        for method, labels, choice, share in itertools.product(*axes):
            kind = method_type(method)
            own = {k: v for k, v in block.settings.items() if k in kind.settings_type.model_fields}
            others = {k: v for k, v in block.settings.items() if k not in own}
            method_settings(method, others, named.values())
            # A sweep from J = 0 upwards lists methods that join it later.
            if labels == 0 and len(block.labels) > 1 and not runs_without_labels(method, {}):
                continue
            if labels == share == 0 and len(block.labels) * len(block.unlabelled_share) > 1:
                continue
            searched = sweep.sampler == "tpe" and kind.is_trained
            searched &= any(map(_varies, own.values()))
            if not searched and any(isinstance(values, Range) for values in own.values()):
                raise InputError(f"{method} has no validation score to search by. List the values.")
            with left_out.trying((number, method, labels, choice), plan.scenario.name):
                count = plan.label_count(labels if kind.is_trained else 0, kind.hears_audio, choice)
                split = split_of(method, count, choice, share)
                seeds = block.seeds if kind.is_trained else [0]
                seeds = seeds if depends_on_the_seed(method, str(count)) or share < 1 else seeds[:1]
                for together in [[seed] for seed in seeds] if searched else [seeds]:
                    space: Space = {**own, "seed": list(together)}
                    trials = sweep.trials if searched else None
                    group = Group(plan, method, count, space, trials, with_files, split)
                    _check(group, groups.values(), sweep.name)
                    groups.setdefault(group.describe(), group)
    return list(groups.values())


def _check(group: Group, others: Iterable[Group], sweep: str) -> None:
    cells = sum(each.trials or each.grid_size for each in [group, *others])
    if max(cells, group.grid_size) > MAX_CELLS:
        raise InputError(
            f"{sweep}: over the limit of {MAX_CELLS:,} cells. Shorten the lists, or split it."
        )
    for params in group.grid():
        group.cell(params)


def open_storage(uri: str | None) -> optuna.storages.BaseStorage:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    if uri is None:
        return optuna.storages.InMemoryStorage()
    try:
        if database := database_of(uri):
            refuse_read_only(database, "VAESSL_OPTUNA_STORAGE")
        with migrating_alone(uri):
            return optuna.storages.RDBStorage(uri, engine_kwargs={"pool_pre_ping": True})
    except InputError:
        raise
    except Exception as error:  # Each driver has errors of its own.
        cause = brief_cause(error)
        raise storage_fault(error) or InputError(
            f"the Optuna storage {redact(uri)} cannot be used ({cause}). Start it, or correct "
            "--storage or VAESSL_OPTUNA_STORAGE."
        ) from None


class Study:
    def __init__(
        self,
        group: Group,
        sweep: Sweep,
        ledger: Ledger,
        storage: optuna.storages.BaseStorage,
        has_finished: bool,
    ) -> None:
        self.group = group
        # Optuna cannot widen a study's choices, so a changed space is a new study.
        kind = method_type(group.method)
        files = {group.cell(params).files_key for params in group.grid() if kind.source_key}
        described = "".join([group.describe(), kind.source_key, *sorted(files)])
        identity = digest([ledger.scope, group.plan.key, described, repr(group.space)])[:8]
        self._optuna = optuna.create_study(
            storage=storage,
            study_name=f"{sweep.name}: {group.title} ({identity})",
            direction="maximize",
            pruner=optuna.pruners.MedianPruner(
                _TRIALS_BEFORE_PRUNING, n_min_trials=_TRIALS_BEFORE_PRUNING
            ),
            load_if_exists=True,
        )
        # The tracked runs outlast a study that was lost, or that had other test cases.
        drawn = {group.cell(params).key for params in self._drawn()}
        runs = ledger.cells if group.trials else []
        points = [(run, params) for run in runs if (params := group.params_of(run))]
        known = {
            cell.key: params
            for run, params in points
            if (cell := group.cell(params)).key == run.tags["vaessl.cell_key"]
            or ledger.earlier(cell)
        }
        recovered = [params for key, params in known.items() if key not in drawn]
        self._recovered = recovered[: max((group.trials or 0) - len(self._drawn()), 0)]
        # TPE may draw a cell twice, so a finished sweep can have fewer cells than trials.
        self._is_complete = bool(recovered) and has_finished
        # A fixed seed would draw the first trials over again after a restart.
        self._optuna.sampler = optuna.samplers.TPESampler(
            seed=len(self._optuna.trials) + len(self._recovered), constant_liar=True
        )

    def cells(self) -> list[Cell]:
        """A grid's cells, or those that TPE has drawn so far."""
        return [self.group.cell(params) for params in self._planned()]

    def undrawn(self) -> int:
        return 0 if self._is_complete else max((self.group.trials or 0) - len(self._planned()), 0)

    def ask(self, is_done: Callable[[Cell], bool]) -> Iterator[tuple[optuna.Trial, Cell]]:
        """A trial for each cell that is not done, or of whose result Optuna has yet to hear."""
        self.fail_running()
        ended = self._optuna.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED))
        told = {self.group.cell(trial.params).key for trial in ended}
        for params in self._planned():
            cell = self.group.cell(params)
            if not (cell.key in told and is_done(cell)):
                self._optuna.enqueue_trial(params, {"repeat": True})
                yield self._optuna.ask(self.group.distributions()), cell
        for _ in range(self.undrawn()):
            trial = self._optuna.ask(self.group.distributions())
            yield trial, self.group.cell(trial.params)

    def fail_running(self) -> None:
        """Close what a stopped driver left open."""
        while self._optuna.get_trials(states=(TrialState.WAITING,)):
            self._optuna.ask()
        for trial in self._optuna.get_trials(states=(TrialState.RUNNING,)):
            self._optuna.tell(trial.number, state=TrialState.FAIL)

    def _planned(self) -> list[dict[str, Any]]:
        if self.group.trials is None:
            return self.group.grid()
        return self._recovered + self._drawn()

    def _drawn(self) -> list[dict[str, Any]]:
        drawn = [trial for trial in self._optuna.trials if "repeat" not in trial.user_attrs]
        return [trial.params for trial in drawn if trial.params.keys() == self.group.space.keys()]


def has_finished(sweep_file: bytes, ledger: Ledger) -> bool:
    """Whether a sweep with just these cells and trials has run to its end."""
    if not (ledger.parents and ledger.parents[-1].state == "finished"):
        return False
    then = ledger.store.read_toml(ledger.parents[-1].run_id, SWEEP_FILE)
    now = tomllib.loads(sweep_file.decode())
    keys = *Block.model_fields, "also", "sampler", "trials", "prune"
    return all(then.get(key) == now.get(key) for key in keys)


def tell(trial: optuna.Trial, state: str, run_id: str, accuracy_pct: float) -> None:
    trial.set_user_attr("run_id", run_id)
    if state == "finished":
        trial.study.tell(trial, accuracy_pct)
    else:
        trial.study.tell(trial, state=TrialState.PRUNED if state == "pruned" else TrialState.FAIL)
