"""Archives of arrays that hold no pickles, and say their kind and format version."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike, atomic_path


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
