"""The arrays and headers of a FITS file, with their scaling, their blanks and their units."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._inputs.size import MAX_SIDE
from .._inputs.window import LazyArray
from .._options.quantities import parse_unit
from .._run.resources import available_memory

_BLOCK = 2880
_HEADER_STARTS = (b"SIMPLE  ", b"XTENSION")


def too_large(path: Path, n_bytes: int, shape: tuple[int, ...] = ()) -> MemoryError:
    side = f", and its frames exceed the limit of {MAX_SIDE} pixels a side"
    return MemoryError(
        f"{path} holds {n_bytes / 1e9:.3g} GB, beyond the memory limit that leaves "
        f"{available_memory() / 1e9:.3g} GB free{side * (max(shape[-2:], default=0) > MAX_SIDE)}; "
        "crop, bin or split it, or raise the limit"
    )


def shape_of(header: Any) -> tuple[int, ...]:
    return tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1))


def check_compressed(path: Path, stream: IO[bytes]) -> None:
    """Refuse a compressed file that is cut, or too large, before it is inflated in memory."""
    from astropy.io import fits

    total = 0
    while stream.peek(8)[:8] in _HEADER_STARTS:  # type: ignore[attr-defined]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = fits.Header.fromfile(stream)
        shape = shape_of(header)
        size = abs(header["BITPIX"]) // 8 * (prod(shape) * bool(shape) + header.get("PCOUNT", 0))
        if (total := total + size) > available_memory():
            raise too_large(path, total, shape)
        stream.seek(-(-size // _BLOCK) * _BLOCK, 1)
    while stream.read(1 << 24):  # astropy takes a cut stream for the end of the file
        pass


@contextmanager
def open_fits(path: Path) -> Iterator[list[Any]]:
    """Open a FITS file with its data as stored, and without astropy's remarks on its cards."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "(?s).*Error validating header")
        with path.open("rb") as stream, fits.open(stream, do_not_scale_image_data=True) as file:
            hdus = []
            try:
                for hdu in file:
                    hdus.append(hdu)
            except (OSError, ValueError, Warning):
                # The standard allows other records after the last HDU, if they start no header.
                last = hdus[-1].fileinfo()
                last["file"].seek(last["datLoc"] + last["datSpan"])
                if (rest := last["file"].read(8)) and b"XTENSION".startswith(rest):
                    raise
            yield hdus


def _with_unit(values: Any, name: Any) -> Any:
    from astropy.table import MaskedColumn

    unit = parse_unit(name)
    return values if unit is None else MaskedColumn(values, unit=unit)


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


def _column(hdu: Any, column: Any) -> Any:
    values = np.array(hdu.data[column.name])
    if isinstance(column.null, int):
        stored = np.asarray(hdu.data.view(np.ndarray)[column.name]).reshape(values.shape)
        values = np.where(stored == column.null, np.nan, values)
    return _with_unit(values, column.unit)


def fits_arrays(hdus: list[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each image and each numeric column, under its number and its names."""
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
                if hdu.data[column.name].dtype.kind in "fiu":
                    yield f"{label}:{column.name}", _column(hdu, column)
