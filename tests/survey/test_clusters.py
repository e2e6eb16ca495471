"""Surveys on a cluster that was started separately, on one short of memory, and run again."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table
from distributed import Client

import specutils_selfimprove as si
from helpers import CENTRES, write_image
from specutils_selfimprove import survey
from specutils_selfimprove.survey import _cluster


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler with one worker, each a process of its own on loopback."""
    folder = tmp_path_factory.mktemp("cluster")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(folder / "scheduler.json")]
    worker = ["--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{name}", *shared, *own],
            stderr=subprocess.DEVNULL,
        )
        for name, own in [("scheduler", ["--port", "0"]), ("worker", worker)]
    ]
    try:
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            address = client.scheduler.address
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def run(scheduler, tmp_path):
    paths = [str(write_image(tmp_path / f"{n}.fits", 30 * n, n)) for n in range(2)]
    manifest = Table({"path": paths, "target": ["A", "A"]})
    return lambda **own: survey.run(manifest, tmp_path / "out", scheduler=scheduler, **own)[0]


def test_a_rerun_notices_a_changed_file(run, tmp_path):
    assert run()["status"] == "done"
    velocity = Table.read(tmp_path / "out/A/velocities.ecsv")["velocity"]
    assert np.diff(velocity)[0] == pytest.approx(30, abs=2)
    (tmp_path / "1.fits").touch()
    assert run()["status"] == "done"
    write_image(tmp_path / "new.fits", 90).replace(tmp_path / "1.fits")
    assert "other files or options" in run()["message"]
    assert run(overwrite=True)["status"] == "done"


def test_a_rerun_notices_a_changed_line_list(run):
    lines = [Table({"wavelength": np.exp(CENTRES)}, meta={"medium": m}) for m in ("vacuum", "air")]
    assert [run(templates=lines[n])["status"] for n in (0, 0, 1)] == ["done", "done", "failed"]


def test_a_record_without_a_checksum_holds_until_a_file_is_newer(run, tmp_path):
    run()
    record, stack = tmp_path / "out/A/done.json", tmp_path / "out/A/stack.fits"
    old = {key: value for key, value in json.loads(record.read_text()).items() if key != "checksum"}
    record.write_text(json.dumps(old))
    written = stack.stat().st_mtime_ns
    assert (run()["status"], stack.stat().st_mtime_ns) == ("done", written)
    os.utime(tmp_path / "0.fits", ns=(written + 10**12,) * 2)
    assert run()["status"] == "done"
    assert stack.stat().st_mtime_ns > written


def test_paused_workers_give_a_warning_and_then_an_error(scheduler, monkeypatch):
    monkeypatch.setattr(_cluster, "_CHECK_INTERVAL", 0.05)
    monkeypatch.setattr(_cluster, "_MAX_PAUSE", 2)
    with Client(scheduler, set_as_default=False) as client:
        assert _cluster._worker_states(client) == {"running"}
        never = client.submit(abs, 1, resources={"missing": 1})
        monkeypatch.setattr(_cluster, "_worker_states", lambda _: {"paused"})
        with (
            pytest.warns(si.SelfImproveWarning, match="memory"),
            pytest.raises(OSError, match="memory"),
        ):
            _cluster.wait_for(client, [never])


def test_the_local_cluster_is_sized_by_memory_too(monkeypatch):
    monkeypatch.setattr(_cluster, "CPU_COUNT", 64)
    monkeypatch.setattr(_cluster, "MEMORY_LIMIT", 4.5e9)
    assert _cluster._local_size(None) == 4
    with pytest.warns(si.SelfImproveWarning, match="0.5 GB of memory"):
        assert _cluster._local_size(9) == 9


def test_the_local_cluster_leaves_the_environment_as_it_was(monkeypatch):
    for name in ("OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    with _cluster.connected(None, None, 1) as client:
        assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
    assert dict(os.environ) == before
