"""Outputs onto files that cannot be made again, and onto a disk that is really full."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import emore
from emore import InputError, Params
from emore.export.html_page import Page
from emore.export.tables import write_csv
from emore.io.mat.write import scan_variables, write_mat
from emore.io.params_file import write_params
from emore.workflows.checkpoint import save_checkpoint
from emore.workflows.rescue import result_bytes
from tests.io.scans import WRITERS, mrd_parts, small_scan, write_mrd, written
from tests.phantoms import tiny

DATA = Path(__file__).parents[1] / "data"
SCAN = Path(__file__).parents[2] / "sample_data/phantom.h5"
QUICK = ("--max-iterations", "0", "--method", "cs")


def scanners_ismrmrd(folder):
    header, acquisitions = mrd_parts(small_scan())
    header.acquisitionSystemInformation.systemVendor = "SIEMENS"
    return write_mrd(folder / "raw.h5", header, acquisitions)


def authors_mat(folder):
    variables = scan_variables(small_scan())
    del variables["param"]["readoutOversampling"]
    write_mat(folder / "raw.mat", variables, version="7")
    return folder / "raw.mat"


def half_copied(folder):
    (folder / "half.h5").write_bytes(scanners_ismrmrd(folder).read_bytes()[:5000])
    return folder / "half.h5"


def copy_of(pattern):
    return lambda folder: Path(shutil.copy(next((DATA / "study-v1").rglob(pattern)), folder))


PRECIOUS = {
    "twix": lambda folder: written(folder, "twix-vd", small_scan()),
    "ismrmrd": scanners_ismrmrd,
    "mat": authors_mat,
    "half-copied": half_copied,
    "key": copy_of("key.json"),
    "scores": copy_of("*.jsonl"),
    "package": copy_of("*.reading"),
}


@pytest.mark.parametrize("kind", PRECIOUS)
def test_no_output_replaces_what_cannot_be_made_again(cli, tmp_path, kind):
    path = PRECIOUS[kind](tmp_path)
    before = path.read_bytes()
    for command in (
        ("recon", SCAN, *QUICK),
        ("simulate", "--preset", "tiny"),
        ("export", DATA / "result-v1.h5", "--format", "mat"),
        ("export", DATA / "result-v1.h5", "--format", "gif"),
    ):
        outcome = cli(*command, "-o", path, "--overwrite")
        assert (outcome.status, "never replaced" in outcome.err) == (2, True)
    with pytest.raises(InputError, match="never replaced"):
        emore.read_result(DATA / "result-v1.h5").save(path, overwrite=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["emore", "ismrmrd", "mat73"])
def test_only_a_simulation_replaces_a_simulated_scan(cli, tmp_path, name):
    path = written(tmp_path, name, small_scan())
    assert cli("recon", SCAN, *QUICK, "-o", path, "--overwrite").status == 2
    assert cli("simulate", "--preset", "tiny", "-o", path, "--overwrite").status == 0


def test_the_space_is_checked_before_a_run(cli, small_disk, tmp_path):
    outcome = cli("recon", SCAN, "-o", small_disk.folder / "result.h5")
    assert (outcome.status, "2.1 MB free" in outcome.err, "%" in outcome.err) == (2, True, False)
    cli("recon", SCAN, "-o", tmp_path / "result.h5", "--max-iterations", 1)
    estimate = result_bytes(emore.read_scan(SCAN), Params(), ("emore", "cs"))
    assert (tmp_path / "result.h5").stat().st_size == pytest.approx(estimate, rel=0.05)


def test_a_disk_that_fills_during_a_run_loses_no_result(small_disk, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    flags = ["--cardiac-bins", "4", "--checkpoint-every", "0", "--max-iterations", "30"]
    command = [sys.executable, "-m", "emore", "recon", SCAN, "--method", "cs", *flags]
    with subprocess.Popen(
        [*command, "-o", small_disk.folder / "result.h5"], stderr=subprocess.PIPE, text=True
    ) as process:
        process.stderr.readline()
        small_disk.fill(spare=200_000)
        said = process.stderr.read()
    assert (process.returncode, "Traceback" in said) == (2, False)
    assert "no checkpoint was saved" in said
    kept = re.search(r"No space left.*kept in (.*)", said)[1]
    assert emore.read_result(kept)["cs"].image.shape[:2] == (4, 4)
    assert small_disk.names() == ["filler"]


@pytest.fixture(scope="module")
def run():
    made = emore.Run(tiny().scan, Params(max_iterations=0), "cs", device="cpu")
    list(made)
    return made


@pytest.mark.parametrize("spare", [0, 8192])
def test_every_writer_fails_cleanly_on_a_full_disk(cli, small_disk, run, tmp_path, spare):
    run.result().save(tmp_path / "result.h5")
    small_disk.fill(spare)
    folder, page = small_disk.folder, Page("x" * 20_000)
    for name in (
        "a.nii",
        "a.nii.gz",
        "a.mp4",
        "a.gif",
        "a.png",
        "a.pdf",
        "a.mat",
        "a.cfl",
        "dicom",
    ):
        flags = ("--format", "dicom") if name == "dicom" else ()
        outcome = cli("export", tmp_path / "result.h5", "-o", folder / name, *flags)
        assert (name, outcome.status, "No space left" in outcome.err) == (name, 2, True)
    writers = [
        run.result().save,
        lambda path: save_checkpoint(run, path),
        lambda path: write_csv(path, [{"text": "x" * 20_000}]),
        page.write,
        *(
            lambda path, name=name: WRITERS[name](path, replace(small_scan(count=600)))
            for name in ("emore", "ismrmrd", "mat7", "mat73")
        ),
    ]
    if not spare:
        writers.append(lambda path: write_params(path, Params()))
    for write in writers:
        with pytest.raises(InputError, match="No space left"):
            write(folder / "output")
    study = ("study", "new", DATA / "result-v1.h5", "-o", folder / "study", "--reader", "A")
    if not spare:
        assert "No space left" in cli(*study).err
    assert small_disk.names() == ["filler"]
