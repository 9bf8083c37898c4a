"""Compiled kernels, kept between runs. No trouble with the cache ever stops a run.

numba's own cache raises on a damaged file or a failed write, ignores a folder that it cannot write
to, and has an index that processes race for. Here each build is one file, named by all that it
depends on and checked by its digest, so any number of processes may fill a folder at once.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

log = logging.getLogger(__name__)

COMPILING = "compiling kernels for this machine, which later runs will reuse; it may take a minute"
NOT_KEPT = "cannot keep the compiled kernels (%s); set NUMBA_CACHE_DIR to a writable folder"
_DIGEST_BYTES = hashlib.sha256().digest_size
_CONFIG: Any = numba.config
_CODE_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
already_said: set[str] = set()


class CompileCache(caching.NullCache):
    """For one function, whose qualified name must change whenever its source does."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Machine code needs the runtime alone. A whole `refresh` would outlast a small cube.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in self._folders():
            with suppress(Exception):  # whatever is amiss, compiling again mends it
                stored = (folder / name).read_bytes()
                digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        _say_once(logging.INFO, COMPILING)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        name, payload = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        failures = []
        for folder in self._folders():
            try:
                return _write_whole(folder / name, hashlib.sha256(payload).digest() + payload)
            except OSError as error:
                failures.append(f"{folder}: {error.strerror}")
        _say_once(logging.WARNING, NOT_KEPT, failures[0])

    def _folders(self) -> list[Path]:
        """Where to look, and to write, in order of preference."""
        installed = Path(self._function.__code__.co_filename).parent / "__pycache__"
        if not _CONFIG.CACHE_DIR:
            return [installed, Path(AppDirs("numba", appauthor=False).user_cache_dir, "fastrange")]
        chosen = Path(_CONFIG.CACHE_DIR, "fastrange")
        is_read_only = os.path.isdir(installed) and not os.access(installed, os.W_OK)
        return [chosen, installed] if is_read_only else [chosen]

    def _file_name(self, sig: Any, codegen: Any) -> str:
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [getattr(_CONFIG, name, None) for name in _CODE_SETTINGS]
        key = repr((function.__module__, str(sig), codegen.magic_tuple(), versions, settings))
        digest = hashlib.sha256(key.encode() + serialize.dumps(closure)).hexdigest()[:16]
        return f"{function.__qualname__.rpartition('.')[2]}-{digest}.nbc"


def _write_whole(path: Path, content: bytes) -> None:
    part = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        part.write_bytes(content)
        part.replace(path)
    finally:
        with suppress(OSError):
            part.unlink()


def _say_once(level: int, message: str, *details: str) -> None:
    if message not in already_said:
        already_said.add(message)
        log.log(level, message, *details)
