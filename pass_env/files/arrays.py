"""Read named arrays from MATLAB's and NumPy's files. Nothing is ever unpickled."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pass_env.scenario import limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

SUFFIXES = (".mat", ".npz", ".npy")
Named = Iterator[tuple[str, Array]]
_COMPRESSED = 15  # the type of such an element in a MAT-file of version 5
_HDF5 = b"\x89HDF"


def read_arrays(path: Path) -> dict[str, Array]:
    """Every array of numbers, in MATLAB's order of axes. Cells are stacked along new first axes, and a field of a
    struct is named `struct.field`.
    """
    try:
        _check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(516)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own text format. Save it with save('-v7', ...).")
    is_hdf5 = _HDF5 in (head[:4], head[512:])
    reader = _from_numpy if head.startswith((b"PK", b"\x93NUMPY")) else _from_hdf5 if is_hdf5 else _from_matlab
    try:
        return {name: one for name, one in reader(path) if one.dtype.kind in "biufc" and one.size}
    except InputError:
        raise
    except Exception as error:  # each library reports a bad file in many ways
        raise InputError(f"{path} is damaged, or is no .mat, .npz or .npy file of numbers ({error}).") from None


def _check_size(path: Path, size: float) -> None:
    if size > limits.ARRAY_BYTES:
        raise InputError(f"{path} holds more than the limit of {limits.ARRAY_BYTES / 1e6:g} MB.")


def _from_numpy(path: Path) -> Named:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            yield path.stem, _numpy_array(path, file)
        return
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        for name in filter(lambda one: one.endswith(".npy"), archive.namelist()):
            with archive.open(name) as file:
                yield name.removesuffix(".npy"), _numpy_array(path, file)


def _numpy_array(path: Path, file: Any) -> Array:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never opened. Save plain arrays of numbers.")
    _check_size(path, np.prod(shape, dtype=float) * dtype.itemsize)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _from_matlab(path: Path) -> Named:
    from scipy.io import loadmat

    _check_size(path, _unpacked_bytes(path))
    with path.open("rb") as file:
        found = loadmat(file)
    for name in filter(lambda one: not one.startswith("__"), found):
        yield from _unfolded(path, name, found[name])


def _unpacked_bytes(path: Path) -> int:
    """What the compressed variables of a version 5 file say that they take."""
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(128)[126:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            start = file.tell()
            if kind == _COMPRESSED:
                total += struct.unpack(order, zlib.decompressobj().decompress(file.read(4096), 8))[1]
            file.seek(start + size)
    return total


def _unfolded(path: Path, name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _unfolded(path, f"{name}.{field}", value[field] if value.size > 1 else value[field].item())
    elif value.dtype.hasobject:
        cells = [dict(_unfolded(path, name, cell)) for cell in value.ravel()]
        yield from _stacked(path, value.shape, cells)
    else:
        yield name, value


def _stacked(path: Path, shape: tuple[int, ...], cells: list[dict[str, Array]]) -> Named:
    for name, first in cells[0].items():
        if first.dtype.kind not in "biufc":
            continue
        if odd := [i for i, cell in enumerate(cells) if name not in cell or cell[name].shape != first.shape]:
            found = cells[odd[0]][name].shape if name in cells[odd[0]] else "no numbers"
            raise InputError(f"{path}: the first cell of {name} has the shape {first.shape}, and another has {found}.")
        yield name, np.array([cell[name] for cell in cells]).reshape(*shape, *first.shape)


def _from_hdf5(path: Path) -> Named:
    """Version 7.3."""
    import h5py

    total = 0.0

    def unfolded(name: str, node: Any) -> Named:
        nonlocal total
        if isinstance(node, h5py.Group):
            for key in node:  # a link could lead to another file
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    yield from unfolded(f"{name}.{key}".lstrip("."), node[key])
            return
        if (
            node.external
            or node.is_virtual
            or node.attrs.get("MATLAB_class") == b"char"
            or "MATLAB_empty" in node.attrs
        ):
            return
        total += np.prod(node.shape, dtype=float) * node.dtype.itemsize
        _check_size(path, total)
        if h5py.check_dtype(ref=node.dtype) and node.size > limits.CELLS:
            raise InputError(f"{path}: {name} has more than the limit of {limits.CELLS} cells. Save one array.")
        values = np.asarray(node[()]).T
        if h5py.check_dtype(ref=node.dtype):
            yield from _stacked(path, values.shape, [dict(unfolded(name, file[cell])) for cell in values.ravel()])
        else:
            yield name, values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(path, "r") as file:
        yield from unfolded("", file)
