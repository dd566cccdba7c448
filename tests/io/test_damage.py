"""Truncated, damaged and boastful files: a clear error or a right result, within caps."""

import struct
import subprocess
import sys
import zlib

import h5py
import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore.data.result import Reconstruction, Result
from emore.io.mat.write import scan_variables, write_mat
from tests.io.capped import CappedReader
from tests.io.scans import WRITERS, mrd_parts, random_samples, small_scan, write_mrd, written
from tests.io.twix_writer import protocol_text, scan_blocks, write_twix

SCAN = small_scan(count=300, coils=2, shape=(8, 8, 6), noise=random_samples((2, 256), 101))
IMAGE = random_samples((2, 3, 4, 5, 6))
NAMES = [*WRITERS, "result", "result-mat7", "result-mat73"]
# In the other formats nothing can tell a changed sample from a measured one.
CHECKSUMMED = ("emore", "mat7", "result-mat7")

quickly = settings(derandomize=True, deadline=None, max_examples=20, database=None)


@pytest.fixture(scope="module")
def read():
    reader = CappedReader()
    yield reader
    reader.close()


@pytest.fixture(scope="module", params=NAMES)
def original(request, tmp_path_factory, read):
    """Format, bytes, what reading them gives, and a place for a copy."""
    name, folder = request.param, tmp_path_factory.mktemp("damage")
    path = folder / "result"
    if name == "result":
        made = Reconstruction(image=IMAGE, outlier_weight=np.zeros(9))
        Result(reconstructions={"cs": made}).save(path)
    elif name.startswith("result"):
        version = "7" if name == "result-mat7" else "7.3"
        write_mat(path, {"x_cs": IMAGE.transpose(2, 3, 4, 1, 0)}, version=version)
    else:
        path = written(folder, name, SCAN)
    outcome = read(path)
    assert "digest" in outcome, outcome
    return name, path.read_bytes(), outcome, folder / "copy"


def assert_clear(outcome, path):
    assert outcome["error"].startswith(f"{path}: ")
    assert outcome["error"].endswith(".")
    assert "\n" not in outcome["error"]


@quickly
@given(share=st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_refused_or_whole(read, original, share):
    _, content, intact, path = original
    path.write_bytes(content[: int(share * len(content))])
    outcome = read(path)
    if outcome != intact:
        assert_clear(outcome, path)


def damage(content, seed):
    """Flipped bits, or a run of zeros, ones or noise; more often near the headers at the start."""
    rng, changed = np.random.default_rng(seed), np.frombuffer(content, np.uint8).copy()
    places = (rng.random(rng.integers(1, 5)) ** rng.choice([1, 3]) * len(changed)).astype(int)
    run = changed[places[0] :][: rng.choice([1, 4, 64, 4096])]
    kind = rng.integers(4)
    if kind == 0:
        changed[places] ^= (1 << rng.integers(8, size=len(places))).astype(np.uint8)
    else:
        run[:] = (0, 255, rng.integers(256, size=len(run)))[kind - 1]
    return changed.tobytes()


@settings(quickly, max_examples=40)
@given(seed=st.integers(100, 2**32))
def test_a_damaged_file_is_refused_or_read(read, original, seed):
    name, content, intact, path = original
    path.write_bytes(damage(content, seed))
    outcome = read(path)
    if "error" in outcome:
        assert_clear(outcome, path)
    elif name in CHECKSUMMED:
        assert outcome == intact


def with_zeroed_heap(tmp_path, name):
    path = written(tmp_path, name, SCAN)
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 64] = bytes(64)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("name", ["emore", "ismrmrd"])
def test_a_zeroed_heap_does_not_hang_hdf5(read, tmp_path, name):
    assert "damaged" in read(with_zeroed_heap(tmp_path, name))["error"]


def test_hdf5_still_needs_the_heap_guard(tmp_path):
    """Once this fails with the oldest h5py that we support, remove `HeapGuard`."""
    script = (
        "import h5py, resource, sys, time\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 2,) * 2)\n"
        "h5py.File(sys.argv[1]).attrs['format']"
    )
    path = with_zeroed_heap(tmp_path, "emore")
    assert subprocess.run([sys.executable, "-c", script, path], capture_output=True).returncode < 0


@pytest.mark.parametrize("name", ["emore", "ismrmrd"])
@pytest.mark.parametrize(
    ("field", "value"), [(0, 2), (4, 255), (8, 1)], ids=["size", "mask", "row"]
)
def test_a_wrong_chunk_index_neither_crashes_nor_reads_as_zeros(read, tmp_path, name, field, value):
    path = written(tmp_path, name, SCAN)
    content = bytearray(path.read_bytes())
    first_key = content.index(b"TREE\x01\x00") + 24
    content[first_key + field : first_key + field + 4] = struct.pack("<I", value)
    path.write_bytes(content)
    assert "damaged" in read(path)["error"]


@pytest.mark.parametrize(
    ("name", "sound", "garbled"),
    [
        ("mat73", b"\x17\x7f\0\0\0imag", b"\x17\x3f\0\0\0imag"),
        ("emore", b"\x19\x01\x01\x00\x10", b"\x19\xff\x01\x00\x10"),
    ],
    ids=["float", "string"],
)
def test_a_garbled_type_does_not_crash_hdf5(read, tmp_path, name, sound, garbled):
    path = written(tmp_path, name, SCAN)
    path.write_bytes(path.read_bytes().replace(sound, garbled))
    assert "impossible type" in read(path)["error"]


def _mrd_matrix(path):
    header, acquisitions = mrd_parts(small_scan(count=20))
    header.encoding[0].encodedSpace.matrixSize.y = 60_000
    write_mrd(path, header, acquisitions)


def _mrd_readouts(path, count=10**9):
    with h5py.File(write_mrd(path, *mrd_parts(small_scan(count=20))), "a") as file:
        file["dataset/data"].resize((count,))


def _mrd_coils(path, coils=65_535):
    with h5py.File(write_mrd(path, *mrd_parts(small_scan(count=20))), "a") as file:
        records = file["dataset/data"][:].astype(ismrmrd.hdf5.acquisition_dtype)
        records["head"]["active_channels"] = coils
        file["dataset/data"][:] = records


def _twix_matrix(path):
    write_twix(path, (protocol_text(SCAN, {"sKSpace.lPartitions": 10**9}), scan_blocks(SCAN)))


def _twix_header(path):
    path.write_bytes(struct.pack("<II", 2**32 - 1, 6) + b"Config\0" + bytes(1000))


def _mat_matrix(path):
    write_mat(path, {**scan_variables(SCAN), "sqzSize": np.array([8, 2, 1e9, 1e9])}, version="7")


def _mat73(path, name, shape):
    write_mat(path, scan_variables(SCAN) if name == "kspc_ds" else {})
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        file.create_dataset(name, shape, [("real", "f4"), ("imag", "f4")], chunks=True)


def _mat7_image(path, size=(200, 200, 200, 20, 4)):
    element = struct.pack("<IIII", 6, 8, 0x807, 0) + struct.pack("<II5i4x", 5, 20, *size)
    element += struct.pack("<HH4sII", 1, 4, b"x_em", 7, 4 * np.prod(size) % 2**32)
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + element + bytes(1000))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def _own_result(path):
    made = Reconstruction(image=IMAGE, outlier_weight=np.zeros(9))
    Result(reconstructions={"cs": made}).save(path)
    with h5py.File(path, "a") as file:
        del file["cs/image"]
        file.create_dataset("cs/image", (4, 20, 500, 500, 500), "c8", compression="gzip")


@pytest.mark.parametrize(
    ("boast", "reason"),
    [
        (_mrd_matrix, "60,000 lines along y, but 1 to 2,048"),
        (_mrd_readouts, "1,000,000,000 readouts, but 1 to 5,000,000"),
        (lambda path: _mrd_readouts(path, 4_000_000), "claims more data than the file holds"),
        (_mrd_coils, "65,535 coils, but 1 to 256"),
        (lambda path: _mrd_coils(path, 200), "does not hold the samples that it claims"),
        (_twix_matrix, "1,000,000,000 lines along z"),
        (_twix_header, "bytes of header"),
        (_mat_matrix, "1,000,000,000 lines along y"),
        (lambda path: _mat73(path, "kspc_ds", (300, 2, 10**6)), "samples per readout"),
        (lambda path: _mat73(path, "kspc_ds", (300, 256, 8192)), "claims more data"),
        (lambda path: _mat73(path, "x_em", (4, 5000, 8, 8, 8)), "5,000 cardiac bins"),
        (lambda path: _mat73(path, "x_em", (32, 128, 999, 999, 999)), "GB of memory"),
        (_mat7_image, "claims"),
        (_own_result, "claims|GB of memory"),
    ],
)
def test_a_header_that_claims_too_much_is_refused(read, tmp_path, boast, reason):
    boast(tmp_path / "file")
    error = read(tmp_path / "file")["error"]
    assert any(part in error for part in reason.split("|")), error
