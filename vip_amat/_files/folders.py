"""Checks, before any work, that results can be written and will replace nothing."""

import os
from collections.abc import Iterable
from pathlib import Path

from .._run.atomic import writable_folder

DETECTION_FILES = ("maps.fits", "candidates.ecsv", "overview.png")


def check_new_files(folder: str | os.PathLike[str], names: Iterable[str], overwrite: bool) -> Path:
    """Return the folder, created if need be."""
    path = writable_folder(folder)
    existing = [name for name in names if os.path.lexists(path / name)]
    if folders := [name for name in existing if (path / name).is_dir()]:
        raise IsADirectoryError(f"{path / folders[0]} is a folder; move it, or write elsewhere")
    if existing and not overwrite:
        raise FileExistsError(
            f"{path} already holds {', '.join(existing)}; choose another folder, or pass "
            "--overwrite (overwrite=True in Python)"
        )
    return path


def check_new_file(file: str | os.PathLike[str], overwrite: bool) -> Path:
    path = Path(file)
    return check_new_files(path.parent, [path.name], overwrite) / path.name
