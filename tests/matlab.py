"""Writing what SciPy cannot: v7.3 files, and the handles that stand for objects."""

import struct
from dataclasses import dataclass

import h5py
import numpy as np
import scipy.io

HANDLE = np.array([0xDD000000, 2, 1, 1, 1, 1], dtype="<u4")


@dataclass
class Object:
    kind: str


def save_v5(path, variables):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    objects = {name: value for name, value in variables.items() if isinstance(value, Object)}
    scipy.io.savemat(path, {name: value for name, value in variables.items() if name not in objects})
    handle = array(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, HANDLE.tobytes()))
    opaque = [
        array(17, *(element(1, text.encode()) for text in (name, "MCOS", value.kind)), handle)
        for name, value in objects.items()
    ]
    content = path.read_bytes()
    path.write_bytes(content[:128] + b"".join(opaque) + content[128:])


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)


def _store(group, name, value):
    if isinstance(value, Object):
        node, kind = group.create_dataset(name, data=HANDLE[None]), value.kind
        node.attrs["MATLAB_object_decode"] = 3
    elif isinstance(value, str):
        node, kind = (
            group.create_dataset(name, data=np.array([[ord(c)] for c in value or "\0"], "u2")),
            "char",
        )
    elif isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, each in value.items():
            _store(node, field, each)
    elif fields := np.asarray(value).dtype.names:
        node, kind, heap = group.create_group(name), "struct", group.file.require_group("#refs#")
        for field in fields:
            references = [[_store(heap, str(len(heap)), each).ref] for each in value[field]]
            node.create_dataset(field, data=references, dtype=h5py.ref_dtype)
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    if isinstance(value, str | np.ndarray) and not len(value):
        node.attrs["MATLAB_empty"] = 1
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
