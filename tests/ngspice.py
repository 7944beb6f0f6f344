"""Run a netlist in ngspice, as a user would, and read its answer."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def installed():
    return shutil.which("ngspice") is not None


def batch(netlist, *arguments, folder):
    """`ngspice -b`, and what it printed. Any complaint of its own is a failure."""
    Path(folder, "plant.cir").write_text(netlist, encoding="ascii")
    command = ["ngspice", "-b", "-n", *arguments, "plant.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    complaints = [
        line
        for line in (done.stdout + done.stderr).lower().splitlines()
        if not line.startswith("circuit:")
        and any(w in line for w in ("error", "warning", "too small"))
    ]
    if done.returncode or complaints:
        raise RuntimeError(f"ngspice ended with {done.returncode}: {complaints or done.stderr}")
    return done.stdout


def simulate(netlist):
    """Every vector at every step, by ngspice's names, with all its digits."""
    with tempfile.TemporaryDirectory() as folder:
        batch(netlist, "-r", "plant.raw", folder=folder)
        header, _, data = Path(folder, "plant.raw").read_bytes().partition(b"Binary:\n")
    variables = header.decode().partition("\nVariables:\n")[2].splitlines()
    names = [line.split()[1] for line in variables]
    return pd.DataFrame(np.frombuffer(data).reshape(-1, len(names)), columns=names)
