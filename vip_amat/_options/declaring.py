"""How an option is declared, and how a function's signature comes from the declarations."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, ParamSpec, Self, TypeVar

from .quantities import plain_arguments

Parameters = ParamSpec("Parameters")
Declared = TypeVar("Declared")
Result = TypeVar("Result")


class Kind(Enum):
    """What an option's value is. The command and a survey each know how to read every kind."""

    TEXT = auto()
    #: One of the flag's `choices`, in either case.
    WORD = auto()
    FILE = auto()
    #: A cube's file, or a folder or pattern of frames.
    FRAMES = auto()
    #: A folder that the run writes to.
    FOLDER = auto()
    INTEGER = auto()
    COUNT = auto()
    POSITIVE = auto()
    FROM_ZERO = auto()
    #: A positive number, or one for each channel.
    NUMBERS = auto()
    NUMBERS_OR_FILE = auto()
    #: A positive number, which a survey's table may also give as a file.
    POSITIVE_OR_FILE = auto()
    #: X and Y, or "auto".
    POSITION = auto()
    #: A number from 0, or "mean".
    BAND = auto()
    #: An integer, or "soft".
    RANK = auto()
    #: Any number.
    NUMBER = auto()
    #: A positive number, "auto" or "none".
    LEVEL = auto()
    #: Yes or no.
    SWITCH = auto()


@dataclass(frozen=True, kw_only=True)
class Flag:
    """What makes an option a flag of the command, and a column of a survey's table."""

    kind: Kind
    help: str
    metavar: str | tuple[str, ...] | None = None
    choices: tuple[Any, ...] | None = None
    #: The heading that it has in --help, if it describes the sequence.
    group: str | None = None
    #: Whether it can change a result, and so is saved with one.
    recorded: bool = True

    def spelt(self, word: str) -> str:
        """Return the choice that `word` is, in either case; or else `word`."""
        return next((c for c in self.choices or () if c.lower() == word.lower()), word)


def flag(default: Any, kind: Kind, help: str, **details: Any) -> Any:
    """Declare a field of an `Options` that is also a flag and a column."""
    return field(default=default, metadata={Flag: Flag(kind=kind, help=help, **details)})


@dataclass(frozen=True)
class Options:
    """The base of the frozen dataclasses that hold a call's arguments."""

    def plain(self) -> Self:
        """Return the options with astropy's quantities as numbers."""
        return type(self)(**plain_arguments(vars(self)))

    @classmethod
    def flags(cls) -> dict[str, Flag]:
        return {f.name: f.metadata[Flag] for f in fields(cls) if Flag in f.metadata}

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Take the entries that are fields, and ignore the rest."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    @classmethod
    def flagged_in(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries that are flags and have a value."""
        return {name: values[name] for name in cls.flags() if values.get(name) is not None}


def arguments_of(
    declared: Callable[Parameters, Declared],
) -> Callable[[Callable[[Declared], Result]], Callable[Parameters, Result]]:
    """Give a function of one `Options` the fields of that class as its own arguments."""

    def decorate(function: Callable[[Declared], Result]) -> Callable[Parameters, Result]:
        returns = inspect.signature(function).return_annotation
        signature = inspect.signature(declared).replace(return_annotation=returns)

        @functools.wraps(function)
        def public(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            options: Any = declared(*args, **kwargs)
            return function(options.plain())

        public.__signature__ = signature  # type: ignore[attr-defined]
        return public

    return decorate


def takes_quantities(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Turn astropy's quantities into numbers, for a function that has no `Options`."""

    @functools.wraps(function)
    def public(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        call = inspect.signature(function).bind(*args, **kwargs)
        call.arguments.update(plain_arguments(call.arguments))
        return function(*call.args, **call.kwargs)

    return public
