from pathlib import Path

import pytest

from benchmarks.resuming import in_order


def test_a_stopped_run_goes_on_and_a_finished_one_is_measured_anew(capsys):
    calls = []

    def first():
        calls.append("first")
        print("a row")

    def second():
        calls.append("second")
        print("another")
        if len(calls) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_order([first, second], Path("kept"))
    assert capsys.readouterr().out == "a row\n"
    for expected in (["second"], ["first", "second"]):
        before = len(calls)
        in_order([first, second], Path("kept"))
        assert calls[before:] == expected
        assert capsys.readouterr().out == "a row\nanother\n"
