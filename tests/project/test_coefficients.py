"""The polynomials in the source are the ones that their script makes."""

import math
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_tables_are_those_of_the_script():
    source = (ROOT / "src" / "numeric" / "elementary.rs").read_text("utf-8")
    source = source.replace("std::f64::consts::PI", repr(math.pi))
    source = source.replace("std::f64::consts::FRAC_2_SQRT_PI", repr(2 / math.sqrt(math.pi)))
    stored = dict(re.findall(r"const (\w+): \[f64; \d+\] = \[([^]]*),\s*\]", source))
    made = runpy.run_path(str(ROOT / "tools" / "coefficients.py"))["tables"]()
    assert stored.keys() == made.keys()
    for name, values in made.items():
        assert list(map(float, stored[name].split(","))) == pytest.approx(values, rel=1e-15, abs=0)
