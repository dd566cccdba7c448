"""Arrays that compute with NumPy, but behave like CuPy's at their strictest.

They refuse host operands, implicit transfers and use while another device is current. Their
`Machine` counts waits, transfers and memory, can run out of memory, and notes every call.
"""

import threading
import weakref
from dataclasses import dataclass

import numpy as np

# CuPy has to fetch a size from the device for these.
_WAITING = {"flatnonzero", "nonzero", "argwhere", "bincount", "unique", "compress"}
_ARITHMETIC = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "matmul"]
_OPERATORS = [
    *(prefix + name for name in _ARITHMETIC for prefix in ("", "r", "i")),
    *("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"),
]


class OutOfMemoryError(MemoryError):
    pass


@dataclass(eq=False)
class Block:
    size: int
    used: int = 0


class Pool:
    """Like CuPy's: it keeps freed blocks, splits the best fit, and can return only whole ones."""

    def __init__(self):
        self.blocks = []
        self.used = self.reserved = self.most_used = self.most_reserved = 0

    def allocate(self, size, capacity):
        fitting = [block for block in self.blocks if block.size - block.used >= size]
        if not size:
            return Block(0)
        if fitting:
            block = min(fitting, key=lambda block: block.size - block.used)
        else:
            if self.reserved + size > capacity:
                self.free_all_blocks()
            if self.reserved + size > capacity:
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
            block = Block(size)
            self.blocks.append(block)
            self.reserved += size
        block.used += size
        self.used += size
        self.most_used = max(self.most_used, self.used)
        self.most_reserved = max(self.most_reserved, self.reserved)
        return block

    def free(self, block, size):
        block.used -= size
        self.used -= size

    def free_all_blocks(self):
        self.blocks = [block for block in self.blocks if block.used]
        self.reserved = sum(block.size for block in self.blocks)


class Machine:
    """`refuses(bytes)` decides which allocations fail, besides those beyond `capacity`."""

    def __init__(self, devices=2):
        self.devices, self.capacity, self.refuses = devices, 2**34, lambda size: False
        self.waits = self.downloaded = self.uploaded = self.allocations = self.plans = 0
        self.pool = Pool()
        self.calls, self.touched = set(), set()
        self._owners, self._local = set(), threading.local()

    @property
    def used(self):
        return self.pool.used

    @property
    def pooled(self):
        return self.pool.reserved - self.pool.used

    @property
    def current(self):
        return getattr(self._local, "device", 0)

    @current.setter
    def current(self, index):
        self._local.device = index

    def note(self, name, arguments=(), options=()):
        self.calls.add((name, len(arguments), tuple(sorted(options))))

    def adopt(self, value):
        """A NumPy result as a device array, charged unless it is a view of one."""
        if isinstance(value, tuple):
            return tuple(map(self.adopt, value))
        if not isinstance(value, np.ndarray | np.generic):
            return value
        owner = value = np.asarray(value)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if id(owner) not in self._owners:
            self._allocate(owner)
        return DeviceArray(self, value, self.current)

    def unwrap(self, value):
        if isinstance(value, DeviceArray):
            if value.index != self.current:
                raise ValueError(f"an array of device {value.index} is used on {self.current}")
            return value.values
        if isinstance(value, np.ndarray):
            raise TypeError("a host array is mixed with device arrays")
        if isinstance(value, tuple | list):
            return type(value)(map(self.unwrap, value))
        return value

    def call(self, name, function, *arguments, **options):
        self.note(name, arguments, options)
        self.waits += name.rpartition(".")[2] in _WAITING
        options = {key: self.unwrap(value) for key, value in options.items()}
        return self.adopt(function(*self.unwrap(arguments), **options))

    def _allocate(self, owner):
        size = owner.nbytes
        self.allocations += 1
        if size and self.refuses(size):
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        block = self.pool.allocate(size, self.capacity)
        self.touched.add(self.current)
        self._owners.add(id(owner))
        weakref.finalize(owner, self._free, id(owner), block, size)

    def _free(self, key, block, size):
        self._owners.remove(key)
        self.pool.free(block, size)


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, machine, values, index):
        self.machine, self.values, self.index = machine, values, index

    def _refuse(self, *_, **__):
        raise TypeError("implicit transfer to the host")

    __array__ = __bool__ = __float__ = __int__ = __index__ = __complex__ = _refuse

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getattr__(self, name):
        if name.startswith("_") or name in ("item", "tolist"):
            raise AttributeError(name)
        attribute, machine = getattr(self.values, name), self.machine
        if not callable(attribute):
            machine.note(f"cupy.ndarray.{name}")
            return self._view(attribute) if isinstance(attribute, np.ndarray) else attribute
        return lambda *arguments, **options: machine.call(
            f"cupy.ndarray.{name}", getattr(np.ndarray, name), self, *arguments, **options
        )

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, DeviceArray | np.ndarray | list) for part in parts):
            return self.machine.adopt(self.machine.unwrap(self)[self._indices(parts)])
        has_ellipsis = any(part is Ellipsis for part in parts)
        return self._view(self.values[parts if has_ellipsis else (*parts, ...)])

    def __setitem__(self, index, value):
        parts = self._indices(index if isinstance(index, tuple) else (index,))
        self.machine.unwrap(self)[parts] = self.machine.unwrap(value)

    def get(self, **options):
        machine = self.machine
        machine.note("cupy.ndarray.get", (self,), options)
        if not machine.unwrap(self).flags.c_contiguous:
            machine.adopt(self.values.copy())
        machine.waits += 1
        machine.downloaded += self.values.nbytes
        out = options.get("out", np.empty(self.values.shape, self.values.dtype))
        self._check_transfer(out)
        out[...] = self.values
        return out

    def set(self, array):
        machine = self.machine
        machine.note("cupy.ndarray.set", (self, array))
        self._check_transfer(array)
        if not machine.unwrap(self).flags.c_contiguous:
            raise RuntimeError("cannot set an array that is not contiguous")
        machine.waits += 1
        machine.uploaded += array.nbytes
        self.values[...] = array

    def _check_transfer(self, host):
        layout = (self.values.shape, self.values.dtype)
        if not isinstance(host, np.ndarray) or (host.shape, host.dtype) != layout:
            raise TypeError("a transfer needs a host array of the same shape and type")

    def _view(self, values):
        return DeviceArray(self.machine, values, self.index)

    def _indices(self, parts):
        parts = self.machine.unwrap(parts)
        masks = sum(isinstance(part, np.ndarray) and part.dtype == bool for part in parts)
        if masks > 1:
            raise IndexError("CuPy takes one boolean index at most")
        self.machine.waits += masks
        return parts


def _operator(name):
    def apply(self, *others):
        unwrap = self.machine.unwrap
        return self.machine.adopt(getattr(np.ndarray, name)(unwrap(self), *unwrap(others)))

    return apply


for _name in _OPERATORS:
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))
