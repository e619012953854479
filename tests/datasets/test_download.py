"""Finding, verifying and downloading files, against a server of our own on 127.0.0.1."""

import gzip
import hashlib
import io
import socket
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from amble import datasets
from amble.datasets import _cache, _download, _registry, _uci

NAME = "motorcycle/mcycle.csv"
BODY = b"rownames,times,accel\n1,0.5,-3\n2,1.5,7.25\n"
ROWS = b"1,2,3,10\n4,5,6,20\n7,8,9.5,30\n"
MASKS = b"1,0,0,0,0,0,0,0,0,0\n0,1,0,0,0,0,0,0,0,0\n0,0,0,0,0,0,0,0,0,1\n"


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files` by file name, after acting out `server.faults` one per request."""

    def do_GET(self):
        self.server.requests.append(self.path)
        body = self.server.files[self.path.rpartition("/")[2]]
        fault = self.server.faults.pop(0) if self.server.faults else None
        if isinstance(fault, int):
            self.send_error(fault)
            return
        if fault == "stall":
            self.server.finished.wait()
            return
        self.send_response(200)
        if fault not in ("no length", "cut, no length"):
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if fault in ("cut", "cut, no length"):
            body = body[:-9]
        elif fault == "corrupt":
            body = body[:-6] + bytes([body[-6] ^ 1]) + body[-5:]
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stand in for the real host, with made-up contents for a few of the real names."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {
            "mcycle.csv": BODY,
            "data.csv.gz": gzip.compress(ROWS),
            "test_mask.csv.gz": gzip.compress(MASKS),
        }
        server.faults, server.requests, server.finished = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(_registry, "HOST", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("AMBLE_DATA", str(tmp_path))
        monkeypatch.setattr(_download, "RETRY_PAUSES_SECONDS", (0, 0))
        monkeypatch.setitem(_registry.checksums(), NAME, hashlib.sha256(BODY).hexdigest())
        monkeypatch.setitem(_uci.SHAPES, "3droad", (3, 3))
        monkeypatch.setitem(_uci.SHAPES, "song", (3, 3))
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        yield server
        server.finished.set()
        server.shutdown()
        thread.join()


def place(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents)


def files_under(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def test_a_file_is_downloaded_once(server, tmp_path):
    for _ in range(2):
        loaded = datasets.load_motorcycle()
        assert_array_equal(loaded.data, [[0.5], [1.5]])
        assert_array_equal(loaded.target, [-3, 7.25])
    assert server.requests == [
        "/vincentarelbundock/Rdatasets/1dcc2bf5f955cc1224a3e1307256e1fe86b68dae/csv/MASS/mcycle.csv"
    ]
    assert list((tmp_path / "motorcycle").iterdir()) == [tmp_path / NAME]


def test_a_download_gets_the_permissions_of_any_new_file(tmp_path):
    datasets.load_motorcycle()
    place(tmp_path / "other", b"")
    assert (tmp_path / NAME).stat().st_mode == (tmp_path / "other").stat().st_mode


@pytest.mark.parametrize("fault", [503, 429, "cut", "cut, no length", "corrupt"])
def test_passing_faults_are_retried(server, tmp_path, fault):
    server.faults = [fault, fault]
    datasets.load_motorcycle()
    assert len(server.requests) == 3
    assert (tmp_path / NAME).read_bytes() == BODY


@pytest.mark.parametrize(
    ("fault", "cause", "n_requests"),
    [
        (404, "404", 1),
        (503, "503", 3),
        ("cut", "(?i)incomplete", 3),
        ("cut, no length", "incomplete or corrupt", 3),
        ("corrupt", "SHA-256", 3),
    ],
)
def test_lasting_faults_leave_nothing_and_say_what_to_do(
    server, tmp_path, fault, cause, n_requests
):
    server.faults = [fault] * 9
    with pytest.raises(OSError, match=cause) as caught:
        datasets.load_motorcycle()
    assert f"save {server.url}{server.requests[0]} as {tmp_path / NAME}" in str(caught.value)
    assert len(server.requests) == n_requests
    assert list((tmp_path / "motorcycle").iterdir()) == []


def test_a_stalled_server_times_out(server, monkeypatch):
    monkeypatch.setattr(_download, "TIMEOUT_SECONDS", 0.05)
    server.faults = ["stall"] * 3
    with pytest.raises(OSError, match="timed out"):
        datasets.load_motorcycle()


def test_offline(monkeypatch, tmp_path):
    # Bound but not listening: the port is ours, and refuses connections.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setattr(_registry, "HOST", host)
        monkeypatch.setattr(_download, "TIMEOUT_SECONDS", 0.5)
        with pytest.raises(OSError, match="Could not download mcycle") as caught:
            datasets.load_motorcycle()
    assert f"save {host}/" in str(caught.value)
    assert str(tmp_path / NAME) in str(caught.value)


def test_an_interrupted_download_leaves_nothing(monkeypatch, tmp_path):
    def interrupt(self, n_bytes):
        assert not (tmp_path / NAME).exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(_download._ShareOfBar, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        datasets.load_motorcycle()
    assert list((tmp_path / "motorcycle").iterdir()) == []


def test_simultaneous_downloads_agree(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        targets = list(pool.map(lambda _: datasets.load_motorcycle().target, range(4)))
    assert_array_equal(targets, [[-3, 7.25]] * 4)
    assert files_under(tmp_path) == [NAME]


def test_an_altered_file_is_refused_and_kept(server, tmp_path):
    altered = BODY.replace(b"\n", b"\r\n")
    place(tmp_path / NAME, altered)
    with pytest.raises(OSError, match=r"altered.*Delete it") as caught:
        datasets.load_motorcycle()
    assert str(tmp_path / NAME) in str(caught.value)
    assert server.url in str(caught.value)
    assert (tmp_path / NAME).read_bytes() == altered
    assert server.requests == []


def test_a_present_file_needs_no_network_no_writing_and_no_pooch(server, tmp_path, monkeypatch):
    place(tmp_path / NAME, BODY)
    monkeypatch.setitem(sys.modules, "pooch", None)
    before = {path: path.stat().st_mtime_ns for path in [tmp_path, *tmp_path.rglob("*")]}
    assert_array_equal(datasets.load_motorcycle().target, [-3, 7.25])
    assert {path: path.stat().st_mtime_ns for path in [tmp_path, *tmp_path.rglob("*")]} == before
    assert server.requests == []


def test_without_pooch_both_remedies_are_given(server, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match="pip install pooch") as caught:
        datasets.load_motorcycle()
    assert server.url in str(caught.value)
    assert list(tmp_path.iterdir()) == []


def test_an_unwritable_folder_is_named(server, monkeypatch):
    def refuse(**options):
        raise PermissionError(13, "Permission denied")

    # Permission bits would not stop a test that runs as root.
    monkeypatch.setattr(tempfile, "TemporaryDirectory", refuse)
    with pytest.raises(OSError, match=r"cannot write to .*motorcycle.*data_home"):
        datasets.load_motorcycle()
    assert server.requests == []


def test_data_home_comes_before_the_environment(tmp_path):
    datasets.load_motorcycle(data_home=str(tmp_path / "chosen"))
    assert files_under(tmp_path) == [f"chosen/{NAME}"]


@pytest.mark.parametrize(
    ("platform", "variable", "expected"),
    [
        ("linux", None, ".cache/amble"),
        ("linux", "XDG_CACHE_HOME", "set/amble"),
        ("darwin", None, "Library/Caches/amble"),
        ("win32", "LOCALAPPDATA", "set/amble/Cache"),
    ],
)
def test_the_last_resort_is_the_users_cache(monkeypatch, tmp_path, platform, variable, expected):
    for name in ("AMBLE_DATA", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, "")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    if variable:
        monkeypatch.setenv(variable, str(tmp_path / "set"))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        folder = _cache.data_folder(None)
    assert folder == tmp_path / expected


@pytest.mark.parametrize(
    ("progress", "is_terminal", "delay", "is_shown"),
    [
        (True, False, 60, True),
        (False, True, 1e-9, False),
        ("auto", True, 0, True),
        ("auto", True, 60, False),
        ("auto", False, 0, False),
    ],
)
@pytest.mark.parametrize("fault", [None, "no length", "corrupt"])
def test_progress(server, monkeypatch, progress, is_terminal, delay, is_shown, fault):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(_download, "BAR_DELAY_SECONDS", delay)
    server.faults = [fault]
    datasets.load_uci("3droad", progress=progress)
    if is_shown:
        assert "100%" in screen.getvalue().rpartition("\r")[2]
    else:
        assert screen.getvalue() == ""


@pytest.mark.parametrize("fault", ["cut, no length", "corrupt"])
def test_damage_is_noticed_without_a_checksum(server, tmp_path, fault):
    server.faults = [fault] * 3
    with pytest.raises(OSError, match="not a whole gzip file"):
        datasets.load_uci("3droad")
    assert files_under(tmp_path) == []


@pytest.mark.parametrize(
    "rows",
    [ROWS, b"\xef\xbb\xbf" + ROWS, ROWS.replace(b"\n", b"\r\n"), ROWS + b"\n", ROWS.strip()],
    ids=["plain", "byte-order mark", "CRLF", "blank line", "no last newline"],
)
def test_a_set_without_a_checksum_is_split_by_its_mask(server, rows):
    server.files["data.csv.gz"] = gzip.compress(rows)
    loaded = datasets.load_uci("3droad", 1)
    assert_array_equal(loaded.X_train, [[1, 2, 3], [7, 8, 9.5]])
    assert_array_equal(loaded.y_train, [10, 30])
    assert_array_equal(loaded.X_test, [[4, 5, 6]])
    assert_array_equal(loaded.y_test, [20])


@pytest.mark.parametrize(
    ("stem", "contents", "defect"),
    [
        ("data", gzip.compress(ROWS[:18]), "2 rows, not 3"),
        ("data", gzip.compress(ROWS.replace(b"\n", b",0\n")), "5 columns, not 4"),
        ("data", gzip.compress(b"a,b,c,y\n" + ROWS), "without a header"),
        ("data", gzip.compress(ROWS.replace(b",", b";")), "comma-separated"),
        ("data", gzip.compress(ROWS.decode().encode("utf-16")), "comma-separated"),
        ("data", gzip.compress(ROWS.replace(b"20", b"nan")), "row 2 holds NaN"),
        ("data", gzip.compress(ROWS)[:-4], "not a whole gzip file"),
        ("data", ROWS, "not a whole gzip file"),
        ("data", b"", "empty"),
        ("test_mask", gzip.compress(MASKS[:40]), "2 rows, not 3"),
        ("test_mask", gzip.compress(MASKS.replace(b"1", b"2")), "other than 0 and 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_set_without_a_checksum_is_checked_by_shape(tmp_path, stem, contents, defect):
    path = tmp_path / f"uci/3droad/{stem}.csv.gz"
    place(path, contents)
    with pytest.raises(OSError, match=defect) as caught:
        datasets.load_uci("3droad")
    assert str(path) in str(caught.value)


def test_song_joins_its_two_parts_in_order(server):
    server.files["data.csv.gz"] = gzip.compress(ROWS[:18])
    server.files["data1.csv.gz"] = gzip.compress(ROWS[18:])
    loaded = datasets.load_uci("song", np.int64(9))
    assert_array_equal(loaded.target, [10, 20, 30])
    assert_array_equal(loaded.y_test, [30])


def test_only_complete_sets_count_as_downloaded(server, tmp_path):
    assert datasets.list_uci(downloaded=True) == []
    place(tmp_path / "uci/song/data.csv.gz", b"")
    place(tmp_path / "uci/song/test_mask.csv.gz", b"")
    datasets.load_uci("3droad")
    assert datasets.list_uci(downloaded=True) == ["3droad"]
    assert datasets.list_uci(downloaded=True, data_home=tmp_path / "absent") == []
    assert not (tmp_path / "absent").exists()
