"""The numeric arrays in a FITS, .npz or .npy file, by name. Nothing is ever unpickled."""

import bz2
import gzip
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.window import LazyArray

#: An array, which may be lazy or have a unit; None for an entry of an .npz that is a pickle.
Contents = dict[str, Any]

#: The first bytes of compressed files, and what opens them.
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
#: Those of Unix's compress, which astropy reads if an optional package is installed.
_LZW = b"\x1f\x9d"
_DAMAGE = (OSError, ValueError, TypeError, KeyError, EOFError, Warning)
_BAD_STREAM = (zlib.error, lzma.LZMAError, zipfile.error)


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Open a FITS file with its data as stored, and without astropy's remarks on its cards."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "(?s).*Error validating header")
        with fits.open(path, lazy_load_hdus=False, do_not_scale_image_data=True) as hdus:
            yield hdus


def _with_unit(values: Any, name: Any) -> Any:
    """Attach a unit of angle; the others do not matter, or cannot be converted."""
    from astropy import units

    name = str(name).strip().lower()
    for start in ("rad", "arcsec", "mas"):
        if name.startswith(start):
            return np.asarray(values) * units.Unit(start)
    return values


def _physical(stored: np.ndarray, header: Any) -> Any:
    """Apply BSCALE, BZERO and BLANK a frame at a time; astropy would load the whole array."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if stored.dtype.kind in "iu" else None
    if (scale, zero) == (1, 0) and not isinstance(blank, int):
        return stored
    dtype = np.result_type(stored.dtype, np.float32)

    def convert(index: tuple[int, ...]) -> np.ndarray:
        values = stored[index] * np.float64(scale) + zero
        return np.where(stored[index] == blank, np.nan, values).astype(dtype)

    is_image = sum(length > 1 for length in stored.shape[-2:]) == 2
    return LazyArray(stored.shape, dtype, convert) if is_image else convert(())


def _fits_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    with open_fits(path) as hdus:
        for number, hdu in enumerate(hdus):
            label = f"{number}:{hdu.name}" if hdu.name else str(number)
            # Data that the file is too short for raise here. Missing padding does not.
            if hdu.data is None:
                continue
            if hdu.is_image:
                unit = hdu.header.get("BUNIT") if hdu.data.squeeze().ndim <= 1 else None
                yield label, _with_unit(_physical(hdu.data, hdu.header), unit)
            else:
                for column in hdu.columns:
                    if (values := hdu.data[column.name]).dtype.kind in "fiu":
                        yield f"{label}:{column.name}", _with_unit(np.array(values), column.unit)


def _npz_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                values = archive[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                yield name, None
            else:
                if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
                    yield name, values


def _holds_fits(path: Path, start: bytes) -> bool:
    for mark, opener in _COMPRESSED.items():
        if start.startswith(mark):
            with opener(path) as stream:
                start = stream.read(8)
                while stream.read(1 << 24):  # astropy takes a cut stream for the end of the file
                    pass
            break
    return start.startswith((b"SIMPLE", _LZW))


def read_bytes(path: Path) -> bytes:
    """Return what a file holds, decompressed."""
    raw = path.read_bytes()
    for mark, opener in _COMPRESSED.items():
        if raw.startswith(mark):
            with opener(path) as stream:
                return bytes(stream.read())
    return raw


def read_container(path: Path) -> Contents | None:
    """Return the arrays in a file, whatever its suffix; None if it is in none of these formats."""
    try:
        with path.open("rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise OSError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise ValueError(f"{path} is empty")
    try:
        if _holds_fits(path, start):
            return dict(_fits_arrays(path))
        if start.startswith(b"PK"):
            return dict(_npz_arrays(path))
        if start.startswith(b"\x93NUMPY"):
            return {"0": np.load(path, mmap_mode="r", allow_pickle=False)}
    except ImportError as error:
        raise OSError(f"cannot decompress {path}: {error}") from None
    except (*_DAMAGE, *_BAD_STREAM) as error:
        if "Python objects" in str(error):
            raise ValueError(f"{path} is a pickle, which is never opened") from None
        cause = str(error).partition("\n")[0]
        raise ValueError(f"{path} is truncated or damaged ({cause})") from None
    return None
