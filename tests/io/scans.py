"""A very small scan of random samples, and ways to write it with a twist."""

from dataclasses import replace

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

from emore.data.geometry import Geometry, triple
from emore.data.scan import Scan
from emore.io.mat.write import write_mat_scan
from emore.io.mrd.write import acquisition_batches, ismrmrd_header, write_ismrmrd
from tests.io.twix_writer import write_twix_scan

AXES = Rotation.from_euler("xyz", [25, -40, 70], degrees=True).as_matrix()
OBLIQUE = Geometry((2.0, 2.5, 3.0), tuple(map(triple, AXES)), (12.0, -30.0, 45.0), "HFS")


def random_samples(shape, seed=100):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def small_scan(count=120, coils=3, shape=(16, 8, 6), **changes):
    """Every (ky, kz) in turn, with the centre as every fifth readout."""
    nx, ny, nz = shape
    imaging = np.arange(count) % 5 != 0
    place = np.cumsum(imaging) - 1
    scan = Scan(
        readouts=random_samples((count, coils, nx)),
        ky=np.where(imaging, place % ny, ny // 2),
        kz=np.where(imaging, place // ny % nz, nz // 2),
        phase_matrix=(ny, nz),
        times=np.arange(count) * 3.7e-3,
        geometry=OBLIQUE,
    )
    return replace(scan, **changes)


def samples_of(scan):
    return np.concatenate([block for _, block in scan.blocks()])


def assert_same_scan(found, expected):
    np.testing.assert_array_equal(samples_of(found), samples_of(expected))
    np.testing.assert_array_equal([found.ky, found.kz], [expected.ky, expected.kz])
    np.testing.assert_allclose(found.times, expected.times, atol=1e-6)
    assert found.shape == expected.shape


def mrd_parts(scan):
    """The header and the acquisitions, to be edited before `write_mrd`."""
    return ismrmrd_header(scan), [item for batch in acquisition_batches(scan) for item in batch]


def write_mrd(path, header, acquisitions, group="dataset"):
    """Append one acquisition at a time, as converters do. `header` may be XML text."""
    xml = header if isinstance(header, str | bytes) else ismrmrd.xsd.ToXML(header)
    with ismrmrd.Dataset(path, group) as dataset:
        dataset.write_xml_header(xml)
        for acquisition in acquisitions:
            dataset.append_acquisition(acquisition)
    return path


def _write_own(path, scan):
    from emore.io.scan_file import write_scan

    write_scan(path, scan)


WRITERS = {
    "emore": _write_own,
    "ismrmrd": write_ismrmrd,
    "mat7": lambda path, scan: write_mat_scan(path, scan, version="7"),
    "mat73": write_mat_scan,
    "twix-vb": lambda path, scan: write_twix_scan(path, scan, vb=True),
    "twix-vd": write_twix_scan,
}


def written(folder, name, scan):
    """`scan` in the format `name`, under a name that does not give the format away."""
    path = folder / f"{name} é.bin"
    WRITERS[name](path, scan)
    return path
