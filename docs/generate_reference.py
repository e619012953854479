"""Writes reference.md from the NumPy-style docstrings. Usage: python docs/generate_reference.py"""

import inspect
import re
import textwrap
from pathlib import Path

import amble

MODULES = ["", "kernels", "priors", "spectral", "finance", "compat", "datasets", "plot"]


def public_objects():
    for module in MODULES:
        home, prefix = (getattr(amble, module), f"amble.{module}") if module else (amble, "amble")
        for name in home.__all__:
            subject = getattr(home, name)
            if inspect.isclass(subject) or inspect.isfunction(subject):
                yield f"{prefix}.{name}", subject


def signature(name, function):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    parameters = inspect.signature(function).parameters.values()
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in parameters
        if parameter.name != "self"
    ]
    text = textwrap.fill(f"{name}{inspect.Signature(plain)}", 96, subsequent_indent="    ")
    return f"```text\n{text}\n```"


def inline(text):
    return re.sub(r":\w+:`", "`", " ".join(text.split())).replace("``", "`")


def prose(text):
    blocks = (block for block in text.split("\n\n") if block.strip())
    return [
        f"```text\n{block}\n```" if block.startswith((" ", ">>>")) else inline(block)
        for block in blocks
    ]


def entries(text):
    """A list item for each unindented line, with the indented lines under it."""
    items = []
    for head, body in re.findall(r"^(\S.*)\n?((?:[ \t]+.*\n?|\n)*)", text, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        label = f"`{name}`" if kind or " " not in name.replace(", ", ",") else inline(name)
        items.append(
            f"- {label}"
            + f" ({inline(kind)})" * bool(kind)
            + f": {inline(body)}" * bool(body.strip())
        )
    return ["\n".join(items)]


def described(name, subject):
    if not inspect.getdoc(subject):
        raise ValueError(f"{name} has no docstring")
    summary, *sections = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(subject), flags=re.MULTILINE
    )
    parts = prose(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        parts += [f"**{title}**", *(prose if title in ("Examples", "Notes") else entries)(text)]
    return parts


def members(subject, public):
    """Its public methods and properties, less those of scikit-learn or of a listed class."""
    for name in dir(subject):
        owner = next((base for base in subject.__mro__ if name in vars(base)), object)
        heirs = (base for base in subject.__mro__[1:] if issubclass(base, owner))
        is_ours = owner.__module__.startswith("amble") and not any(base in public for base in heirs)
        member = inspect.getattr_static(subject, name, None)
        # An override without a docstring only does what its base class says.
        if (
            is_ours
            and member.__doc__
            and not name.startswith(("_", "set_"))
            and isinstance(member, property | type(members))
        ):
            yield name, member


def page():
    parts = [
        "# Reference",
        "Every public name, generated from the docstrings by `docs/generate_reference.py`. The "
        "estimators and kernels also have scikit-learn's usual methods, such as `get_params` and "
        "`score`.",
    ]
    public, module = dict(public_objects()), None
    for name, subject in public.items():
        if module != (module := name.rpartition(".")[0]):
            parts.append(f"## {module}")
        short, is_warning = (
            name.rpartition(".")[2],
            inspect.isclass(subject) and issubclass(subject, Warning),
        )
        parts += [
            f"### {short}",
            *([] if is_warning else [signature(name, subject)]),
            *described(name, subject),
        ]
        for title, member in members(subject, public.values()) if inspect.isclass(subject) else ():
            parts.append(f"#### {short}.{title}")
            parts += [] if isinstance(member, property) else [signature(title, member)]
            parts += described(f"{name}.{title}", member)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8")
