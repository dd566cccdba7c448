"""One radial scan, written in many ways, gives one image."""

from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import InputError, read_scan
from emore.preprocess.gating.lines import find_self_gating
from tests.io.scans import samples_of
from tests.io.twix_writer import NOON
from tests.trajectories.spoke_files import (
    CENTRES,
    EDGE,
    FOV,
    HALF,
    SIZE,
    VOXEL,
    WHOLE,
    as_mrd,
    as_twix,
    assert_spokes,
    blocks_of,
    measured,
    spiral,
    spokes,
    stars,
    true_places,
)

K = spokes(spiral(shots=34))
DATA = measured(K)
ROWS = np.arange(len(K))
# The length in mm over which each unit counts one cycle.
UNITS = (VOXEL, 2 * VOXEL, 2 * np.pi * VOXEL, FOV, 2 * FOV, 1000, 2000 * np.pi, 1, 2 * np.pi)
ENCODED = (
    ((SIZE, SIZE, SIZE), (FOV, FOV, FOV)),
    ((2 * SIZE, SIZE, SIZE), (2 * FOV, FOV, FOV)),
    ((2 * SIZE, len(K), 1), (2 * FOV, FOV, FOV)),
    ((2 * SIZE,) * 3, (2 * FOV,) * 3),
)
RECON = ((SIZE,) * 3, (2 * SIZE,) * 3, (SIZE, SIZE, SIZE // 2), (16, 16, 20))


def image(k, data):
    """(place, coil): the gridded image in and around the blobs, whatever the spokes' order."""
    # Without the spokes along z, which may or may not be set apart for gating.
    slanted = np.abs(k[:, 0, :2]).max(axis=1) > 1e-3 * EDGE
    k, data, places = k[slanted], data[slanted], np.r_[CENTRES, -CENTRES, 1.3 * CENTRES]
    weights = (k**2).sum(axis=2)
    return np.einsum("ns,ncs,nsp->pc", weights, data, np.exp(2j * np.pi * k @ places.T))


def written_at_random(rng, folder):
    """The path and the keywords for `read_scan`, and whether a readout has been spoilt."""

    def one_of(*options):
        return options[rng.integers(len(options))]

    form = one_of("stored", "stored", "file", "inferred mrd", "inferred twix")
    stored = "inferred" not in form
    order = ROWS
    if stored and one_of(False, True):
        order = rng.permutation(ROWS.reshape(-1, 10)).ravel()
    shot, segment = np.divmod(ROWS, 10)
    counters = one_of(
        {"line": ROWS, "segment": shot},
        {"line": ROWS + 1},
        {"line": segment, "segment": shot},
        {"line": shot, "segment": segment},
        {"line": segment, "partition": shot},
        {"line": 0},
    )
    before, after = one_of((0, 0), (0, 0), (3, 3), (4, 1))
    data = np.pad(DATA[order], ((0, 0), (0, 0), (before, after)), constant_values=1e4)
    k = np.pad(K[order], ((0, 0), (before, after), (0, 0)), constant_values=one_of(0, 7))
    blocks = blocks_of(data, **counters, discard=(before, after), echo=before + SIZE)
    marks = one_of({}, {"set": 1}, {"flags": ("RTFEEDBACK",)}) if form != "file" else {}
    blocks[::10] = [replace(block, **marks) for block in blocks[::10]]

    keywords, echo = {}, one_of(None, None, "same", "marked", "unmarked")
    if echo:
        second = [replace(block, contrast=1, ticks=block.ticks + 1) for block in blocks]
        later = k
        if echo != "same":
            flags = ("REFLECT",) * (echo == "marked")
            turned = {"discard": (after, before)}
            second = [
                replace(b, data=b.data[:, ::-1], flags=b.flags + flags, **turned) for b in second
            ]
            later = k[:, ::-1]
        keywords["echo"] = one_of(0, 1)
        blocks = [block for pair in zip(blocks, second, strict=True) for block in pair]
        k = np.stack([k, later], axis=1).reshape(-1, *k.shape[1:])

    k = k * one_of(*UNITS)
    spoilt = stored and rng.random() < 0.15
    if spoilt:
        k[np.ix_([30, 31], [SIZE])] = np.nan
    if one_of(False, True):
        k = np.dstack([k, np.linalg.norm(k, axis=2)])
    spaces = {"encoded": one_of(*ENCODED), "recon": (one_of(*RECON), (FOV,) * 3)}
    if form == "file":
        np.save(folder / "k.npy", k)
        keywords["trajectory"] = folder / "k.npy"
    if form in ("file", "inferred twix"):
        return as_twix(folder / "a.dat", blocks, views=one_of(0, 64, len(K))), keywords, spoilt
    return as_mrd(folder / "a.mrd", blocks, k if stored else None, **spaces), keywords, spoilt


@pytest.mark.parametrize("seed", range(32))
def test_the_image_is_the_same_or_the_cause_is_named(tmp_path, seed):
    path, keywords, spoilt = written_at_random(np.random.default_rng(seed), tmp_path)
    if spoilt:
        with pytest.raises(InputError, match=r"trajectory of readout 30 .*NaN"):
            read_scan(path, **keywords)
        return
    scan = read_scan(path, **keywords)
    found = image(true_places(scan), samples_of(scan)[scan.usable_mask][..., scan.measured_mask])
    expected = image(K, DATA)
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
    assert scan.shape == (SIZE,) * 3
    assert scan.geometry.voxel_mm == pytest.approx((VOXEL,) * 3)


@pytest.mark.parametrize("marks", [{"set": 1}, {"contrast": 1}, {}], ids=str)
def test_the_spoke_along_z_gates_whatever_else_is_in_the_file(tmp_path, marks):
    blocks, k = blocks_of(DATA), K
    blocks[::10] = [replace(block, **marks) for block in blocks[::10]]
    if not marks:
        pairs = ((b, replace(b, data=0.7j * b.data, contrast=1)) for b in blocks)
        blocks, k = [block for pair in pairs for block in pair], K.repeat(2, axis=0)
    scan = read_scan(as_mrd(tmp_path / "a.mrd", blocks, k * VOXEL))
    np.testing.assert_array_equal(
        np.flatnonzero(find_self_gating(scan)), ROWS[::10] * len(k) // 340
    )


def test_a_reversed_echo_with_a_copy_of_the_first_trajectory_is_turned_round(tmp_path):
    blocks = []
    for block in blocks_of(DATA):
        blocks += [block, replace(block, data=block.data[:, ::-1], contrast=1, flags=("REFLECT",))]
    scan = read_scan(as_mrd(tmp_path / "a.mrd", blocks, K.repeat(2, axis=0)), echo=1)
    assert_spokes(scan, K)
    np.testing.assert_array_equal(samples_of(scan)[scan.usable], DATA)


@pytest.mark.parametrize(
    "kz",
    [
        lambda k: k * 30,
        lambda k: k * 300,
        lambda k: k * 300 + 5,
        lambda k: k * 1e3,
        lambda k: 0 * k,
    ],
    ids=["cycles", "partitions", "from the first", "per metre", "left to the counter"],
)
@pytest.mark.parametrize(("slices", "slab"), [(5, 300.0), (16, 240.0)])
def test_a_stack_keeps_its_partitions_whatever_the_slices(tmp_path, kz, slices, slab):
    k, line, partition = stars(count=8, partitions=10, slab=300.0)
    stored = np.dstack([k[..., :2] * VOXEL, kz(k[..., 2])])
    path = as_mrd(
        tmp_path / "a.mrd",
        blocks_of(measured(k), line=line, partition=partition),
        stored,
        encoded=((2 * SIZE, 8, 10), (2 * FOV, FOV, 300.0)),
        recon=((SIZE, SIZE, slices), (FOV, FOV, slab)),
        centre=5,
    )
    scan = read_scan(path)
    assert_spokes(scan, k)
    assert (scan.shape, scan.warnings) == ((SIZE, SIZE, 10), ())


@pytest.mark.parametrize("radii", [WHOLE, WHOLE[7:], HALF], ids=["whole", "asymmetric", "half"])
@pytest.mark.parametrize("power", [0, 1])
def test_density_weights_are_not_taken_for_kz(tmp_path, radii, power):
    k = spokes(stars(count=30, partitions=1)[0][:, -1] / WHOLE[-1], radii)
    stored = k * VOXEL
    stored[..., 2] = np.abs(radii / EDGE) ** power + 0.01
    flat = ((SIZE, SIZE, 1), (FOV, FOV, 8.0))
    scan = read_scan(
        as_mrd(tmp_path / "a.mrd", blocks_of(measured(k)), stored, flat, flat), still=True
    )
    assert_spokes(scan, k)
    assert scan.geometry.voxel_mm == pytest.approx((VOXEL, VOXEL, 8))


def test_an_encoded_space_that_leaves_out_the_oversampling_is_doubted(tmp_path):
    encoded = ((2 * SIZE,) * 3, (FOV,) * 3)
    scan = read_scan(as_mrd(tmp_path / "a.mrd", blocks_of(DATA), K * VOXEL, encoded))
    assert_spokes(scan, K)
    assert "check the size of the anatomy" in scan.warnings[0]


def test_an_unforeseen_error_is_explained(cli, monkeypatch, tmp_path):
    monkeypatch.delenv("EMORE_TRACEBACK")
    path = as_twix(tmp_path / "a.dat", blocks_of(DATA[:30], ticks=NOON))
    monkeypatch.setattr("emore.io.read.assemble_scan", lambda *_, **__: np.linalg.inv([[0.0]]))
    message = "Reading the file failed unexpectedly in numpy (LinAlgError: Singular matrix)"
    with pytest.raises(RuntimeError, match="failed unexpectedly in numpy"):
        emore.read_scan(path)
    outcome = cli("info", path)
    assert outcome.status == 1 and message in outcome.err and "Traceback" not in outcome.err

    monkeypatch.setattr("emore.io.read.checked_kind", lambda _: {}["missing"])
    assert "emore info failed unexpectedly" in cli("info", path).err
    monkeypatch.setenv("EMORE_TRACEBACK", "1")
    with pytest.raises(KeyError):
        cli("info", path)
