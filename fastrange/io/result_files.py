"""The few file operations that writing a result needs, on a local disk or behind an fsspec URL."""

import json
import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any


def is_url(location: str) -> bool:
    return "://" in location and not location.startswith("file://")


def absolute(location: str | os.PathLike[str]) -> str:
    """A URL without its closing slash, or an absolute local path."""
    text = os.fspath(location)
    if is_url(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.expanduser(text.removeprefix("file://")))


def open_folder(
    location: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> "Folder":
    """Nothing is touched until the folder is used."""
    url = absolute(location)
    return RemoteFolder(url, storage_options) if is_url(url) else Folder(url)


@dataclass(frozen=True)
class Folder:
    """A local folder. It bypasses fsspec, whose import alone outlasts the work on a small cube."""

    url: str
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    def __truediv__(self, name: str) -> "Folder":
        return replace(self, url=f"{self.url}/{name}")

    def is_file(self) -> bool:
        """Whether a file stands where the folder should be."""
        return os.path.lexists(self.url) and not os.path.isdir(self.url)

    def has(self, name: str) -> bool:
        return os.path.isfile(f"{self.url}/{name}")

    def names(self) -> list[str]:
        """What is directly inside; nothing if there is no such folder."""
        try:
            return os.listdir(self.url)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        with open(f"{self.url}/{name}", "rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    def read_json(self, name: str) -> dict[str, Any] | None:
        """None if the file is missing or holds no JSON object."""
        try:
            content = json.loads(self.read(name))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def write(self, name: str, data: bytes | memoryview, scratch: "Folder | None" = None) -> None:
        """Write all or nothing. A killed process leaves its draft in `scratch` (default: here)."""
        if scratch is None:
            os.makedirs(self.url, exist_ok=True)
        draft = f"{(scratch or self).url}/.draft-{uuid.uuid4().hex}"
        try:
            with open(draft, "wb") as file:
                file.write(data)
            _rename(draft, f"{self.url}/{name}")
        except BaseException as error:
            with suppress(OSError):
                os.remove(draft)
            if isinstance(error, OSError) and error.errno:
                raise OSError(error.errno, error.strerror, f"{self.url}/{name}") from error
            raise

    def move(self, name: str, target: "Folder") -> None:
        _rename(f"{self.url}/{name}", f"{target.url}/{name}")

    def remove(self, name: str) -> None:
        """Delete a file or a whole subfolder, if it is there."""
        path = f"{self.url}/{name}"
        with suppress(FileNotFoundError):
            if os.path.isdir(path) and not os.path.islink(path):
                shutil.rmtree(path)
            else:
                os.remove(path)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.url)


def _rename(source: str, target: str) -> None:
    try:
        os.replace(source, target)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(source, target)


class RemoteFolder(Folder):
    """A prefix in an object store, or a folder of any other fsspec file system."""

    def _locate(self, name: str = "") -> tuple[Any, str]:
        from fastrange.io.storage import filesystem

        files, path = filesystem(f"{self.url}/{name}".rstrip("/"), self.storage_options)
        files.invalidate_cache()  # other processes write here too
        return files, path

    def is_file(self) -> bool:
        return self.has("")

    def has(self, name: str) -> bool:
        files, path = self._locate(name)
        try:
            return bool(files.info(path)["type"] == "file")
        except FileNotFoundError:
            return False

    def names(self) -> list[str]:
        files, path = self._locate()
        try:
            entries = [entry.rstrip("/") for entry in files.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [entry.rpartition("/")[2] for entry in entries if entry != path]

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        files, path = self._locate(name)
        return bytes(files.cat_file(path, start=None if stop is None else start, end=stop))

    def write(self, name: str, data: bytes | memoryview, scratch: Folder | None = None) -> None:
        files, path = self._locate(name)
        try:
            files.pipe_file(path, bytes(data))
        except FileNotFoundError:
            if files.async_impl:  # an object store has no folders: it is the bucket that is missing
                raise
            files.makedirs(path.rpartition("/")[0], exist_ok=True)
            files.pipe_file(path, bytes(data))

    def move(self, name: str, target: Folder) -> None:
        target.write(name, self.read(name))
        self.remove(name)

    def remove(self, name: str) -> None:
        files, path = self._locate(name)
        with suppress(FileNotFoundError):
            files.rm(path, recursive=True)

    def remove_if_empty(self) -> None:
        files, path = self._locate()
        if not files.async_impl:
            with suppress(OSError):
                files.rmdir(path)
