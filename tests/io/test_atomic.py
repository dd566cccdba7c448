import errno

import pytest

from emore.io.atomic import atomic_file, atomic_folder, check_destination
from emore.utils.errors import InputError


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "out.nii.gz"
    path.write_text("earlier")
    with (
        pytest.raises(InputError, match="No space left"),
        atomic_file(path, overwrite=True) as part,
    ):
        assert part.name.endswith(".nii.gz")
        part.write_text("half")
        raise OSError(errno.ENOSPC, "full")
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "out"
    with pytest.raises(InputError, match="already exists"), atomic_file(path) as part:
        part.write_text("mine")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("no/out", "does not exist")])
def test_bad_destinations(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / name)


def test_a_folder_appears_whole_and_replaces_only_an_empty_one(tmp_path):
    path = tmp_path / "out"
    path.mkdir()
    with atomic_folder(path) as part:
        (part / "a").touch()
        assert not any(path.iterdir())
    assert (path / "a").exists()
    with pytest.raises(InputError, match="already exists"), atomic_folder(path):
        pass
