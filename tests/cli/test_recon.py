import shlex
import signal
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

import emore
from emore import Params
from emore.engine.em import EmLoop
from emore.io.params_file import write_params
from emore.io.scan_file import write_scan
from emore.preprocess.gating.lines import find_self_gating
from emore.workflows.commands import command_line
from tests.phantoms import tiny

QUICK = ["--initial-iterations", 3, "--max-iterations", 3, "--cardiac-bins", 8]


@pytest.fixture(scope="module")
def scan_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "my scan.h5"
    phantom = tiny(motion=0.2, seed=100)
    write_scan(path, phantom.scan, phantom.truth)
    return path


@pytest.fixture
def output(tmp_path):
    return tmp_path / "result.h5"


def assert_same_images(first, second):
    first, second = emore.read_result(first), emore.read_result(second)
    assert first.methods == second.methods
    for method in first.methods:
        np.testing.assert_array_equal(first[method].image, second[method].image)


def test_the_result_is_plain_hdf5(cli, scan_path, output):
    outcome = cli("recon", scan_path, "-o", output, *QUICK)
    assert (outcome.status, outcome.out) == (0, "")
    assert "EMORe: iteration 1" in outcome.err
    scan = emore.read_scan(scan_path)
    with h5py.File(output) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("emore-result", 1)
        for method in ("emore", "cs"):
            image, outliers = file[method]["image"], file[method]["outlier_weight"]
            assert (image.shape, image.dtype) == ((4, 8, *scan.shape), np.complex64)
            assert (outliers.shape, outliers.dtype) == ((scan.count,), np.float32)
        assert len(file.attrs["motion_intervals"]) == 10
    assert list(output.parent.iterdir()) == [output]


def test_flags_override_the_parameter_file(cli, scan_path, output, tmp_path):
    write_params(tmp_path / "p.toml", Params(tau=5, lambda_s=0.05))
    cli("recon", scan_path, "-o", output, "--params", tmp_path / "p.toml", "--tau", 4, *QUICK)
    params = emore.read_result(output).params
    assert (params.tau, params.lambda_s) == (4, 0.05)


def test_the_copied_command_gives_the_same_parameters(cli, scan_path):
    params = Params(
        max_iterations=0,
        crop=(0.1, 0.2),
        exclude=[(1, 2.5), (7, 8)],
        flip_cardiac=True,
        scaling="authors",
        cardiac_component=0,
    )
    words = shlex.split(command_line(scan_path, params, ["cs"]))
    assert cli(*words[1:]).status == 0
    result = emore.read_result(words[4])
    assert (result.params, result.methods) == (params, ("cs",))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tau", 0], "tau (outlier threshold) is 0"),
        (["--alpha-g", 0.9, "--alpha-o", 0.2], "alpha_g + alpha_o is 1.1"),
        (["--method", "emor"], "no method 'emor'"),
        (["--device", "tpu"], "no device 'tpu'"),
        (["--exclude", "3-4"], "not a span"),
        (["--preset", "fast"], "no preset 'fast'"),
    ],
)
def test_bad_options_are_explained(cli, scan_path, output, flags, message):
    outcome = cli("recon", scan_path, "-o", output, *flags)
    assert outcome.status == 2
    assert message in outcome.err
    assert not output.exists()


def with_nan(scan):
    readouts = scan.readouts[:].copy()
    readouts[77, 0, 0] = np.nan
    return replace(scan, readouts=readouts)


def without_self_gating(scan):
    rows = ~find_self_gating(scan)
    per_readout = {name: getattr(scan, name)[rows] for name in ("ky", "kz", "times")}
    return replace(scan, readouts=scan.readouts[:][rows], **per_readout)


@pytest.mark.parametrize(
    ("spoil", "cause"), [(with_nan, "NaN"), (without_self_gating, "self-gating")]
)
def test_unusable_data_are_explained(cli, tmp_path, output, spoil, cause):
    write_scan(tmp_path / "bad.h5", spoil(tiny(motion=0.2, seed=100).scan))
    outcome = cli("recon", tmp_path / "bad.h5", "-o", output)
    assert outcome.status == 2
    assert cause in outcome.err
    assert outcome.err.count("bad.h5") == 1


def test_outputs_are_checked_before_the_scan_is_read(cli, scan_path, output):
    assert "does not exist. Create" in cli("recon", "absent.h5", "-o", output / "a.h5").err
    output.write_text("earlier")
    assert "already exists" in cli("recon", "absent.h5", "-o", output).err
    assert "also an input" in cli("recon", scan_path, "-o", scan_path, "--overwrite").err


def test_ctrl_c_then_resume_and_replay(cli, scan_path, output, tmp_path, monkeypatch):
    cli("recon", scan_path, "-o", tmp_path / "whole.h5", *QUICK)
    advance = EmLoop.advance

    def interrupted(loop):
        if loop.pilot and loop.counters.steps == 6:
            signal.raise_signal(signal.SIGINT)
        return advance(loop)

    with monkeypatch.context() as patch:
        patch.setattr(EmLoop, "advance", interrupted)
        assert cli("recon", scan_path, "-o", output, *QUICK).status == 130
    assert "--resume" in cli("recon", scan_path, "-o", output, *QUICK).err
    assert (
        "other values of tau"
        in cli("recon", scan_path, "-o", output, "--resume", *QUICK, "--tau", 9).err
    )
    resumed = cli("recon", scan_path, "-o", output, "--resume", *QUICK)
    assert "EMORe: first image" not in resumed.err
    assert_same_images(output, tmp_path / "whole.h5")

    cli("recon", scan_path, "-o", tmp_path / "again.h5", "--replay", output)
    assert_same_images(output, tmp_path / "again.h5")


def test_a_killed_run_resumes_to_the_same_result(cli, scan_path, output, tmp_path):
    command = [sys.executable, "-m", "emore", "recon", scan_path, "-o", output, *QUICK]
    arguments = [*map(str, command), "--checkpoint-every", "0"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, encoding="utf-8") as process:
        assert any("EMORe: iteration 1" in line for line in process.stderr)
        process.kill()
    assert not output.exists()
    resumed = cli("recon", scan_path, "-o", output, "--resume")
    assert "EMORe: first image" not in resumed.err
    cli("recon", scan_path, "-o", tmp_path / "whole.h5", *QUICK)
    assert_same_images(output, tmp_path / "whole.h5")


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from emore.cli.main import main\n"
        "try: main(['--help'])\n"
        "finally: print({'numpy', 'h5py', 'numba', 'napari'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "recon" in printed
    assert printed.endswith("set()\n")
