"""Files laid out as MATLAB writes them."""

import struct

import h5py
import numpy as np
from scipy import sparse


def cells(parts):
    column = np.empty(len(parts), object)
    for i, part in enumerate(parts):
        column[i] = part
    return column


def save_7_3(path, variables):
    """Save with a header of 512 bytes, reversed axes, cells as references, and dicts as structs."""

    def numbers(values):
        values = np.asarray(values).T
        return np.rec.fromarrays([values.real, values.imag], names="real,imag") if np.iscomplexobj(values) else values

    def write(name, value):
        if isinstance(value, dict):
            file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for field, part in value.items():
                write(f"{name}/{field}", part)
        elif sparse.issparse(value):
            columns = sparse.csc_array(value)
            group = file.create_group(name)
            group.attrs["MATLAB_sparse"] = value.shape[0]
            group.update(data=numbers(columns.data), ir=columns.indices, jc=columns.indptr)
        elif np.asarray(value).dtype == object:
            references = [write(f"#refs#/{name.replace('/', '')}{i}", cell).ref for i, cell in enumerate(value)]
            file[name] = np.array(references, h5py.ref_dtype)[:, None]
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")
        elif not np.size(value):
            file[name] = np.zeros(2, np.uint64)
            file[name].attrs["MATLAB_empty"] = 1
        else:
            file[name] = numbers(np.atleast_2d(value))
        return file[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def append_table(path, name):
    """Add a variable of the class `table` to a version 5 file: a name, a class, and six numbers that stand for it."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    handle = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    inner = element(14, flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + handle)
    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", "table"))
    with path.open("ab") as file:
        file.write(element(14, flags(17) + texts + inner))
