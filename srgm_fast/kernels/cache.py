"""The disk cache of compiled code.

Numba's own cache misses an edited callee in another file, trusts damaged files, and raises when nothing
is writable. This one is attached to our functions alone, and leaves Numba's settings as they are.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_PACKAGE_ROOT = Path(__file__).parents[2]
_PACKAGE_IMPORT = re.compile(rb"^from (srgm_fast[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    """Where compiled code is kept."""
    return Path(os.environ.get("SRGM_CACHE_DIR") or platformdirs.user_cache_path("srgm-fast"))


@cache
def _read_source(path: Path) -> tuple[bytes, tuple[Path, ...]]:
    """A file's digest, and the package's files that it imports."""
    source = path.read_bytes()
    imported: list[Path] = []
    for module, names in _PACKAGE_IMPORT.findall(source):
        base = _PACKAGE_ROOT.joinpath(*module.decode().split("."))
        if base.is_dir():
            members = (base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names))
            imported += filter(Path.exists, members)
        else:
            imported.append(base.with_suffix(".py"))
    return hashlib.sha256(source).digest(), tuple(imported)


@cache
def _source_digest(filename: str) -> bytes:
    """A digest of a file and of everything in the package that it imports, however indirectly."""
    digests: dict[Path, bytes] = {}
    pending = [Path(filename)]
    while pending:
        path = pending.pop()
        if path not in digests:
            digests[path], imported = _read_source(path)
            pending += imported
    return b"".join(sorted(digests.values()))


class CompileCache(NullCache):
    """One checksummed file for each compiled function, named after all that its code depends on."""

    def __init__(self, name: str, source_files: Iterable[str], uses_runtime: bool) -> None:
        self._name = name
        self._source_files = tuple(source_files)
        self._uses_runtime = uses_runtime

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        key = hashlib.sha256(repr((self._name, signature, versions, codegen.magic_tuple())).encode())
        for filename in self._source_files:
            key.update(_source_digest(filename))
        return cache_folder() / f"{key.hexdigest()[:40]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            stored = b""
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            _announce_compiling()
            return None
        if self._uses_runtime:
            # This takes longer than all the rest of a warm start, so only allocating kernels pay for it.
            target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        if cres.library.has_dynamic_globals:
            raise TypeError(f"{self._name} holds an address of this process; pass it as an argument")
        payload = dumps(cres._reduce())
        draft = cache_folder() / f"{uuid.uuid4().hex}.draft"
        try:
            draft.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(sig, cres.codegen))
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            _announce_unwritable(error.strerror)


@cache
def _announce_compiling() -> None:
    print("srgm: compiling on first use; later runs load the result from the cache", file=sys.stderr)


@cache
def _announce_unwritable(reason: str) -> None:
    print(
        f"srgm: cannot write the compile cache in {cache_folder()} ({reason}), so every run will compile; "
        "set SRGM_CACHE_DIR to a writable folder",
        file=sys.stderr,
    )
