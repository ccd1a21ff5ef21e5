"""A scenario's array: the one that it states, or else the one that its labels imply."""

import math

from vaessl.checks.examination import warn_before_training
from vaessl.checks.fitting import fit_array
from vaessl.core.errors import InputError, inform, raise_faults
from vaessl.experiments.datasets.recordings import plan_recordings
from vaessl.experiments.datasets.rooms import response_summaries
from vaessl.io.arrays import array_file, on_channels
from vaessl.io.audio.recordings import channel_count
from vaessl.io.labels.reading import read_labels
from vaessl.simulation.responses import measured_responses
from vaessl.simulation.scenarios.schema import MeasuredCase, RecordedCase, Scenario, SimulatedCase


def with_array(scenario: Scenario) -> Scenario:
    train = scenario.training_case or scenario.cases[scenario.named("test")[0]]
    if isinstance(train, SimulatedCase):
        return scenario
    if not (array := scenario.array):
        return _with_fitted_array(scenario, train)
    # A model stores its array's channels, so they must be the ones that it was trained on.
    wired = on_channels(array, train.channels) if array.channels else array
    cases = {
        name: case.model_copy(
            update={"channels": getattr(case, "channels", None) or array.channels}
        )
        if not isinstance(case, SimulatedCase)
        else case
        for name, case in scenario.cases.items()
    }
    return scenario.model_copy(update={"array": wired, "cases": cases})


def _with_fitted_array(scenario: Scenario, train: MeasuredCase | RecordedCase) -> Scenario:
    table = read_labels(train.recordings if isinstance(train, RecordedCase) else train.responses)
    raise_faults([] if table.files else table.faults)
    selection = train.channels or channel_count(table.files[0])
    if isinstance(train, RecordedCase):
        summaries = plan_recordings(train, selection, None).summaries
        summaries = [each for each in summaries if not math.isnan(each.azimuth_deg)]
    else:
        summaries = response_summaries(
            train, measured_responses(train.responses, selection, None), selection, None
        )
    try:
        array = fit_array(summaries)
    except InputError:
        warn_before_training(summaries, None)  # A bad channel is the likeliest cause.
        raise
    inform(
        "No geometry was given, so the positions were fitted to the labels and the measured "
        f"delays. Each run logs them as array.csv:\n{array_file(array).decode()}"
    )
    way = 1 if array.channels == summaries[0].channels else -1
    cases = {
        name: case.model_copy(update={"channels": channels[::way]})
        if (channels := getattr(case, "channels", None))
        else case
        for name, case in scenario.cases.items()
    }
    return scenario.model_copy(update={"array": array, "cases": cases})
