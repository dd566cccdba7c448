"""What an HDF5 file is checked for before any value is read from it."""

import h5py
from h5py import h5a, h5l, h5t

from emore.io.source import damaged
from emore.utils.errors import InputError

_FLOATS = (
    *(h5t.IEEE_F16LE, h5t.IEEE_F32LE, h5t.IEEE_F64LE),
    *(h5t.IEEE_F16BE, h5t.IEEE_F32BE, h5t.IEEE_F64BE),
    h5t.NATIVE_LDOUBLE,
)
# HDF5's code for a variable-length type that is not a string.
_SEQUENCE = 0


def check_file(file: h5py.File) -> None:
    """Check every link, and every object that one leads to."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    if any(kind not in (h5l.TYPE_HARD, h5l.TYPE_SOFT) for _, kind in links):
        raise _points_elsewhere()
    for name in [b"/", *(name for name, kind in links if kind == h5l.TYPE_HARD)]:
        check_object(file[name])


def check_object(item: h5py.HLObject) -> None:
    """Refuse values kept in other files, and garbled types, which crash HDF5 when they are read."""
    types = [h5a.open(item.id, index=i).get_type() for i in range(h5a.get_num_attrs(item.id))]
    if isinstance(item, h5py.Dataset):
        if item.is_virtual or item.external:
            raise _points_elsewhere()
        types.append(item.id.get_type())
    if not all(map(_is_valid, types)):
        raise damaged("a value has an impossible type")


def _is_valid(stored: h5t.TypeID) -> bool:
    match stored.get_class():
        case h5t.FLOAT:
            return any(stored.equal(standard) for standard in _FLOATS)
        case h5t.INTEGER:
            return stored.get_precision() + stored.get_offset() <= 8 * stored.get_size() <= 64
        case h5t.COMPOUND:
            return all(_is_valid(stored.get_member_type(i)) for i in range(stored.get_nmembers()))
        case h5t.VLEN:
            # Strings have a class of their own here. Only the encoded form shows a third kind.
            return stored.encode()[3] & 0x0F == _SEQUENCE and _is_valid(stored.get_super())
        case h5t.ARRAY | h5t.ENUM:
            return _is_valid(stored.get_super())
    return True


def _points_elsewhere() -> InputError:
    return InputError(
        "this HDF5 file links to data in other files, and such links are never followed. "
        "Save everything in one file."
    )
