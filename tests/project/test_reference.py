"""Every public name has a page and an example that runs, and none changes unnoticed.

To accept a change to the names: python tests/project/test_reference.py
"""

import doctest
import inspect
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import amble

PAGES = Path(__file__).parents[2] / "docs" / "reference"
SIGNATURES = Path(__file__).with_name("signatures.txt")
MODULES = [amble, *filter(inspect.ismodule, (getattr(amble, name) for name in amble.__all__))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


def members(subject):
    """Those that amble defines, less any that it inherits from another public class."""
    bases = [base for base in subject.__mro__[1:] if base in PUBLIC.values()]
    for name, member in inspect.getmembers_static(subject):
        owner = next((base for base in subject.__mro__ if name in vars(base)), object)
        is_listed = any(issubclass(base, owner) for base in bases)
        if owner.__module__.startswith("amble") and not is_listed and not re.match("_|set_", name):
            yield name, member


def signature(subject):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    if not callable(subject) or (inspect.isclass(subject) and issubclass(subject, Warning)):
        return ""
    given = inspect.signature(subject).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in given])


def signatures():
    for name, subject in PUBLIC.items():
        yield f"{name}{signature(subject)}"
        for title, member in members(subject) if inspect.isclass(subject) else ():
            yield f"{name}.{title}{signature(member)}"


def test_the_public_names_and_arguments_are_those_promised():
    assert list(signatures()) == SIGNATURES.read_text("utf-8").splitlines()


def test_the_reference_shows_each_name_once():
    text = "\n".join(page.read_text("utf-8") for page in PAGES.glob("*.md"))
    assert sorted(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_an_example_that_runs_on_its_own(name, request):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    if ".load_" in name:
        request.getfixturevalue("data_home")
    with warnings.catch_warnings():
        failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert (failed, tried > 0) == (0, True)


if __name__ == "__main__":
    SIGNATURES.write_text("\n".join(signatures()) + "\n", "utf-8")
