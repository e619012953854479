"""The README and the performance page say what benches/results.json holds."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

BENCHES = Path(__file__).parents[2] / "benches"
COMPARES = re.compile(r"\b(?:over|faster than|above|below|beside) (.*)")
# What a measure may be held to without a dot in the plots. Anything else counts as a peer.
NOT_PEERS = re.compile(
    # amble itself, run in another way.
    r"Matérn|one machine|the optimum|that (for|from|at|without|model)|a (tenth|million)|(a )?dense"
    r"|the Gaussian fit|the (elliptical|collapsed) sampler|the (walk|single walk|likelihood)'s"
    r"|the RBF baseline|a numeric column"
    # A scale of the data.
    r"|the (noise|variance|std of y)"
    # A unit of time, from a library that does a smaller job.
    r"|potrf|one (celerite2 likelihood|scikit-learn gradient)|SciPy's search"
)


@pytest.fixture
def publish(monkeypatch):
    monkeypatch.syspath_prepend(BENCHES)
    return importlib.import_module("publish")


@pytest.fixture
def figures(publish):
    return publish.figures_of(publish.results.load().values())


def test_the_pages_are_current(publish):
    for page in publish.PAGES:
        text = page.read_text("utf-8")
        assert publish.refreshed(text, publish.results.load()) == text, "run benches/publish.py"
    assert publish.MISSED.read_text("utf-8") == publish.missed(publish.results.load())


def test_each_section_is_stored_and_shown_once(publish):
    calls = {
        path.stem: re.search(r"^    main\((.*?)\)", path.read_text(), re.MULTILINE | re.DOTALL)
        for path in BENCHES.glob("*.py")
    }
    named = [f"{k}.{it}" for k, call in calls.items() if call for it in re.findall(r"\w+", call[1])]
    blocks = publish.BLOCK.findall(publish.PAGES[1].read_text("utf-8"))
    shown, sections = (
        [name for block in blocks for name in block[1].split()],
        publish.results.load(),
    )
    assert sorted(shown) == sorted([*sections, "summary"]) == sorted([*named, "summary"])
    measures = [figure.measure for figure in publish.figures_of(sections.values())]
    assert len(set(measures)) == len(measures)


def undeclared(figures):
    """The measures that speak of a peer, but do not list it for the plots."""
    known = {each.peer for figure in figures for each in figure.versus}
    for figure in figures:
        other, declared = COMPARES.search(figure.measure), {it.peer for it in figure.versus}
        is_exempt = other and NOT_PEERS.match(other[1])
        text = figure.detail if is_exempt else f"{figure.measure} {figure.detail}"
        named = {*figure.peers, *(peer for peer in known if peer in text)}
        if named - declared or (other and not is_exempt and not declared):
            yield figure.measure


def test_every_comparison_with_a_peer_is_declared(figures):
    assert list(undeclared(figures)) == []


def test_a_comparison_that_is_left_out_is_noticed(publish, figures):
    new = [
        publish.results.Figure("time over a newcomer's", 2),
        publish.results.Figure("an error", 2, peers={"a newcomer": 1}),
        publish.results.Figure("another error", 2, detail="boosting has 1"),
    ]
    assert list(undeclared(figures + new)) == [figure.measure for figure in new]


@pytest.mark.parametrize(("kind", "fields"), [("time", ["time", "fastest"]), ("error", ["error"])])
def test_the_plots_draw_every_comparison(figures, kind, fields):
    versus = [each for figure in figures for each in figure.versus]
    assert all(each.time or each.fastest or each.error for each in versus)
    ax = importlib.import_module("plots").dots(figures, kind)
    drawn = [x for dots in ax.collections for x, _ in dots.get_offsets()]
    ratios = [getattr(each, name) for each in versus for name in fields]
    assert sorted(drawn) == sorted(it for it in ratios if it is not None)
    left, right = ax.get_xlim()
    assert left < min(drawn) < max(drawn) < right


def test_the_fastest_setting_wins_only_a_tie(publish):
    contest = importlib.import_module("contest")
    runs = {"best": (1.0, 9), "close": (1.005, 3), "hasty": (1.1, 1)}
    trials = {name: contest.Trial(*run) for name, run in runs.items()}
    assert contest.winner(trials).setting == "best"
    tied = contest.winner(trials, publish.results.TIE)
    assert (tied.setting, tied.error, tied.seconds) == ("close", 1.005, 3)


def test_the_readme_has_headlines(publish):
    assert len(publish.HEADLINE.findall(publish.PAGES[0].read_text("utf-8"))) >= 10


def test_a_stale_headline_is_corrected_and_a_near_miss_stays_visible(publish, tmp_path):
    results, path = publish.results, tmp_path / "results.json"
    results.store("a.b", [results.Figure("error", 1.0004, at_most=1, peers={"peer": 2.5})], path)
    stale = (
        '[0.90 times](p.md "error") [7](p.md "error / peer")\n<!-- figures: a.b -->\n<!-- end -->'
    )
    text = publish.refreshed(stale, results.load(path))
    assert text.startswith('[1.00 times](p.md "error") [2](p.md "error / peer")')
    assert "| error | 1.00 | peer 2.50 |" in text
    missed = publish.missed(results.load(path))
    assert "| error | **1.0004** | ≤ 1: **missed** | peer 2.50 |" in missed


def test_numpys_numbers_and_zeros_are_stored(publish, tmp_path):
    results, path = publish.results, tmp_path / "results.json"
    versus = [results.Comparison("task", "peer", np.float64(2))]
    figures = [results.Figure("warnings", 0.0, at_most=0, versus=versus)]
    results.store("a.b", figures, path)
    assert results.load(path)["a.b"].figures == figures


def test_a_table_names_each_loss(publish):
    figure, against = publish.results.Figure, publish.results.Comparison
    versus = [against("", "a", time=2, error=0.5), against("", "b", time=0.5, error=1.1)]
    level = figure("level", 1, versus=[against("", "a", time=1.005, error=1.005)])
    rows = publish.table([figure("lost", 1, versus=versus), level]).splitlines()
    assert rows[2:] == ["| lost | 1 |  | slower than a; worse than b |", "| level | 1 |  |  |"]


def test_a_peer_stops_at_the_first_step_that_gains_too_little(publish):
    def reached(gain):
        def loss(x):
            return np.sum(x**4), 4 * x**3

        return importlib.import_module("stopping").minimized(loss, [3.0], None, gain)[1]

    assert reached(1e-6) < 1e-6 < 1e-3 < reached(0.1) < 0.1


def test_each_headline_says_whether_amble_was_tuned_on_its_data(publish):
    lines = publish.PAGES[0].read_text("utf-8").splitlines()
    rows = [line for line in lines if publish.HEADLINE.search(line)]
    assert len(rows) >= 5
    assert [row for row in rows if not re.search(r"\| (Yes|Partly|No)\b[^|]*\|$", row)] == []
