import os
import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# scikit-learn skips one of its estimator checks without this.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_home():
    if not os.environ.get("AMBLE_DATA"):
        pytest.skip("real data: set AMBLE_DATA to the folder that holds it (see docs/datasets.md)")
    return Path(os.environ["AMBLE_DATA"])


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    # Even with the dashboard off, the scheduler serves a status page: keep it on a free local port.
    private = {"dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "n_workers": 2, "threads_per_worker": 1, "silence_logs": 50}
    with (
        LocalCluster(**options, **private, scheduler_kwargs=scheduler) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch):
    """Fails a test before it can look up any other host."""
    look_up = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in ("127.0.0.1", None):
            pytest.fail(f"a test tried to reach {host!r}")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("AMBLE_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, though AMBLE_FORBID_SKIPS is set: {report.longrepr}"
    return report
