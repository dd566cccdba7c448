"""Still images of generated and of real files, against plain transforms and against BART."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import Params, Scan
from emore.phantom.coils import loop_sensitivities
from emore.phantom.spec import PhantomSpec
from emore.utils.arrays import to_image, to_kspace
from tests.io.scans import OBLIQUE, random_samples, written
from tests.io.twix_writer import protocol_text, scan_blocks, write_twix
from tests.phantoms import tiny

SIZE = 48


def still(path, **reading):
    result = emore.reconstruct(emore.read_scan(path, still=True, **reading), Params(still=True))
    return np.abs(result["cs"].image[0, 0, :, :, 0])


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def slice_scan():
    """A fully sampled 2D scan of an ellipse with a spot to one side, and its true image."""
    x, y = np.ogrid[-1 : 1 : SIZE * 1j, -1 : 1 : SIZE * 1j]
    body = 1 / (1 + np.exp(30 * (np.hypot(x / 0.8, y / 0.7) - 1)))
    body *= 1 + np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.02)
    # Loops on either side along y, so that they can unfold it.
    maps = loop_sensitivities((SIZE, 1, SIZE), (300.0, 300.0, 200.0), PhantomSpec())[:, 0]
    coils = body[..., None] * maps
    readouts = to_kspace(coils, (0, 1)).transpose(1, 2, 0) + 2e-3 * random_samples((SIZE, 8, SIZE))
    scan = Scan(
        readouts=readouts.astype(np.complex64),
        ky=np.arange(SIZE),
        kz=np.zeros(SIZE, int),
        phase_matrix=(SIZE, 1),
        times=np.arange(SIZE) * 0.01,
        geometry=OBLIQUE,
    )
    return scan, np.linalg.norm(coils, axis=-1)


@pytest.mark.parametrize("name", ["emore", "ismrmrd", "mat7", "twix-vb"])
def test_a_2d_scan_is_offered_and_made_as_a_still(cli, tmp_path, name):
    scan, expected = slice_scan()
    path, output = written(tmp_path, name, scan), tmp_path / "still.h5"
    assert "add --still" in cli("recon", path, "-o", output).err
    assert cli("recon", path, "-o", output, "--still").status == 0
    result = emore.read_result(output)
    assert (result.methods, result["cs"].image.shape) == (("cs",), (1, 1, SIZE, SIZE, 1))
    assert distance(np.abs(result["cs"].image[0, 0, :, :, 0]), expected) < 0.02
    assert cli("recon", path, "-o", tmp_path / "again.h5", "--replay", output).status == 0
    for suffix in ("png", "gif", "nii"):
        assert cli("export", output, "-o", tmp_path / f"still.{suffix}").status == 0


@pytest.mark.parametrize("calibration", ["integrated", "separate", "none"])
def test_an_undersampled_scan_is_unfolded_with_its_calibration_lines(tmp_path, calibration):
    scan, expected = slice_scan()
    blocks, central = scan_blocks(scan), range(SIZE // 2 - 8, SIZE // 2 + 8)
    if calibration == "integrated":
        chosen = [
            replace(block, flags=("PATREFSCAN",)) if block.line % 2 else block
            for block in blocks
            if block.line % 2 == 0 or block.line in central
        ]
    else:
        # With another contrast, half the samples, and lines that count from their own first.
        reference = [
            replace(b, data=3j * b.data[:, 12:36], echo=12, line=n, flags=("PATREFSCAN",))
            for n, b in enumerate(blocks[central.start : central.stop])
        ]
        chosen = [*(reference if calibration == "separate" else []), *blocks[::2]]
    path = write_twix(tmp_path / "scan.dat", (protocol_text(scan), chosen))
    if calibration == "none":
        result = emore.reconstruct(emore.read_scan(path, still=True), Params(still=True))
        assert "aliased" in result.warnings[-1]
    else:
        assert distance(still(path), expected) < 0.05


def test_the_middle_slice_is_used_in_its_own_place(tmp_path):
    scan, expected = slice_scan()
    blocks = [
        replace(block, data=(1 + number) * block.data, slice=number, position=(0, 0, 10 * number))
        for block in scan_blocks(scan)
        for number in range(3)
    ]
    path = write_twix(tmp_path / "scan.dat", (protocol_text(scan), blocks))
    assert emore.read_scan(path, still=True).geometry.centre_mm == (0, 0, 10)
    assert distance(still(path), 2 * expected) < 0.02
    assert distance(still(path, slice=2), 3 * expected) < 0.02


def test_lines_read_backwards_are_noticed_and_their_ghost_removed(tmp_path):
    scan, expected = slice_scan()
    readouts = scan.readouts.copy()
    delay = np.exp(1j * (0.3 + 0.05 * np.arange(SIZE)))
    readouts[1::2] = to_kspace(to_image(readouts[1::2], (2,)) * delay, (2,))[:, :, ::-1]
    path = written(tmp_path, "twix-vd", replace(scan, readouts=readouts))
    assert "--reverse odd" in emore.read_scan(path, still=True).warnings[0]
    assert distance(still(path, reverse="odd"), expected) < 0.03
    assert emore.read_scan(written(tmp_path, "twix-vb", scan), still=True).warnings == ()


def test_a_free_running_scan_gives_its_mean_image():
    phantom = tiny(motion=0.0)
    image = emore.reconstruct(phantom.scan, Params(still=True))["cs"].image
    assert distance(np.abs(image[0, 0]), phantom.truth.image.mean(axis=(0, 1))) < 0.1


def sorted_kspace(path, planes):
    """(x, y, 1, coil) of a 2D scan, without the readout's oversampling."""
    scan = emore.read_scan(path, still=True)
    kspace = np.zeros((*scan.shape, scan.coils), np.complex64)
    kspace[:, scan.ky, 0] = scan.readouts[0 : scan.count].transpose(2, 0, 1)
    start = (len(kspace) - planes) // 2
    return to_kspace(to_image(kspace, (0,))[start : start + planes], (0,))


@pytest.mark.parametrize(
    "name", ["pulseq_01_GRE_example", "pulseq_04c_other_scanner", "twixtools_gre"]
)
def test_real_twix_files_give_their_root_sum_of_squares(public_data, name):
    path = public_data / f"twix/{name}.dat"
    image = still(path)
    coil_images = to_image(sorted_kspace(path, len(image)), (0, 1))
    assert distance(image, np.linalg.norm(coil_images, axis=-1)[..., 0]) < 0.04


def test_the_real_epi_file_loses_its_ghost(public_data):
    path = public_data / "twix/pulseq_04c_other_scanner.dat"
    assert "--reverse odd" in emore.read_scan(path, still=True).warnings[-1]
    for reading, least, most in (({}, 0.5, np.inf), ({"reverse": "odd"}, 0, 0.06)):
        image = still(path, **reading)
        assert least < image[30:100, 105:].mean() / image[30:100, 45:65].mean() < most


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_a_real_threefold_undersampled_scan_agrees_with_bart(public_data, tmp_path):
    path = public_data / "ismrmrd/gadgetron_skyra_r3.h5"
    image = still(path)
    kspace = sorted_kspace(path, len(image))
    (tmp_path / "k.hdr").write_text("# Dimensions\n" + " ".join(map(str, kspace.shape)) + "\n")
    kspace.T.tofile(tmp_path / "k.cfl")
    for command in ("ecalib -m1 k maps", "pics -S -l2 -r0.001 -i100 k maps image"):
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    theirs = np.abs(np.fromfile(tmp_path / "image.cfl", np.complex64)).reshape(image.shape[::-1]).T
    assert np.corrcoef(image.ravel(), theirs.ravel())[0, 1] > 0.998
    assert distance(image, theirs) < 0.07
    # Aliases of the two bottles would lie beside them.
    assert image[:, 115:].mean() < 0.02 * image[theirs > 0.2 * theirs.max()].mean()
