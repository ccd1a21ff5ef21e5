"""The `vaessl` command. Each subcommand imports what it needs, so that help comes at once."""

import os
import socket
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import vaessl
from vaessl.cli import features, options
from vaessl.cli.check import check
from vaessl.cli.console import UI_PORT, new_app, run_app, say, stage_progress
from vaessl.cli.experiments import evaluate, export, train
from vaessl.cli.listen import listen
from vaessl.cli.locate import locate
from vaessl.cli.suggest import suggest
from vaessl.cli.sweep import sweep
from vaessl.core.errors import InputError

app = new_app("Localize sound sources with a microphone array and very few labels.")
for command in (check, suggest, train, evaluate, export, locate, listen, sweep):
    app.command()(command)
app.add_typer(features.app, name="features")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        say(f"vaessl {vaessl.__version__}")
        raise Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def report(
    out: Annotated[Path, Option(metavar="DIR", help="Where the files go.")] = Path("report"),
    scenario: Annotated[str | None, Option(metavar="NAME", help="Only this scenario.")] = None,
    sweep: Annotated[list[str] | None, Option(metavar="NAME", help="Only these sweeps.")] = None,
    register: Annotated[
        str | None, Option(metavar="NAME@ALIAS", help="Also register the best model.")
    ] = None,
    audio: Annotated[
        bool, Option("--audio", help="Put the worst files' sound in the page.")
    ] = False,
) -> None:
    """Write tables and figures from the tracked runs."""
    page = vaessl.report(out, scenario=scenario, sweeps=sweep or (), register=register, audio=audio)
    say(f"Wrote {page}, with its tables as CSV, Markdown and LaTeX, and its figures as PDF.")
    if register:
        say(f"Registered the best model as models:/{register}")


@app.command()
def ui(port: Annotated[int, Option(min=1, max=65535)] = UI_PORT) -> None:
    """Open the tracking store in MLflow's UI."""
    from vaessl.tracking.connection import connect, is_server
    from vaessl.tracking.ui import comparison_path, serve_ui

    # First, since the view is written into the copy through which a read-only store is read.
    path, uri = comparison_path(), connect().tracking_uri
    if is_server(uri):
        say(f"The tracking server has its own UI: {uri.rstrip('/')}{path}")
        return
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise InputError(
            f"port {port}: {os.strerror(error.errno or 0)}. Choose another with --port."
        ) from None
    say(f"MLflow's UI will be at http://127.0.0.1:{port}{path} (Ctrl-C stops it).")
    serve_ui(uri, port)


@app.command()
def demo(
    folder: Annotated[Path, Argument(help="A new folder.")],
    array: options.Array = None,
    speech: Annotated[
        Path | None, Option(metavar="DIR", help="Voices for the conversation.")
    ] = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    late_channel: Annotated[
        int | None, Option(metavar="N", help="Make it one sample late, as a fault to learn.")
    ] = None,
) -> None:
    """Write simulated recordings and label files to try things on."""
    from vaessl.io.arrays import in_medium, named_array
    from vaessl.workflows.demo import DEMO_PAIR, write_demo

    chosen = in_medium(named_array(array, None, "demo") or DEMO_PAIR, speed_of_sound_m_s, "demo")
    assert chosen is not None
    write_demo(folder, chosen, speech, late_channel)
    parts = "labels.csv, held_out.csv, unlabelled/, conversation.wav and array.csv"
    say(f"Wrote {folder}: {parts}, for {chosen}.")


@app.command()
def data(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME...", help="speech, surrey, r3vival or heads."),
    ] = None,
) -> None:
    """Download public data into VAESSL_DATA, or else into data/. With no name, list it."""
    from vaessl.io.public_data import data_sets, download

    for each in data_sets(names or ()):
        say(f"{each.name}: {each.description}\n  Credit: {each.credit}\n  Licence: {each.licence}")
        if names:
            with stage_progress() as progress:
                say(f"  It is in {download(each, progress)}")


@app.command(hidden=True)
def pretrain(
    speech: Annotated[Path, Argument(help="A folder of speech.")],
    out: Annotated[Path, Argument(help="The file for the weights.")],
    steps: Annotated[int | None, Option(min=1)] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    workers: Annotated[int, Option(min=1, help="Processes for the heads' recordings.")] = 1,
) -> None:
    """Make the weights of the method `pretrained` again."""
    from vaessl.methods.pretrained.recipe.recipe import STEPS
    from vaessl.workflows.pretrain import make_weights

    options.check_output(out, "OUT", (".safetensors",), b'"activity.')
    with stage_progress() as progress:
        run_id = make_weights(speech, out, steps or STEPS, seed, progress, workers)
    say(f"Wrote {out}. The run {run_id} holds a copy, and the learning curve.")


def main() -> None:
    run_app(app)
