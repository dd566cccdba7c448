import h5py
import numpy as np
import pytest

from emore import InputError
from emore.io.hdf5 import check_format, open_hdf5, read_array


def _link(file, other):
    file.create_group("deep")["values"] = h5py.ExternalLink(other, "/values")


def _virtual(file, other):
    layout = h5py.VirtualLayout((4,), "f8")
    layout[:] = h5py.VirtualSource(other, "values", (4,))
    file.create_virtual_dataset("values", layout)


def _external_storage(file, other):
    file.create_dataset("values", (4,), "u1", external=[(other, 0, 4)])


@pytest.mark.parametrize("point", [_link, _virtual, _external_storage])
def test_other_files_are_never_followed(tmp_path, point):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["values"] = np.ones(4)
    with h5py.File(tmp_path / "file.h5", "w") as file:
        point(file, str(tmp_path / "other.h5"))
    with pytest.raises(InputError, match="links to data in other"), open_hdf5(tmp_path / "file.h5"):
        pass


def test_links_within_the_file_are_fine_even_in_a_circle(tmp_path):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file["group/values"] = np.arange(3)
        file["group/root"] = file["/"]
        file["alias"] = h5py.SoftLink("/group/values")
    with open_hdf5(tmp_path / "file.h5") as file:
        assert read_array(file["alias"]).tolist() == [0, 1, 2]


@pytest.mark.parametrize("chunks", [None, (10,)])
def test_unwritten_parts_are_not_read_as_zeros(tmp_path, chunks):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        values = file.create_dataset("values", (25,), "f4", chunks=chunks)
        if chunks:
            values[:20] = 1
    with pytest.raises(InputError, match="claims more"), open_hdf5(tmp_path / "file.h5") as file:
        read_array(file["values"])


def test_versions_and_missing_parts(tmp_path):
    path = tmp_path / "file.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(format=np.bytes_("emore-scan"), format_version=2)
    with open_hdf5(path) as file:
        assert check_format(file, "emore-scan", 3) == 2
    with pytest.raises(InputError, match=r"version 2.*Update"), open_hdf5(path) as file:
        check_format(file, "emore-scan", 1)
    with pytest.raises(InputError, match="not an emore-result"), open_hdf5(path) as file:
        check_format(file, "emore-result", 1)
    with pytest.raises(InputError, match=r"file\.h5: .*damaged"), open_hdf5(path) as file:
        file["absent"]
