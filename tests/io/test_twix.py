import re
from dataclasses import replace

import numpy as np
import pytest
import twixtools
from twixtools.mdb import Mdb_local

from emore import InputError, read_scan
from emore.io.raw.samples import Layout, StoredReadouts
from emore.io.read import parse_scan
from tests.io.scans import assert_same_scan, random_samples, samples_of, small_scan
from tests.io.twix_writer import END, Block, directory, protocol_text, scan_blocks, write_twix

SCAN = small_scan(count=60)
TEXT = protocol_text(SCAN)
both_dialects = pytest.mark.parametrize("vb", [True, False], ids=["VB", "VD"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "meas.dat"


def by_twixtools(path, **options):
    return twixtools.read_twix(str(path), verbose=False, parse_pmu=False, **options)[-1]


@both_dialects
def test_twixtools_sees_the_same_samples_in_a_generated_file(path, vb):
    write_twix(path, (TEXT, scan_blocks(SCAN)), vb=vb)
    theirs = [block.data for block in by_twixtools(path, parse_geometry=False)["mdb"]]
    np.testing.assert_array_equal(samples_of(read_scan(path)), theirs)


def test_a_file_written_by_twixtools_is_read(path):
    blocks = [Mdb_local(block.data) for block in scan_blocks(SCAN)]
    for theirs, ours in zip(blocks, scan_blocks(SCAN), strict=True):
        theirs.mdh = ours.header()
    twixtools.write_twix({"hdr_str": np.frombuffer(TEXT, "S1"), "mdb": blocks}, str(path))
    assert_same_scan(read_scan(path), SCAN)


@both_dialects
@pytest.mark.parametrize("beyond", [0, 50, 300])
def test_a_truncated_file_says_how_many_readouts_are_whole(path, vb, beyond):
    blocks = scan_blocks(SCAN)
    whole = write_twix(path, (TEXT, blocks), vb=vb).read_bytes()
    path.write_bytes(whole[: whole.index(blocks[41].encode(vb)) + beyond])
    with pytest.raises(InputError, match=r"meas\.dat: .*truncated: 41 readouts are whole"):
        read_scan(path)


@both_dialects
def test_unknown_physiology_blocks_are_stepped_over(path, vb):
    blocks = scan_blocks(SCAN)
    for place, size in ((0, 60), (17, 1001), (62, 4000)):
        blocks.insert(place, Block(np.random.default_rng(size).bytes(size), ("SYNCDATA",)))
    assert_same_scan(read_scan(write_twix(path, (TEXT, blocks), vb=vb)), SCAN)


def test_readouts_beyond_4_gb_are_read(path):
    blocks, gap = scan_blocks(SCAN), 2**25 - 1024
    filler = Block(b"", ("SYNCDATA",)).header()
    filler.FlagsAndDMALength = gap
    with path.open("wb") as file:
        file.seek(10240)
        file.write(TEXT)
        for block in blocks:
            file.write(block.encode())
            for _ in range(3):
                file.write(bytes(filler))
                file.seek(gap - len(bytes(filler)), 1)
        file.write(END.encode())
        size = file.tell()
        file.seek(0)
        file.write(directory([(10240, size - 10240)]))
    assert size > 2**32
    assert_same_scan(read_scan(path), SCAN)
    path.unlink()


@pytest.mark.parametrize("count", [63, 64, 65, 128])
def test_a_count_that_fills_whole_blocks_loses_nothing(path, monkeypatch, count):
    monkeypatch.setattr("emore.data.scan._BLOCK_BYTES", 64 * 3 * 16 * 8)
    scan = small_scan(count=count)
    found = read_scan(write_twix(path, (TEXT, scan_blocks(scan))))
    np.testing.assert_array_equal(samples_of(found), scan.readouts)


def test_an_adjustment_gives_only_its_matching_noise(path):
    scan = small_scan(count=60, coils=32)
    body, surface = random_samples((2, 128)), random_samples((32, 128))
    adjustment = (
        protocol_text(SCAN, {"tProtocolName": '"AdjCoilSens"'}),
        [Block(body, ("NOISEADJSCAN",)), Block(surface, ("NOISEADJSCAN",)), Block(body)] * 2,
    )
    text = protocol_text(scan, {"sRXSPEC.alDwellTime[0]": 1250})
    found = read_scan(write_twix(path, adjustment, (text, scan_blocks(scan))))
    assert_same_scan(found, scan)
    np.testing.assert_allclose(found.noise, np.sqrt(5 / 1.25) * np.hstack([surface] * 2))

    found = read_scan(write_twix(path, adjustment, (TEXT, scan_blocks(SCAN))))
    assert found.noise is None
    assert "No noise scan has the 3 imaging coils" in found.warnings[0]


def test_the_scans_own_noise_comes_first_and_may_be_given_to_another(path, tmp_path):
    scan = replace(SCAN, noise=random_samples((3, 256), 101))
    earlier = (TEXT, [Block(random_samples((3, 256), 102), ("NOISEADJSCAN",))])
    write_twix(path, earlier, (TEXT, scan_blocks(scan)))
    np.testing.assert_array_equal(read_scan(path).noise, scan.noise)
    bare = write_twix(tmp_path / "bare.dat", (TEXT, scan_blocks(SCAN)))
    np.testing.assert_array_equal(read_scan(bare, noise=path).noise, scan.noise)


def test_a_damaged_adjustment_does_not_cost_the_scan(path):
    broken = (TEXT, [Block(bytes(500))])
    found = read_scan(write_twix(path, broken, (TEXT, scan_blocks(SCAN))))
    assert_same_scan(found, SCAN)
    assert "Measurement 1, before the scan, is damaged" in found.warnings[0]


def test_flags_are_honoured(path):
    blocks = scan_blocks(SCAN)
    for row, flag in enumerate(["RTFEEDBACK", "PHASCOR", "PATREFSCAN", "RETRO_DUMMYSCAN"], 1):
        blocks[row].flags = (flag,)
    blocks[1].data = random_samples((1, 50))
    blocks[5].flags = ("PATREFSCAN", "PATREFANDIMASCAN")
    blocks[6].flags, blocks[6].data = ("REFLECT",), blocks[6].data[:, ::-1]
    found = read_scan(write_twix(path, (TEXT, blocks)))
    assert np.flatnonzero(~found.usable).tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(samples_of(found)[2:], SCAN.readouts[2:])


def test_partial_fourier_is_placed_by_the_readouts_centre(path):
    scan = replace(SCAN, ky=np.maximum(SCAN.ky, 2), kz=np.maximum(SCAN.kz, 1))
    blocks = [
        replace(block, line=block.line - 2, partition=block.partition - 1, centre=(2, 2))
        for block in scan_blocks(scan)
    ]
    assert_same_scan(read_scan(write_twix(path, (TEXT, blocks))), scan)


def test_phase_and_slice_oversampling_widen_the_field_of_view(path):
    extra = {
        "sKSpace.dPhaseOversamplingForDialog": 0.2,
        "sKSpace.dSliceOversamplingForDialog": 0.5,
    }
    found = read_scan(write_twix(path, (protocol_text(SCAN, extra), scan_blocks(SCAN))))
    assert found.geometry.voxel_mm == pytest.approx((2.0, 3.0, 4.5))


def test_spirals_are_declined(path):
    text = protocol_text(SCAN, {"sKSpace.ucTrajectory": 4})
    with pytest.raises(InputError, match="trajectory is spiral"):
        read_scan(write_twix(path, (text, scan_blocks(SCAN))))


def test_identifiers_are_only_in_identity(path, cli):
    entries = {
        'String."tPatientName"': '"Secrèt^Name"',
        'String."PatientID"': '"0077123"',
        'String."PatientBirthDay"': '"xxxxxxxx"',
        'Long."lPatientSex"': "1",
    }
    found = read_scan(write_twix(path, (protocol_text(SCAN, entries=entries), scan_blocks(SCAN))))
    assert found.identity == {
        "PatientName": "Secrèt^Name",
        "PatientID": "0077123",
        "PatientSex": "F",
    }
    assert not re.search("Secr|77123", f"{found!r} {cli('info', path)}")


@pytest.mark.parametrize(
    "name", ["pulseq_01_GRE_example", "pulseq_04c_other_scanner", "twixtools_gre"]
)
def test_real_files_agree_with_twixtools_and_are_declined(public_data, name):
    path = public_data / "twix" / f"{name}.dat"
    theirs, ours = by_twixtools(path), parse_scan(path)
    expected = [
        block.data[:, :: -1 if block.is_flag_set("REFLECT") else 1] for block in theirs["mdb"]
    ]
    readouts = StoredReadouts(ours.acquisitions, Layout.of(ours.imaging, ours.protocol.matrix[0]))
    np.testing.assert_array_equal(readouts[:], expected)

    geometry, protocol = theirs["geometry"][0], ours.protocol
    axes = (geometry.prs_to_pcs() @ geometry.rps_to_prs()).T
    np.testing.assert_allclose(protocol.axes, axes, atol=1e-5)
    np.testing.assert_allclose(-protocol.axes[2], geometry.normal, atol=1e-5)
    np.testing.assert_allclose(protocol.position, geometry.offset, atol=1e-4)
    assert protocol.field_of_view[1:] == tuple(geometry.fov[1:])
    assert protocol.oversampling == theirs["hdr"]["Dicom"]["flReadoutOSFactor"]
    assert protocol.patient_position == geometry.patient_position
    assert protocol.repetition_time == theirs["hdr"]["MeasYaps"]["alTR"][0] / 1e6
    with pytest.raises(InputError, match=rf"2D scan of {len(expected)} lines, with no self-gating"):
        read_scan(path)
