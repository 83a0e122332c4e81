"""Writing a file whole or not at all, and never in place of something that must not be lost.

Every output is written within `replacing`, which asks the guard, `protect`. That refuses a path
that leads to an input, by whatever link, or to a ROOT file. Whatever reads a local file tells the
guard with `note_input`, so that no result has to carry a list of where it came from.
"""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from histagree.errors import InputError

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?:self|thread-self|\d+))/fd/(\d+)")

_inputs: dict[str, str] = {}
"""What messages call each file that this process has read, by its real path."""
_outputs: set[str] = set()
"""The real paths of the files that it has written."""


def note_input(path: str | os.PathLike[str], label: str) -> None:
    """Keep every later output off a file that was read."""
    _inputs[_real(path)] = label


def is_others_input(path: str | os.PathLike[str]) -> bool:
    """Whether a file was read, and is not one that this process wrote."""
    return _real(path) in _inputs and _real(path) not in _outputs


def _real(path: str | os.PathLike[str]) -> str:
    return os.path.realpath(Path(path).expanduser())


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces `path` if the block succeeds.

    A stream, such as ``/dev/stdout``, is added to. Only a ROOT file replaces a ROOT file.
    """
    target = Path(path).expanduser()
    try:
        if is_stream(target):
            with tempfile.TemporaryDirectory(prefix="histagree-") as folder:
                yield Path(folder, target.name)
                _append(Path(folder, target.name), target)
            return
        target = target.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".histagree-") as folder:
            draft = Path(folder, target.name)
            yield draft
            if target.is_file():
                if not _is_root_file(draft):
                    protect(path, {})
                shutil.copymode(target, draft)
            draft.replace(target)
        _inputs.pop(_real(target), None)  # What was read there is gone.
        _outputs.add(_real(target))
    except OSError as error:
        raise InputError(
            f"Can't write {os.fspath(path)}: {error.strerror or error}. "
            "Name a file in a folder that exists, is writable and has room."
        ) from error


def identities(labels: Mapping[str, str]) -> dict[object, str]:
    """What `protect` takes for some inputs, given as labels by path."""
    return {identity(path): f"the input {label}" for path, label in labels.items()}


def identity(path: str | os.PathLike[str]) -> object:
    """The same for every link to a file."""
    with suppress(OSError, ValueError):
        status = Path(path).expanduser().stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def protect(path: str | os.PathLike[str], taken: Mapping[object, str], flag: str = "") -> None:
    """Refuse an output that would replace a file that was read, or any ROOT file.

    `taken` has further files with what to call each, by its `identity`: those that another process
    read, or that could not be read. `flag` is the option that gave the path.
    """
    target = Path(path).expanduser()
    other = taken.get(identity(target))
    if not other and target.is_file():
        other = identities(_inputs.copy()).get(identity(target))  # Another thread may add to them.
    if not other and _is_root_file(target):
        other = "a ROOT file"
    if other and (target.is_file() or not target.exists()):
        raise InputError(
            f"{flag or 'Writing'} {os.fspath(path)} would overwrite {other}. Name another file."
        )


def is_stream(path: Path) -> bool:
    """Whether a path is a pipe, a device, or a descriptor that the shell may have led to a file."""
    return _descriptor(path) is not None or (
        path.exists() and not path.is_file() and not path.is_dir()
    )


def _descriptor(path: Path) -> int | None:
    """The number of the open file that a path such as ``/dev/stdout`` stands for, if any."""
    path = path.absolute()
    for _ in range(40):  # As many links as the system follows.
        match = _DESCRIPTOR.fullmatch(os.path.normpath(path))
        if match:
            return int(match[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _append(draft: Path, target: Path) -> None:
    """Opening a descriptor by its name would start its file anew, so it is written as it is."""
    descriptor = _descriptor(target)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with (
        draft.open("rb") as source,
        target.open("ab") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as sink,
    ):
        shutil.copyfileobj(source, sink)


def _is_root_file(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(5) == b"root\0"
    return False
