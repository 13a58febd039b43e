"""Result files: FITS maps and ECSV tables that say what made them. See docs/files.md."""

import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._run.atomic import atomic_file
from .._version import __version__
from .containers import read_container
from .figures import png_bytes
from .folders import DETECTION_FILES, check_new_files

FORMAT_VERSION = 1
_MAPS, _CANDIDATES, _OVERVIEW = DETECTION_FILES


def table_bytes(table: Table, options: dict[str, Any]) -> bytes:
    """Return a table as ECSV, with the versions and the options in its header."""
    stamped, text = table.copy(), io.StringIO()
    stamped.meta.update(vip_amat=__version__, format_version=FORMAT_VERSION, options=options)
    stamped.write(text, format="ascii.ecsv")
    return text.getvalue().encode("utf-8", "backslashreplace")


def write_files(folder: str | os.PathLike[str], files: dict[str, bytes], overwrite: bool) -> None:
    """Write files that are already rendered, so that an error cannot leave half a result."""
    path = check_new_files(folder, files, overwrite)
    for name, content in files.items():
        with atomic_file(path / name) as stream:
            stream.write(content)


def _maps_bytes(detection: Any) -> bytes:
    primary = fits.PrimaryHDU(detection.map)
    # FITS takes ASCII only, and gives quotes and ampersands a meaning in long strings.
    options = json.dumps(detection.options).replace("'", r"\u0027").replace("&", r"\u0026")
    primary.header.update(
        EXTNAME="SIGNIFICANCE",
        BUNIT="sigma",
        THRESH=(detection.threshold, "detection threshold, in sigmas"),
        CREATOR="vip_amat",
        VERSION=(__version__, "version of vip_amat"),
        FORMAT=(FORMAT_VERSION, "version of this file format"),
        LONGSTRN="OGIP 1.0",
        OPTIONS=options,
    )
    layers = [fits.ImageHDU(np.asarray(f, float), name=n) for n, f in detection.frames.items()]
    stream = io.BytesIO()
    fits.HDUList([primary, *layers]).writeto(stream)
    return stream.getvalue()


def save_detection(detection: Any, folder: str | os.PathLike[str], overwrite: bool) -> None:
    files = {
        _MAPS: _maps_bytes(detection),
        _CANDIDATES: table_bytes(detection.candidates, detection.options),
        _OVERVIEW: png_bytes(detection.figure()),
    }
    write_files(folder, files, overwrite)


def read_detection(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of a saved `Detection`."""
    path = Path(folder).expanduser()
    read_container(path / _MAPS)  # for its errors
    with fits.open(path / _MAPS) as hdus:
        header = hdus[0].header
        if header.get("CREATOR") != "vip_amat" or header.get("FORMAT") != FORMAT_VERSION:
            raise ValueError(
                f"{path / _MAPS} has format version {header.get('FORMAT')}, and this release of "
                f"vip_amat reads version {FORMAT_VERSION}"
            )
        frames = {hdu.name.lower(): hdu.data.astype(float) for hdu in hdus}
    lines = (path / _CANDIDATES).read_text("utf-8").split("\n")
    return {
        "map": frames.pop("significance"),
        "threshold": header["THRESH"],
        "candidates": Table.read(lines, format="ascii.ecsv"),
        "options": json.loads(header["OPTIONS"]),
        "frames": frames,
    }
