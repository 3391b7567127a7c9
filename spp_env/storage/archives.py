"""Reading and writing files: atomic writes, text in any common encoding, pickle-free archives."""

import codecs
import contextlib
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spp_env.feedback import limits
from spp_env.feedback.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_writable(path: PathLike) -> None:
    """Refuse an output path now, rather than after the work that fills it."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is read-only.")


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    check_writable(path)
    final = Path(path).resolve()
    scratch = final.with_name(f".{uuid.uuid4().hex[:12]}.part{final.suffix}")
    try:
        yield scratch
        os.replace(scratch, final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A text file, with any line ends turned into newlines.

    UTF-8, UTF-16 and UTF-32 are recognised; `encoding` names another, for a file with no mark.
    """
    try:
        size = os.stat(path).st_size
        with open(path, "rb") as source:  # a pipe or device reports no size
            data = source.read(limits.TEXT_BYTES + 1) if size <= limits.TEXT_BYTES else b""
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if max(size, len(data)) > limits.TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.TEXT_BYTES >> 20} MB.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no text encoding '{encoding}'. Try cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding or 'UTF-8 or UTF-16'} text. "
            "Save the file as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def pack_text(text: str) -> np.ndarray:
    """Text as an array of UTF-8 bytes, for an archive."""
    return np.frombuffer(text.encode(), np.uint8)


def unpack_text(array: np.ndarray) -> str:
    return array.tobytes().decode(errors="replace")


def write_archive(
    path: PathLike, kind: str, version: int, arrays: Mapping[str, Any], compress: bool = True
) -> None:
    """Write an .npz file that says what it is. Nothing is at `path` until it is complete."""
    members = {"kind": kind, "format_version": version, **arrays}
    if sum(np.asarray(value).nbytes for value in members.values()) > limits.UNPACKED_BYTES:
        raise InputError(
            f"Cannot write {path}: it is past the limit of {limits.UNPACKED_BYTES >> 30} GB."
        )
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", method, compresslevel=1) as out,
    ):
        for name, value in members.items():
            with out.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


class Archive(dict[str, np.ndarray]):
    """The arrays of a stored file, with checked access."""

    def __init__(self, path: PathLike, arrays: Mapping[str, np.ndarray]) -> None:
        super().__init__(arrays)
        self.path = path

    def damaged(self, reason: str) -> InputError:
        return InputError(f"{self.path} is damaged: {reason}. Make it again.")

    def array(self, name: str, dtype: type, *shape: int | None) -> np.ndarray:
        """The named array, which must be of this kind and shape (None stands for any length)."""
        if name not in self:
            raise self.damaged(f"it has no '{name}'")
        found = self[name]
        fits = found.ndim == len(shape) and all(
            wanted in (None, actual) for wanted, actual in zip(shape, found.shape, strict=True)
        )
        if not fits or not np.can_cast(found.dtype, dtype, "same_kind"):
            raise self.damaged(f"'{name}' is {found.dtype} of shape {found.shape}")
        return np.asarray(found, dtype, order="C")

    def text(self, name: str) -> str:
        return unpack_text(self.array(name, np.uint8, None))


def _read_member(source: zipfile.ZipFile, info: zipfile.ZipInfo) -> np.ndarray:
    with source.open(info) as member:
        npy = np.lib.format
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        if np.prod(shape, dtype=float) * dtype.itemsize > info.file_size:
            raise ValueError("an array is larger than its file")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """The arrays of any .npz file. `kind` is what errors say it should have been."""
    try:
        with zipfile.ZipFile(path) as source:
            if sum(info.file_size for info in source.infolist()) > limits.UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GB."
                )
            return {
                info.filename.removesuffix(".npy"): _read_member(source, info)
                for info in source.infolist()
            }
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # zip, zlib and numpy's header parser each have errors of their own
        raise InputError(
            f"{path} is not a {kind} file, or is cut short or damaged ({error})."
        ) from error


def read_archive(path: PathLike, kind: str, version: int) -> Archive:
    """Read what `write_archive` wrote, refusing another kind of file or a later format."""
    archive = Archive(path, read_arrays(path, kind))
    if "kind" not in archive:
        raise InputError(f"{path} is not a {kind} file: spp-env did not write it.")
    if str(archive["kind"]) != kind:
        raise InputError(f"{path} is a {str(archive['kind'])[:40]} file, not a {kind} file.")
    found = int(archive.array("format_version", np.int64))
    if not 1 <= found <= version:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {version}. "
            "Upgrade spp-env."
        )
    return archive
