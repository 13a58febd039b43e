"""A folder of finished rings, from which a stopped run resumes. docs/files.md has the format."""

import hashlib
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._run.atomic import atomic_file, writable_folder
from .._run.scheduler import Piece, digest

FORMAT_VERSION = 1
_MANIFEST, _REVISION = "checkpoint.json", "solver revision"
#: Numbers that agree to this fraction of the largest differ only by float32 rounding.
_ROUNDING = 1e-5


def _run_name(fingerprint: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fingerprint, sort_keys=True).encode()).hexdigest()


def _close(ours: list[float], stored: list[float]) -> bool:
    tolerance = _ROUNDING * np.abs(ours).max(initial=0)
    return len(ours) == len(stored) and np.allclose(ours, stored, rtol=0, atol=tolerance)


class OtherRunError(ValueError):
    """A checkpoint's fingerprint differs, in the entries `changed`."""

    def __init__(self, folder: Path, changed: list[str]) -> None:
        super().__init__(folder, changed)
        self.folder, self.changed = folder, changed

    def __str__(self) -> str:
        return (
            f"the checkpoint {self.folder} belongs to a run with different "
            f"{', '.join(self.changed)}; use another folder, or delete this one"
        )


class Checkpoint:
    """Pieces in a folder, each tied to the fingerprint of the run that made it."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        fingerprint: dict[str, Any],
        *,
        computed: dict[str, np.ndarray] | None = None,
        unchecked: tuple[str, ...] = (),
    ) -> None:
        """Open or start a checkpoint; refuse one whose `fingerprint` differs.

        `computed` holds the numbers behind those entries of the fingerprint whose last bits vary
        between processors. Such an entry matches if its numbers are close to the stored ones.
        The caller answers for the `unchecked` entries.
        """
        self.folder = writable_folder(folder)
        fingerprint = json.loads(json.dumps(fingerprint))
        numbers = {name: np.ravel(values).tolist() for name, values in (computed or {}).items()}
        manifest = self._read_manifest()
        if manifest is None:
            self.run = _run_name(fingerprint)
            self._refuse_foreign_pieces()
            manifest = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint}
            with atomic_file(self.folder / _MANIFEST) as stream:
                stream.write(json.dumps({**manifest, "computed": numbers}, indent=1).encode())
            return
        stored, stored_numbers = manifest["fingerprint"], manifest.get("computed", {})
        close = {name for name in numbers if _close(numbers[name], stored_numbers.get(name, []))}
        differing = {k for k in stored | fingerprint if stored.get(k) != fingerprint.get(k)}
        if changed := sorted(differing - close - set(unchecked)):
            raise OtherRunError(self.folder, changed)
        self.run = _run_name(stored)

    def _read_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        version = manifest.get("format_version") if isinstance(manifest, dict) else None
        if version != FORMAT_VERSION or not isinstance(manifest.get("fingerprint"), dict):
            raise ValueError(
                f"the checkpoint {self.folder} has format version {version}, and this release of "
                f"vip_amat reads version {FORMAT_VERSION}; upgrade, or use another folder"
            )
        return manifest

    def _refuse_foreign_pieces(self) -> None:
        """Without a readable manifest, the pieces themselves must show that they are ours."""
        runs = {str(p["run"]) for f in self.folder.glob("ring-*.npz") if (p := self._read(f.stem))}
        if runs - {self.run} or (not runs and (self.folder / _MANIFEST).exists()):
            raise ValueError(
                f"the checkpoint {self.folder} has no readable {_MANIFEST}, and its files do not "
                "match this run's data and options; use another folder, or delete this one"
            )

    def _read(self, name: str) -> Piece | None:
        """Return a piece, or None if it is absent or fails the archive's checksums."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as stream:
                piece = dict(np.load(stream, allow_pickle=False))
            names = sorted(set(piece) - {"digest", "run"})
            whole = "run" in piece and str(piece["digest"]) == digest(piece[n] for n in names)
        except (OSError, ValueError, EOFError, KeyError, TypeError, RuntimeError, zipfile.error):
            return None
        return piece if whole else None

    def load(self, name: str) -> Piece | None:
        """Return a finished piece of this run, or None if it must be computed."""
        piece = self._read(name)
        if piece is not None and str(piece["run"]) == self.run:
            return piece
        if (self.folder / f"{name}.npz").exists():
            warnings.warn(f"{name}.npz in {self.folder} is damaged; recomputing it", stacklevel=2)
        return None

    def save(self, name: str, piece: Piece) -> None:
        stored: dict[str, Any] = {"run": self.run, **piece}
        stored["digest"] = digest(piece[key] for key in sorted(piece))
        with atomic_file(self.folder / f"{name}.npz") as stream:
            np.savez(stream, **stored)


def open_revision(
    folder: str | os.PathLike[str], fingerprint: dict[str, Any], revision: int, **matching: Any
) -> Checkpoint:
    """Open a `Checkpoint` for one revision of a solver.

    Another revision's work on the same inputs would be wrong now. It stays as it is, and this
    one's goes to a folder inside.
    """
    fingerprint = fingerprint | {_REVISION: revision}
    try:
        return Checkpoint(folder, fingerprint, **matching)
    except OtherRunError as error:
        if error.changed != [_REVISION]:
            raise
        inner = error.folder / f"revision-{revision}"
    if not inner.exists():
        warnings.warn(
            f"the work in {inner.parent} was done by another release, whose method differs; it is "
            f"kept, and done afresh in {inner}",
            stacklevel=2,
        )
    return Checkpoint(inner, fingerprint, **matching)
