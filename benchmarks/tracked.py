"""The tracking store's side of the benchmarks."""

from vaessl import load_scenario, train
from vaessl.tracking.records import CurvePoint
from vaessl.tracking.runs import RunStore


def seconds_in_cells() -> float:
    return sum(run.metrics["seconds"] for run in RunStore().search({"kind": "cell"}))


def write_runs(count: int) -> float:
    """One real run, and copies of its record under further seeds."""
    (result,) = train(load_scenario(), methods=["fingerprint"])
    store = RunStore()
    real = store.get(result.run_id)
    for seed in range(1, count):
        run_id = store.client.create_run(store.experiment_id, run_name=real.name).info.run_id
        store.log(
            run_id,
            params=real.params | {"seed": seed},
            tags=real.tags | {"vaessl.cell_key": seed},
            points=[CurvePoint(step=0, metrics=real.metrics)],
        )
        store.client.set_terminated(run_id)
    return 0
