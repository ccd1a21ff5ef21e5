"""A real process signals itself at the moments where Python or a library would lose the signal."""

import sys
from pathlib import Path

import pytest
from support import run

COMMAND = """
import signal, time
from vaessl.cli.console import new_app, run_app

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

def in_a_finaliser():
    type("Doomed", (), {"__del__": lambda self: ctrl_c()})()

def under_a_bare_except():
    try:
        ctrl_c()
    except:
        pass

def turned_into_an_error():
    try:
        ctrl_c()
    except BaseException:
        raise ImportError from None

def by_sigterm():
    signal.raise_signal(signal.SIGTERM)

app = new_app()

@app.command()
def work(moment: str, twice: bool = False):
    try:
        globals()[moment]()
        for _ in range(300):
            time.sleep(0.1)
        print("went on")
    finally:
        time.sleep(1.2)
        if twice:
            ctrl_c()
        print("cleaned up")

run_app(app)
"""


def interrupted(*arguments):
    Path("command.py").write_text(COMMAND)
    done = run(sys.executable, "command.py", *arguments)
    return done.returncode, done.stdout


@pytest.mark.parametrize(
    "moment", ["in_a_finaliser", "under_a_bare_except", "turned_into_an_error", "by_sigterm"]
)
def test_one_signal_stops_the_command_and_lets_it_clean_up(moment):
    assert interrupted(moment) == (130, "cleaned up\n")


def test_a_second_ctrl_c_cuts_the_clean_up_short():
    assert interrupted("ctrl_c", "--twice") == (130, "")


def test_an_interrupt_that_a_decoder_loses_in_its_callback_is_no_failure():
    script = (
        "import io, signal, vaessl; from vaessl.io.audio.sample_formats import SampleFormat\n"
        "class Interrupted(io.BytesIO):\n"
        "    def readinto(self, buffer): signal.raise_signal(signal.SIGINT)\n"
        "def main():\n"
        "    SampleFormat(16000, 2, 'PCM_24').open(Interrupted(bytes(600))).read(100)[99]\n"
        "vaessl.run_script(main)"
    )
    Path("script.py").write_text(script)
    done = run(sys.executable, "script.py")
    assert (done.returncode, done.stderr) == (130, "")
