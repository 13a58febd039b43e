"""The numeric arrays in a FITS, .npz or .npy file, by name. Nothing is ever unpickled."""

import gzip
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

#: An array; None for an entry of an .npz that is a pickle.
Contents = dict[str, Any]


def _fits_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    from astropy import units
    from astropy.io import fits

    def with_unit(values: np.ndarray, unit: Any) -> Any:
        return values * units.rad if str(unit).strip().lower().startswith("rad") else values

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "(?s).*(truncated|Error validating header)")
        with fits.open(path, lazy_load_hdus=False) as hdus:
            for number, hdu in enumerate(hdus):
                label = f"{number}:{hdu.name}" if hdu.name else str(number)
                if hdu.data is None:
                    continue
                if hdu.is_image:
                    unit = hdu.header.get("BUNIT") if hdu.data.squeeze().ndim == 1 else None
                    yield label, with_unit(hdu.data, unit)
                else:
                    for column in hdu.columns:
                        if (values := hdu.data[column.name]).dtype.kind in "fiu":
                            yield f"{label}:{column.name}", with_unit(np.array(values), column.unit)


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
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as stream:  # astropy takes a cut stream for the end of the file
                while stream.read(1 << 24):
                    pass
        if start.startswith((b"SIMPLE", b"\x1f\x8b")):
            return dict(_fits_arrays(path))
        if start.startswith(b"PK"):
            return dict(_npz_arrays(path))
        if start.startswith(b"\x93NUMPY"):
            return {"0": np.load(path, mmap_mode="r", allow_pickle=False)}
    except (
        OSError,
        ValueError,
        TypeError,
        KeyError,
        EOFError,
        Warning,
        zlib.error,
        zipfile.error,
    ) as error:
        if "Python objects" in str(error):
            raise ValueError(f"{path} is a pickle, which is never opened") from None
        raise ValueError(f"{path} is truncated or damaged ({str(error).splitlines()[0]})") from None
    return None
