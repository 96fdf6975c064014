"""The saved format: a ZIP archive of one JSON tree and NumPy arrays, without pickles."""

import dataclasses
import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cqreg._options import listed
from cqreg._version import __version__
from cqreg.bandwidth.base import Selection
from cqreg.censoring.table import SurvivalTable
from cqreg.estimators.lattice import Lattice
from cqreg.estimators.local import LocalData, LocalProblem
from cqreg.estimators.losses import Loss
from cqreg.estimators.records import Curves, Estimate
from cqreg.exceptions import DataError, FormulaError
from cqreg.formula.design import Block, Design, Product, Term
from cqreg.formula.expressions import Expression
from cqreg.formula.factors import Factor
from cqreg.formula.parsing import Response
from cqreg.formula.scope import Scope
from cqreg.results import labels, records

FORMAT_VERSION = 1
_MANIFEST = "cqreg.json"

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(records.Record, records.Description, records.Rows, records.LevelFit),
        *(records.BlockFit, records.DistributionFit, Selection, Estimate, Curves, Lattice),
        *(LocalProblem, LocalData, Loss, SurvivalTable),
        *(Design, Block, Term, Product, Factor, Expression, Response, Scope),
    )
}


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

    def encode(self, value: Any) -> Any:
        name = type(value).__name__
        if isinstance(value, Scope):
            value = replace(value, objects=dict.fromkeys(value.objects))
        if _RECORDS.get(name) is type(value):
            names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
            return {"record": name, "fields": {n: self.encode(getattr(value, n)) for n in names}}
        if isinstance(value, pd.Index):
            return {"index": self.encode(labels.to_data(value))}
        if isinstance(value, np.ndarray) and value.dtype != object:
            return {"array": self.array(value)}
        if isinstance(value, np.generic):
            return self.encode(value.item())
        if isinstance(value, dict):
            return {"dict": [[self.encode(k), self.encode(v)] for k, v in value.items()]}
        if isinstance(value, tuple):
            return {"tuple": [self.encode(item) for item in value]}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if isinstance(value, str | int | float | None):
            return value
        raise FormulaError(
            f"A transform in the formula remembers a {name}, which a saved file cannot hold. "
            "Keep its state in numbers, text and arrays."
        )


def _decode(tree: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(tree, list):
        return [_decode(item, archive) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "record" in tree:
        fields = {name: _decode(value, archive) for name, value in tree["fields"].items()}
        return _RECORDS[tree["record"]](**fields)
    ((tag, content),) = tree.items()
    if tag == "array":
        return np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
    build: Any = {"tuple": tuple, "dict": dict, "float": float, "index": labels.from_data}[tag]
    return build(_decode(content, archive))


def write(record: records.Record, stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        tree = _Writer(archive).encode(record)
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


def read(stream: IO[bytes], name: str, namespace: Mapping[str, Any]) -> records.Record:
    foreign = DataError(f"{name} is not a saved cqreg result. Open only what .save() wrote.")
    start = stream.read(2)
    if start != b"PK"[: len(start)]:
        raise foreign
    try:
        with zipfile.ZipFile(stream) as archive:
            if _MANIFEST not in archive.namelist():
                raise foreign
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["version"] > FORMAT_VERSION:
                raise DataError(
                    f"{name} has format version {manifest['version']}, from the newer cqreg "
                    f"{manifest.get('written_by', '')}. This one reads up to version "
                    f"{FORMAT_VERSION}: upgrade cqreg."
                )
            record = _decode(manifest["result"], archive)
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{name} is truncated or damaged ({error}). Copy it again, or save it again."
        ) from error
    return _with_names(record, name, namespace)


def _with_names(record: records.Record, name: str, namespace: Mapping[str, Any]) -> records.Record:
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
    return replace(record, description=description)
