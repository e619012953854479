"""Running code in a fresh interpreter, which can import this folder's modules."""

import subprocess
import sys
import textwrap
from pathlib import Path

PRELUDE = """
import os, signal, sys, threading, time
import numpy as np
import amble
from amble import *
from amble.kernels import *
import warnings; warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = rng.normal(size=(1_000_000, 3))
y = np.sin(X[:, 0]) + 0.1 * rng.normal(size=len(X))
"""


def run(script, prelude=PRELUDE):
    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    code += prelude + textwrap.dedent(script)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()
