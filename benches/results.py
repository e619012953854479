"""results.json, which holds every measured figure with its machine and versions."""

import json
import os
import platform
import re
import sys
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

PATH = Path(__file__).with_name("results.json")
TABLE_HEAD = "| Measure | Figure | Target | Detail |\n|---|---|---|---|"
# The name of the setting that changes nothing. The tables leave it unsaid.
DEFAULTS = "defaults"
# Two errors, or two times, have tied if they are within this share of each other.
TIE = 0.01
# Besides the peers, which are the `bench` extra.
_LIBRARIES = ("amble", "dask", "jax", "numpy", "scikit-learn", "scipy")
_MAY_BE_BLANK = (type(None), bool, str, dict, list)


@dataclass(frozen=True)
class Comparison:
    """One problem that amble and a peer both solved. The summary plots draw every one.

    ``time`` and ``error`` are amble's over the peer's, so above 1 is a loss. A score that should be
    high goes in upside down. ``setting`` is the peer's best. If another was faster, ``fastest`` is
    amble's time over that one's. ``tried`` has the error of every setting, and any time in seconds.
    """

    task: str
    peer: str
    time: float | None = None
    error: float | None = None
    loss: str = ""
    setting: str = ""
    fastest: float | None = None
    tried: dict[str, dict[str, float]] = field(default_factory=dict)
    is_mean: bool = False


@dataclass(frozen=True)
class Figure:
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    peers: dict[str, float] = field(default_factory=dict)
    versus: list[Comparison] = field(default_factory=list)

    @property
    def limits(self):
        both = ("≥", self.at_least), ("≤", self.at_most)
        return {sign: limit for sign, limit in both if limit is not None}

    @property
    def is_missed(self):
        low, high = self.limits.get("≥", -float("inf")), self.limits.get("≤", float("inf"))
        return bool(self.limits) and not low <= self.value <= high

    def as_row(self):
        # A miss must not round to its target.
        digits = 3
        while self.is_missed and float(f"{self.value:.{digits}g}") in self.limits.values():
            digits += 1
        value = rounded(self.value, digits)
        target = ", ".join(f"{sign} {limit:.4g}" for sign, limit in self.limits.items())
        if self.is_missed:
            value, target = f"**{value}**", f"{target}: **missed**"
        return f"| {self.measure} | {value} | {target} | {self.details} |"

    @property
    def details(self):
        """The peers' figures, the detail, and the setting at which each peer was best."""
        won = {
            it.peer: f" ({it.setting})" for it in self.versus if it.setting not in ("", DEFAULTS)
        }
        peers = ", ".join(
            f"{name} {rounded(theirs)}{won.pop(name, '')}" for name, theirs in self.peers.items()
        )
        return "; ".join(filter(None, (peers, self.detail, *map("".join, won.items()))))

    @property
    def losses(self):
        """Such as "slower than gpflash", once each."""
        found = (
            f"{word} than {it.peer}"
            for it in self.versus
            for word, ratio in (("worse", it.error), ("slower", it.time or it.fastest))
            if ratio and ratio > 1 + TIE
        )
        return list(dict.fromkeys(found))


def rounded(value, digits=3):
    is_whole = abs(value) >= 10 ** (digits - 1) or float(value).is_integer()
    return f"{value:,.0f}" if is_whole else f"{value:#.{digits}g}"


@dataclass(frozen=True)
class Section:
    machine: str
    versions: dict[str, str]
    figures: list[Figure]


def load(path=PATH):
    """By name, such as ``dense.likelihood``."""
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return {
        name: Section(**each | {"figures": [_figure(**it) for it in each["figures"]]})
        for name, each in stored.items()
    }


def _figure(versus=(), **fields):
    return Figure(**fields, versus=[Comparison(**each) for each in versus])


def store(name, figures, path=PATH):
    """Replaces one section, so that a run may stop part of the way."""
    sections = load(path) | {name: Section(_machine(), _versions(), figures)}
    plain = {key: asdict(sections[key], dict_factory=_stated) for key in sorted(sections)}
    path.write_text(json.dumps(plain, indent=1, ensure_ascii=False, default=float) + "\n", "utf-8")


def _stated(fields):
    """Without the blanks. A zero is no blank."""
    return {name: it for name, it in fields if it or not isinstance(it, _MAY_BE_BLANK)}


def _machine():
    info = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = re.search(r"model name\s*: (.*)", info)
    vectors = " with AVX-512" if "avx512f" in info else " with AVX2" if "avx2" in info else ""
    processor = model[1] if model else platform.machine()
    system = f"{platform.system()} and Python {platform.python_version()}"
    return f"{os.cpu_count()} threads of an {processor}{vectors}, under {system}"


def _versions():
    """Of the libraries that this process has imported."""
    extra = (line for line in metadata.requires("amble") if "bench" in line.partition(";")[2])
    wanted = {*_LIBRARIES, *(re.match(r"[\w-]+", line)[0] for line in extra)}
    owners = metadata.packages_distributions()
    imported = {name.lower().replace("_", "-") for it in sys.modules for name in owners.get(it, [])}
    return {name: metadata.version(name) for name in sorted(wanted & imported)}
