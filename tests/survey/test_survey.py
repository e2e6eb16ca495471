import multiprocessing
import os
import signal

import numpy as np
import psutil
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import write_image
from specutils_selfimprove import survey
from specutils_selfimprove._cli.main import main
from specutils_selfimprove.survey import _cluster

TRUTH = np.random.default_rng(0).normal(0, 100, 40)


@pytest.fixture(scope="module")
def client():
    with _cluster.connected(None, None, 2) as client:
        yield client


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr("specutils_selfimprove.survey._sample._PIXELS_PER_TASK", 8000)
    return [write_image(tmp_path / f"{i}.fits", v, i) for i, v in enumerate(TRUTH)]


def manifest(tmp_path, *lines):
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    return tmp_path / "manifest.csv"


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize("kill", [False, True])
def test_one_sample_equals_measure_velocities(kill, client, paths, tmp_path, monkeypatch):
    calls, submit = [], _cluster.OnCluster.map

    def map_and_kill(self, *arguments):
        calls.append(None)
        if kill and len(calls) == 10:
            holders = [worker for workers in client.who_has().values() for worker in workers]
            os.kill(client.run(os.getpid)[holders[0]], signal.SIGKILL)
        return submit(self, *arguments)

    monkeypatch.setattr(_cluster.OnCluster, "map", map_and_kill)
    listed = manifest(tmp_path, "path", *(path.name for path in paths))
    table = survey.run(listed, tmp_path / "out", client=client)
    rv = si.measure_velocities(si.read_spectra(paths))
    assert len(calls) > 10
    assert np.abs((table["velocity"] - rv.velocity) / rv.uncertainty).max() < 0.1
    assert list(Table.read(tmp_path / "out" / "velocities.ecsv")["name"]) == rv.names
    with pytest.raises(FileExistsError):
        survey.run(listed, tmp_path / "out", client=client)


def test_a_template_makes_the_sample_absolute(client, paths, tmp_path):
    table = survey.run(
        Table({"path": list(map(str, paths))}),
        tmp_path / "out",
        client=client,
        templates=write_image(tmp_path / "t.fits"),
    )
    assert_allclose(table["velocity"].value, TRUTH, atol=2)


def test_targets_fail_alone_and_a_rerun_does_only_what_is_missing(client, paths, tmp_path):
    listed = manifest(
        tmp_path, "Path,Target", "0.fits,007", "1.fits,007", "2.fits,../b", "late.fits,../b"
    )
    out = tmp_path / "out"
    table = survey.run(listed, out, client=client)
    assert list(table["status"]) == ["done", "failed"]
    assert "late.fits" in table["message"][1]
    velocity = Table.read(out / "007" / "velocities.ecsv")["velocity"]
    assert velocity[1] - velocity[0] == pytest.approx(TRUTH[1] - TRUTH[0], abs=2)

    written = (out / "007" / "stack.fits").stat().st_mtime_ns
    write_image(tmp_path / "late.fits")
    assert (
        main(["survey", str(listed), "-o", str(out), "--scheduler", client.scheduler.address]) == 0
    )
    assert (out / "007" / "stack.fits").stat().st_mtime_ns == written
    assert len(list(out.glob("*/stack.fits"))) == 2
    assert "--overwrite" in survey.run(listed, out, client=client, exclude="telluric")["message"][0]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["name", "a"], "'path'"),
        (["path,target", "a,"], "no target"),
        (["path,target", "a"], "2 columns"),
    ],
)
def test_a_bad_manifest_is_refused(lines, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        survey.run(manifest(tmp_path, *lines), tmp_path / "out")


def _velocities_of(seed):
    return si.measure_velocities(si.simulate.survey(250, seed=seed).spectra).velocity.value


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_measures_with_threads_of_its_own():
    expected = _velocities_of(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_velocities_of, (0,)).get(60).tolist() == expected.tolist()
