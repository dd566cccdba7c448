import csv
import json
import os
import re
import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from distributed import Client

import emore
from emore import InputError, Params
from emore.io.scan_file import write_scan
from emore.workflows.cohort import task as tasks
from emore.workflows.cohort.cluster import local_cluster, run_tasks
from emore.workflows.cohort.plans import (
    cohort_tasks,
    make_folder,
    parse_values,
    read_sweep,
    sweep_task,
)
from tests.phantoms import tiny

QUICK = Params(
    initial_iterations=3,
    inner_iterations=2,
    max_iterations=1,
    respiratory_bins=2,
    cardiac_bins=4,
    regularised_start=False,
    adapt_tau=False,
)
# With all 80 bins, so that the results can be scored against the truth.
FLAGS = [
    *("--initial-iterations", 3, "--inner-iterations", 2, "--max-iterations", 2),
    *("--no-regularised-start", "--no-adapt-tau", "--device", "cpu"),
]


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """Three scans of the same name. They lack the landmarks for volumes, which take long."""
    paths = [tmp_path_factory.mktemp("visit") / "=scan<b>.h5" for _ in range(3)]
    for path, motion in zip(paths, (0.2, 0.0, 0.4), strict=True):
        write_scan(path, tiny(motion=motion).scan, replace(tiny(motion=motion).truth, apex=None))
    return paths


def kill_a_busy_worker(client, killed):
    deadline = time.monotonic() + 120
    while not killed and time.monotonic() < deadline:
        states = client.run(lambda dask_worker: (os.getpid(), len(dask_worker.state.executing)))
        for pid in [pid for pid, executing in states.values() if executing][:1]:
            psutil.Process(pid).kill()
            killed.append(pid)
        time.sleep(0.05)


def test_a_killed_worker_loses_no_result(scans, tmp_path):
    planned, killed = cohort_tasks(scans, tmp_path, QUICK, ("emore", "cs"), "cpu"), []
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [
            c for process in family for c in process.net_connections() if c.status == "LISTEN"
        ]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        killer = threading.Thread(target=kill_a_busy_worker, args=(client, killed))
        killer.start()
        outcomes = run_tasks(planned, cluster.scheduler_address)
        killer.join()
    assert killed
    assert len({outcome.output for outcome in outcomes}) == 3
    for scan, outcome in zip(scans, outcomes, strict=True):
        serial = emore.reconstruct(emore.read_scan(scan), QUICK, device="cpu")
        for method in serial.methods:
            image = emore.read_result(outcome.output)[method].image
            assert np.linalg.norm(image - serial[method].image) < 1e-4 * np.linalg.norm(image)


def test_a_bad_scan_is_reported_and_the_rest_go_on(cli, scans, tmp_path):
    (tmp_path / "bad.h5").write_text("not a scan")
    good = tmp_path / scans[0].name
    write_scan(good, tiny().scan, tiny().truth)
    outcome = cli("cohort", tmp_path / "bad.h5", good, "-o", tmp_path / "out", *FLAGS)
    assert outcome.status == 2
    assert "1 made, 0 kept, 1 failed" in outcome.err
    with (tmp_path / "out/summary.csv").open(encoding="utf-8-sig") as file:
        failed, first, second = csv.DictReader(file)
    assert "bad.h5" in failed["error"]
    assert float(first["psnr"]) > float(second["psnr"])
    assert not first["result"].startswith("=")
    page = (tmp_path / "out/summary.html").read_text(encoding="utf-8")
    assert "=scan&lt;b&gt;" in page
    assert "data:image/png" in page
    assert "ef_percent" in (tmp_path / "out/function.csv").read_text(encoding="utf-8")


def test_finished_results_are_kept_and_outdated_ones_set_aside(scans, tmp_path):
    scan = shutil.copy(scans[0], tmp_path)

    def status(params):
        (task,) = cohort_tasks([tmp_path / scan], tmp_path / "out", params, ("cs",), "cpu")
        return tasks.run_task(task)[0].status

    (tmp_path / "out").mkdir()
    smoother = QUICK.updated(lambda_s=0.1)
    assert [status(QUICK), status(QUICK), status(smoother)] == ["made", "kept", "made"]
    shutil.copy(scans[1], scan)
    assert status(smoother) == "made"
    assert len(list((tmp_path / "out" / tasks.SUPERSEDED).iterdir())) == 2


def test_a_cohort_folder_feeds_a_study(cli, scans, tmp_path):
    for params in (QUICK.updated(tau=5), QUICK):
        for task in cohort_tasks(
            scans[:2], make_folder(tmp_path / "out"), params, ("emore", "cs"), "cpu"
        ):
            tasks.run_task(task)
    key, package = tmp_path / "key.json", tmp_path / "package"
    assert cli("study", "new", tmp_path / "out", "-o", package, "--key", key).status == 0
    assert len(set(re.findall(r"=scan<b>-[0-9a-f-]+", key.read_text(encoding="utf-8")))) == 2


def test_a_sweep_prepares_once_and_equals_separate_runs(scans, tmp_path, monkeypatch):
    prepared, preparing = [], emore.workflows.run.preparing
    monkeypatch.setattr(
        emore.workflows.run, "preparing", lambda *a: prepared.append(1) or preparing(*a)
    )
    grid = {"tau": [2.0, 4.0], "lambda_s": [0.01, 0.1]}
    outcomes = tasks.run_task(sweep_task(scans[0], tmp_path, QUICK, grid, ("emore",), "cpu"))
    assert (len(prepared), len(outcomes)) == (1, 4)
    alone = emore.reconstruct(tiny(motion=0.2).scan, QUICK.updated(tau=4, lambda_s=0.01), "emore")
    np.testing.assert_array_equal(
        emore.read_result(outcomes[2].output)["emore"].image, alone["emore"].image
    )


def test_the_sweep_command(cli, scans, tmp_path):
    assert cli("sweep", scans[0], "-o", tmp_path, "--tau", "1.5,6", *FLAGS).status == 0
    sweep = read_sweep(tmp_path)
    assert [emore.read_result(path).params.tau for path in sweep.results] == [1.5, 6]
    assert sweep.metrics[0]["emore"]["rejected"] > sweep.metrics[1]["emore"]["rejected"]
    assert "nothing to sweep" in cli("sweep", scans[0], "-o", tmp_path).err
    assert "add up to 1" in cli("sweep", scans[0], "-o", tmp_path, "--alpha-o", "0.1,0.5").err

    content = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps({**content, "format_version": 2}))
    with pytest.raises(InputError, match="newer format"):
        read_sweep(tmp_path)


@pytest.mark.parametrize("text", ["0,01;0,02", "two"])
def test_values_that_are_not_plain_numbers_are_refused(text):
    with pytest.raises(InputError, match="numbers with points"):
        parse_values("lambda_s", text)
