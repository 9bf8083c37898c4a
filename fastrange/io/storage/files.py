"""Files and folders, local or behind an fsspec URL, through one class."""

import json
import os
import shutil
import stat
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import IO, Any

from fastrange.errors import FastrangeError
from fastrange.io.storage.failures import RemoteError, RemotePermissionError
from fastrange.io.storage.locations import Location, StorageOptions, absolute, filesystem, is_remote
from fastrange.io.storage.retries import is_transient, with_retries

# Whichever of these a back end gives changes when a file does.
VERSION_KEYS = ("ETag", "etag", "md5Hash", "mtime", "created")
_MISSING = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def open_folder(location: Location, storage_options: StorageOptions = None) -> "File":
    """Nothing is touched until the folder is used."""
    return File(absolute(location), storage_options)


def output_folder(location: Location, storage_options: StorageOptions = None) -> "File":
    """Anonymous access is for inputs: a public archive is ranged into one's own bucket."""
    options = {name: value for name, value in (storage_options or {}).items() if name != "anon"}
    return open_folder(location, options)


@dataclass(frozen=True)
class File:
    """A file or a folder. It holds no handle, so it pickles, and it outlasts transient errors.

    These methods serve local paths without fsspec, whose import alone outlasts the work on a small
    cube. Given a URL, the constructor returns a `RemoteFile`.
    """

    url: str
    storage_options: StorageOptions = field(default=None, repr=False, compare=False)

    def __new__(cls, url: str = "", *others: Any, **named: Any) -> "File":
        return object.__new__(RemoteFile if cls is File and is_remote(url) else cls)

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    def child(self, name: str) -> "File":
        child = object.__new__(type(self))  # `replace` is slow, and a result has many files
        vars(child).update(vars(self), url=f"{self.url}/{name}")
        return child

    __truediv__ = child

    def sibling(self, name: str) -> "File":
        return replace(self, url=self.url.removesuffix(self.name) + name)

    def parent(self) -> "File":
        return replace(self, url=os.path.dirname(self.url))

    # As a file

    def is_file(self) -> bool:
        try:
            return stat.S_ISREG(with_retries(os.stat, self.url).st_mode)
        except (OSError, ValueError) as error:
            if is_transient(error):  # a stale NFS handle does not mean that the file is gone
                raise
            return False

    def size(self) -> int:
        return with_retries(os.path.getsize, self.url)

    def stamp(self) -> str:
        """Changes when the file does, or any file in the folder."""
        inside = [os.path.join(top, n) for top, _, names in os.walk(self.url) for n in names]
        states = map(os.stat, sorted(inside) or [self.url])
        return repr([(state.st_size, state.st_mtime_ns) for state in states])

    def read(self, start: int = 0, count: int | None = None) -> bytes:
        """Up to `count` bytes from `start` on; by default, all."""

        def attempt() -> bytes:
            with self.open() as stream:
                stream.seek(start)
                return stream.read(-1 if count is None else count)

        return with_retries(attempt)

    def open(self) -> IO[bytes]:
        return open(self.url, "rb")

    # As a folder

    def has(self, name: str) -> bool:
        return (self / name).is_file()

    def entries(self) -> tuple[set[str], set[str]]:
        """The names of the files, and of the folders, in this folder."""
        is_folder = self._list()
        folders = {name for name in is_folder if is_folder[name]}
        return set(is_folder) - folders, folders

    def names(self) -> list[str]:
        """What is directly inside; nothing if there is no such folder."""
        try:
            return list(self._list())
        except _MISSING:
            return []

    def read_json(self, name: str) -> dict[str, Any] | None:
        """None if the file is missing or holds no JSON object."""
        try:
            content = json.loads((self / name).read())
        except (*_MISSING, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def write(self, name: str, data: bytes | memoryview, scratch: "File | None" = None) -> None:
        """Write all or nothing. A killed process leaves its part in `scratch` (default: here)."""
        if scratch is None:
            os.makedirs(self.url, exist_ok=True)
        try:
            with_retries(_write_whole, (self / name).url, data, (scratch or self).url)
        except OSError as error:
            if not error.errno:
                raise
            raise OSError(error.errno, error.strerror, (self / name).url) from error

    def move(self, name: str, target: "File") -> None:
        _rename((self / name).url, (target / name).url)

    def remove(self, name: str) -> None:
        """Delete a file or a whole subfolder, if it is there."""
        path = (self / name).url
        is_folder = os.path.isdir(path) and not os.path.islink(path)
        with suppress(FileNotFoundError):
            with_retries(shutil.rmtree if is_folder else os.remove, path)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.url)

    def _list(self) -> dict[str, bool]:
        return with_retries(lambda: {entry.name: _is_dir(entry) for entry in os.scandir(self.url)})


def _is_dir(entry: os.DirEntry[str]) -> bool:
    return os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()


def _write_whole(path: str, data: bytes | memoryview, scratch: str) -> None:
    part = f"{scratch}/.part-{uuid.uuid4().hex}"
    try:
        with open(part, "wb") as file:
            file.write(data)
        _rename(part, path)
    except BaseException:
        with suppress(OSError):
            os.remove(part)
        raise


def _rename(source: str, target: str) -> None:
    try:
        os.replace(source, target)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(source, target)


class RemoteFile(File):
    """An object or a prefix in an object store, or a path in any other fsspec file system."""

    def is_file(self) -> bool:
        return (self._info() or {}).get("type") == "file"

    def size(self) -> int:
        return (self._info() or self._ask("info"))["size"]

    def stamp(self) -> str:
        found = {"": self._info()} if self.is_file() else self._ask("find", detail=True)
        keys = ("size", *VERSION_KEYS)
        return repr(sorted((n, [(i or {}).get(k) for k in keys]) for n, i in found.items()))

    def read(self, start: int = 0, count: int | None = None) -> bytes:
        span = {"start": start, "end": None if count is None else start + count}
        return bytes(self._ask("cat_file", **(span if start or count is not None else {})))

    def read_spans(self, spans: list[tuple[int, int]]) -> Iterator[bytes]:
        """The bytes from each start to its stop, by concurrent requests."""
        for (start, stop), data in zip(spans, self._request_spans(spans), strict=True):
            if start > 0 and len(data) > stop - start:
                raise FastrangeError(
                    f"the server of {self.url} ignores byte ranges; download the file"
                )
            yield data

    def open(self) -> IO[bytes]:
        return self._ask("open", mode="rb", block_size=2**20, cache_type="blockcache")

    def write(self, name: str, data: bytes | memoryview, scratch: File | None = None) -> None:
        target = self._inside(name)
        try:
            target._ask("pipe_file", bytes(data))
        except FileNotFoundError as error:
            if self._is_object_store():
                raise FileNotFoundError(f"cannot write {self.url}: {error}") from error
            self._inside(name.rpartition("/")[0])._ask("makedirs", exist_ok=True)
            target._ask("pipe_file", bytes(data))

    def move(self, name: str, target: File) -> None:
        target.write(name, (self / name).read())
        self._inside(name)._ask("rm_file")

    def remove(self, name: str) -> None:
        # Not `rm(recursive=True)`, which takes a name like scene[1] for a pattern.
        files, own = filesystem(self.url, self.storage_options)
        has_folders = not self._is_object_store()
        with suppress(FileNotFoundError):
            for path in sorted(self._inside(name)._ask("find", withdirs=has_folders))[::-1]:
                method = "rmdir" if has_folders and files.isdir(path) else "rm_file"
                self._inside(path[len(own) + 1 :])._ask(method)

    def remove_if_empty(self) -> None:
        if not self._is_object_store():
            with suppress(OSError):
                self._ask("rmdir")

    def _request_spans(self, spans: list[tuple[int, int]]) -> list[bytes]:
        def fetch(files: Any, path: str) -> list[bytes]:
            answers = files.cat_ranges([path] * len(spans), *map(list, zip(*spans, strict=True)))
            for answer in answers:
                if isinstance(answer, BaseException):
                    raise answer
            return answers

        return self._use(fetch)

    def _info(self) -> dict[str, Any] | None:
        try:
            return self._ask("info")
        except FileNotFoundError:
            return None

    def _list(self) -> dict[str, bool]:
        own = filesystem(self.url, self.storage_options)[1].strip("/")
        kinds = {entry["name"].strip("/"): entry["type"] for entry in self._ask("ls", detail=True)}
        kinds.pop(own, None)
        return {path.rpartition("/")[2]: kind == "directory" for path, kind in kinds.items()}

    def _inside(self, name: str) -> "RemoteFile":
        return RemoteFile(f"{self.url}/{name}", self.storage_options)

    def _is_object_store(self) -> bool:
        """Those have no folders to make or to remove."""
        return bool(filesystem(self.url, self.storage_options)[0].async_impl)

    def _ask(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        return self._use(lambda files, path: getattr(files, method)(path, *arguments, **keywords))

    def _use(self, action: Callable[[Any, str], Any]) -> Any:
        files, path = filesystem(self.url, self.storage_options)
        files.invalidate_cache()  # other processes write here too
        try:
            return with_retries(action, files, path)
        except Exception as error:
            # fsspec's frames refer to the error, and that cycle would keep the caller's tile alive.
            traceback.clear_frames(error.__traceback__)
            # fsspec reports any failed HTTP request as a missing file.
            if isinstance(error, _MISSING) and not is_transient(error):
                raise
            kind = RemotePermissionError if isinstance(error, PermissionError) else RemoteError
            raise kind(
                f"cannot use {self.url} ({error}); check the connection and the credentials"
            ) from error
