"""A saved file: a ZIP archive of one JSON tree and NumPy arrays, without pickles."""

import io
import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cqreg._version import __version__
from cqreg.core.options import listed
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.syntax.scope import Scope
from cqreg.storage import records, schema, version_1, version_2
from cqreg.storage.shapes import Plain

FORMAT_VERSION = 3
_MANIFEST = "cqreg.json"


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        # Holding each array keeps its id from being reused by another.
        self.written: dict[int, tuple[str, np.ndarray]] = {}

    def array(self, value: np.ndarray) -> str:
        if id(value) not in self.written:
            name = f"arrays/{len(self.written)}.npy"
            with self.archive.open(name, "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
            self.written[id(value)] = name, value
        return self.written[id(value)][0]

    def encode(self, value: object) -> Plain:
        """What JSON lacks becomes an object with one key, which starts with $."""
        if isinstance(value, np.ndarray) and value.dtype != object:
            return {"$array": self.array(value)}
        if isinstance(value, np.generic):
            return self.encode(value.item())
        if isinstance(value, dict):
            if all(isinstance(key, str) and not key.startswith("$") for key in value):
                return {key: self.encode(item) for key, item in value.items()}
            return {"$pairs": [[self.encode(k), self.encode(v)] for k, v in value.items()]}
        if isinstance(value, tuple):
            return {"$tuple": [self.encode(item) for item in value]}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": repr(value)}
        if isinstance(value, str | int | float | None):
            return value
        raise FormulaError(
            f"A transform in the formula remembers a {type(value).__name__}, which a saved "
            "file cannot hold. Keep its state in numbers, text and arrays."
        )


def _decoded(tree: Plain, array: Callable[[str], np.ndarray]) -> Plain:
    """Undo `_Writer.encode`. `array` reads an array by its name in the archive."""
    if isinstance(tree, list):
        return [_decoded(item, array) for item in tree]
    if not isinstance(tree, dict):
        return tree
    decoded = {key: _decoded(value, array) for key, value in tree.items()}
    tags: Plain = {"$array": array, "$pairs": dict, "$tuple": tuple, "$float": float}
    for key, value in decoded.items():
        if key in tags:
            return tags[key](value)
    return decoded


def _current(manifest: Plain, array: Callable[[str], np.ndarray]) -> Plain:
    """The result of a file of any format version, as the plain data of the current one."""
    version = manifest["version"]
    decode = {1: version_1.migrated, 2: _decoded, 3: _decoded}[version]
    plain = decode(manifest["result"], array)
    return version_2.migrated(plain) if version < 3 else plain


def write(record: records.Record, stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        tree = _Writer(archive).encode(schema.RESULT.write(record))
        manifest = {"version": FORMAT_VERSION, "written_by": __version__, "result": tree}
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))


def write_file(record: records.Record, path: str | os.PathLike) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {path}: the folder {target.parent} does not exist."
        )
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as stream:
            write(record, stream)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _array_of(content: bytes) -> np.ndarray:
    """Read an array, checking its size first: NumPy allocates whatever the header claims."""
    stream = io.BytesIO(content)
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if math.prod(shape) * dtype.itemsize > len(content) - stream.tell():
        raise ValueError("an array is shorter than its header says")
    return np.load(io.BytesIO(content), allow_pickle=False)


def read(stream: IO[bytes], name: str, namespace: Mapping[str, object]) -> records.Record:
    foreign = DataError(f"{name} is not a saved cqreg result. Open only what .save() wrote.")
    start = stream.read(2)
    if start != b"PK"[: len(start)]:
        raise foreign
    content = io.BytesIO(start + stream.read())
    try:
        with zipfile.ZipFile(content) as archive:
            if _MANIFEST not in archive.namelist():
                raise foreign
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{name} has format version {manifest['version']}, from the newer cqreg "
                    f"{manifest.get('written_by', '')}. This one reads up to version "
                    f"{FORMAT_VERSION}: upgrade cqreg."
                )

            @cache
            def array(member: str) -> np.ndarray:
                return _array_of(archive.read(member))

            record = schema.RESULT.read(_current(manifest, array))
    except (DataError, MemoryError):
        raise
    except Exception as error:  # zipfile does not say what damage can raise; the disk is done with
        raise DataError(
            f"{name} is truncated or damaged ({error}). Copy it again, or save it again."
        ) from error
    return _with_names(record, name, namespace)


def _with_names(
    record: records.Record, name: str, namespace: Mapping[str, object]
) -> records.Record:
    """Give the formula back the caller's functions."""
    design = record.description.design
    scope = design.scope
    if absent := [needed for needed in scope.objects if needed not in namespace]:
        example = ", ".join(f"{needed!r}: {needed}" for needed in absent)
        raise FormulaError(
            f"The formula in {name} needs your own {listed(absent)}, which a file cannot hold. "
            f"Pass it in: cqreg.load(path, namespace={{{example}}})."
        )
    imports = {key: path for key, path in scope.imports.items() if key not in namespace}
    objects = {
        key: namespace[key] for key in [*scope.objects, *scope.imports] if key not in imports
    }
    scope = Scope(scope.constants, imports, objects)
    try:
        scope.namespace()
    except ImportError as error:
        raise FormulaError(
            f"The formula in {name} needs the module {error.name!r}. Install it, or pass it in "
            "with cqreg.load(path, namespace=...)."
        ) from error
    description = replace(record.description, design=replace(design, scope=scope))
    imputations = tuple(_with_names(each, name, namespace) for each in record.imputations)
    return replace(record, description=description, imputations=imputations)
