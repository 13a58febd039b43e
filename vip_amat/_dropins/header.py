"""Options in the form of a FITS header, which is how VIP keeps a session's, and back."""

import ast
import warnings
from copy import copy
from enum import Enum
from typing import Any

import numpy as np

#: Marks an option that is kept as Python text.
_SUFFIX = "_text"
#: Stands for a frame or a function, which no header can hold.
_NOT_SAVED = "not saved"


class _Text(str):
    """Text that remembers its value, until it is written to a file."""

    value: Any


def _literal(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(_literal(item) for item in value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def for_header(options: dict[str, Any]) -> dict[str, Any]:
    """Keep numbers and strings as they are, and everything else as text."""
    kept: dict[str, Any] = {}
    for name, value in sorted(options.items()):
        value = value.value if isinstance(value, Enum) else value
        if isinstance(value, str) or (np.isscalar(value) and value != np.inf):
            kept[name] = value
            continue
        if callable(value) or (name == "pixels" and value is not None):
            text = _Text(_NOT_SAVED)
        elif (
            isinstance(value, np.ndarray) and value.ndim == 1
        ):  # a list of ranks means another thing
            text = _Text(tuple(_literal(value)))
        else:
            text = _Text(str(_literal(value)).replace("inf", "1e999"))
        text.value, kept[name + _SUFFIX] = copy(value), text
    return kept


def from_header(parameters: dict[str, Any]) -> dict[str, Any]:
    """Invert `for_header`. An option that a file has lost is left out, with a warning."""
    options = {}
    for key, stored in parameters.items():
        name = key.removesuffix(_SUFFIX)
        if name == key:
            options[name] = stored
        elif isinstance(stored, _Text):
            options[name] = copy(stored.value)
        else:
            try:
                options[name] = ast.literal_eval(stored)
            except (ValueError, SyntaxError):
                warnings.warn(
                    f"the file does not hold this session's {name}; set it again", stacklevel=3
                )
    return options
