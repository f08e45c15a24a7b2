"""The named arrays in MATLAB's and NumPy's files. Nothing is ever unpickled.

A variable that cannot be read as one array of numbers is listed with its fault, and refused only if it is needed.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pass_env.scenario import limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

SUFFIXES = (".mat", ".npz", ".npy")
_MAT_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of such an element in a MAT-file of version 5
_HDF5 = b"\x89HDF"
_OCTAVE = "is in one of Octave's own formats. Save it with save('-v7', ...)"


class Saved(NamedTuple):
    """One array of a file."""

    values: Array  # with a fault, only its shape counts: the one that it seems meant to have
    fault: str = ""  # why it cannot be read, to follow its name in a message
    is_cells: bool = False  # whether its first axes are those of MATLAB cells


Workspace = dict[str, Saved]
Entries = Iterator[tuple[str, Saved]]


def read_workspace(path: Path, is_wanted: Callable[[str], bool] = bool) -> Workspace:
    """Return the arrays of a file's variables for whose name `is_wanted` holds, in MATLAB's order of axes.

    Cells are stacked along new first axes, and a field of a struct is named `struct.field`.
    """
    try:
        _Budget(path).spend(path.stat().st_size)
        with path.open("rb") as file:
            head = file.read(516)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if head.startswith((b"# Created by Octave", b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"{path} {_OCTAVE}.")
    if head.startswith((b"PK", b"\x93NUMPY")):
        reader = _numpy_entries
    else:
        reader = _hdf5_entries if _HDF5 in (head[:4], head[512:]) else _matlab_entries
    try:
        return dict(reader(path, is_wanted, _Budget(path)))
    except InputError:
        raise
    except Exception as error:  # each library reports a bad file in many ways
        raise InputError(f"{path} is damaged, or is no .mat, .npz or .npy file of numbers ({error}).") from None


def read_arrays(path: Path) -> dict[str, Array]:
    """Return the readable arrays of a file by name."""
    return {name: saved.values for name, saved in read_workspace(path).items() if not saved.fault}


def contents_text(workspace: Workspace) -> str:
    """Return a file's arrays in words, with any faults."""
    parts = [f"{name}, which {s.fault}" if s.fault else f"{name} {s.values.shape}" for name, s in workspace.items()]
    return "; ".join(parts[:12] + ["…"] * (len(parts) > 12)) or "no numbers"


class _Budget:
    """Counts the bytes that a file's variables take once they are unpacked."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes = 0

    def spend(self, size: int) -> None:
        """Refuse before reading so many bytes, if they would pass the limit."""
        self._bytes += size
        if self._bytes > limits.ARRAY_BYTES:
            raise InputError(f"{self._path} holds more than the limit of {limits.ARRAY_BYTES / 1e6:g} MB.")


def _faulty(fault: str, shape: tuple[int, ...] = ()) -> Saved:
    return Saved(np.broadcast_to(0.0, shape), fault)


def _plain(name: str, values: Array) -> Entries:
    if values.dtype.kind not in "biufc":
        yield name, _faulty("holds no plain numbers")
    else:
        yield name, Saved(values) if values.size else _faulty("is empty")


def _matlab_object(kind: str) -> Saved:
    return _faulty(f"is a MATLAB {kind}. Save a plain array instead, as table2array gives, or a CSV by writetable")


def _stacked(shape: tuple[int, ...], cells: list[Workspace], is_cells: bool = True) -> Entries:
    """Yield the arrays that all cells hold, stacked along the cells' own `shape`."""
    for name in dict.fromkeys(name for cell in cells for name in cell):
        parts = [cell.get(name, _faulty("is empty")) for cell in cells]
        first = next((part for part in parts if not part.fault), parts[0]).values
        odd = [i for i, part in enumerate(parts) if part.fault or part.values.shape != first.shape]
        if odd:
            cause = parts[odd[0]].fault or f"has the shape {parts[odd[0]].values.shape}, and another has {first.shape}"
            yield name, _faulty(f"has unequal cells: cell {odd[0] + 1} {cause}", shape + first.shape)
        else:
            yield name, Saved(np.array([part.values for part in parts]).reshape(shape + first.shape), "", is_cells)


def _numpy_entries(path: Path, is_wanted: Callable[[str], bool], budget: _Budget) -> Entries:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            yield from _numpy_array(path.stem, file, budget)
        return
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name != member and is_wanted(name.partition(".")[0]):
                with archive.open(member) as file:
                    yield from _numpy_array(name, file, budget)


def _numpy_array(name: str, file: Any, budget: _Budget) -> Entries:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        yield name, _faulty("holds pickled objects, which are never opened. Save plain arrays of numbers")
        return
    budget.spend(math.prod(shape) * dtype.itemsize)
    file.seek(0)
    yield from _plain(name, formats.read_array(file, allow_pickle=False))


def _matlab_entries(path: Path, is_wanted: Callable[[str], bool], budget: _Budget) -> Entries:
    """Yield the arrays of a MAT-file up to version 7. From version 5 on, each variable is unpacked on its own."""
    from scipy.io import loadmat, matlab

    with path.open("rb") as file:
        is_first_version = matlab.matfile_version(file)[0] == 0
        parts = [("None", io.BytesIO(file.read()))] if is_first_version else matlab.varmats_from_mat(file)
    for part_name, part in parts:
        if part_name == "None" or (part_name and is_wanted(part_name)):  # an object's name is not in its header
            budget.spend(0 if is_first_version else _unpacked_bytes(part.getbuffer()))
            for name, value in loadmat(part).items():
                if not name.startswith("__"):
                    yield from _unfolded(name, value, budget)


def _unpacked_bytes(variable: memoryview) -> int:
    """Return the size that a MAT-file of one variable states for it."""
    tag = "<II" if variable[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM" else ">II"
    kind, size = struct.unpack_from(tag, variable, _MAT_HEADER_BYTES)
    if kind != _COMPRESSED:
        return size
    start = variable[_MAT_HEADER_BYTES + 8 :][:4096]
    return struct.unpack(tag, zlib.decompressobj().decompress(start, 8))[1]


def _unfolded(name: str, value: Any, budget: _Budget, is_cells: bool = True) -> Entries:
    """Yield the arrays in one value that SciPy has read."""
    from scipy.io.matlab import MatlabOpaque
    from scipy.sparse import issparse

    if isinstance(value, MatlabOpaque):
        texts = [part.decode() for part in value[0].tolist() if isinstance(part, bytes)]  # any name, MCOS, its class
        yield (texts[0] if name == "None" else name), _matlab_object(texts[-1] if texts else "object")
    elif issparse(value):
        budget.spend(math.prod(value.shape) * value.dtype.itemsize)
        yield from _plain(name, value.toarray())
    elif not isinstance(value, np.ndarray):
        yield name, _faulty("holds no plain numbers")
    elif value.dtype.names and value.size:
        for field in value.dtype.names:
            content = value[field] if value.size > 1 else value[field].item()
            yield from _unfolded(f"{name}.{field}", content, budget, is_cells=value.size == 1)
    elif value.dtype.hasobject and value.size:
        yield from _stacked(value.shape, [dict(_unfolded(name, cell, budget)) for cell in value.ravel()], is_cells)
    else:
        yield from _plain(name, value)


def _hdf5_entries(path: Path, is_wanted: Callable[[str], bool], budget: _Budget) -> Entries:
    """Yield the arrays of a MAT-file of version 7.3."""
    import h5py

    def members(group: Any) -> list[str]:
        """Return a group's own members. A link could lead to another file."""
        return [key for key in group if key[0] != "#" and isinstance(group.get(key, getlink=True), h5py.HardLink)]

    def numbers(dataset: Any) -> Array:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{path} keeps numbers in other files, which are never opened.")
        budget.spend(dataset.size * dataset.dtype.itemsize)
        values = np.asarray(dataset[()]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

    def sparse(group: Any) -> Array:
        """Return a sparse matrix in full. MATLAB stores it by compressed columns, and omits what is empty."""
        if not set(group) <= set(members(group)):
            raise InputError(f"{path} keeps numbers in other files, which are never opened.")
        counts = np.diff(numbers(group["jc"]).astype(int))
        shape = int(group.attrs["MATLAB_sparse"]), len(counts)
        budget.spend(math.prod(shape) * 8)
        data = numbers(group["data"]) if "data" in group else np.empty(0)
        full = np.zeros(shape, data.dtype)
        if data.size:
            full[numbers(group["ir"]).astype(int), np.arange(len(counts)).repeat(counts)] = data
        return full

    def unfolded(name: str, node: Any) -> Entries:
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise InputError(f"{path} {_OCTAVE}.")
        if "MATLAB_object_decode" in node.attrs:
            yield name, _matlab_object(kind)
        elif "MATLAB_sparse" in node.attrs:
            yield from _plain(name, sparse(node))
        elif isinstance(node, h5py.Group):
            for key in members(node):
                yield from unfolded(f"{name}.{key}", node[key])
        elif kind == "char" or "MATLAB_empty" in node.attrs:
            yield name, _faulty("holds no plain numbers" if kind == "char" else "is empty")
        elif not h5py.check_dtype(ref=node.dtype):
            yield from _plain(name, numbers(node))
        elif node.size > limits.CELLS:
            yield name, _faulty(f"has more than the limit of {limits.CELLS} cells. Save one array", node.shape)
        else:
            references = numbers(node)
            cells = [dict(unfolded(name, file[reference])) for reference in references.ravel()]
            yield from _stacked(references.shape, cells, is_cells=kind == "cell" or "." not in name)

    with h5py.File(path, "r") as file:
        for name in filter(is_wanted, members(file)):
            yield from unfolded(name, file[name])
