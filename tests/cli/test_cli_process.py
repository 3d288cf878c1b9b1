"""The command as a process of its own: signals, pipes and the terminal's encoding."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import xcca

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


def start(*arguments, **settings):
    command = [sys.executable, "-m", "xcca", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings)


def test_ctrl_c(tmp_path):
    os.mkfifo(tmp_path / "slow.csv")
    # A job that a shell started in the background inherits an ignored SIGINT.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start("fit", "slow.csv", "slow.csv", "-o", "r.zarr", cwd=tmp_path, **listen) as process:
        with open(tmp_path / "slow.csv", "w"):  # returns once the command reads
            process.send_signal(signal.SIGINT)
        _, err = process.communicate()
    assert (process.returncode, err) == (130, b"xcca: error: Interrupted.\n")
    assert os.listdir(tmp_path) == ["slow.csv"]


def test_a_reader_that_stops_early_on_an_ascii_terminal(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 20_000, 2))
    x = pd.DataFrame(x).rename_axis("année")
    xcca.save(xcca.cca(x, y), tmp_path / "r.zarr")
    with start(
        "show", tmp_path / "r.zarr:x_scores", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    ) as process:
        assert process.stdout.readline() == b"ann\\xe9e,x_scores_1,x_scores_2\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
