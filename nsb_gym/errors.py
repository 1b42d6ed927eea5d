"""The package's error types, and the wording that their messages share."""

import difflib
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """An argument, action or file is unusable. The call that raised it changed nothing."""


class ArgumentError(InputError, TypeError):
    """An unknown keyword. Libraries that try one out look for Python's own error and words."""


class UnsupportedError(InputError):
    """A bound, policy, model or picture is not right for some feature of the problem."""


def unknown_name(
    kind: str, name: object, known: Collection[str], offered: Collection[str] = ()
) -> InputError:
    """Build the error for a name outside `known`, with the closest match if there is one.

    If there is none, it lists `offered`, or else all of `known`.
    """
    spelled = {one.lower(): one for one in known}
    advice = f"choose from {', '.join(offered or known)}"
    for close in difflib.get_close_matches(str(name).lower(), spelled, n=1):
        advice = f'did you mean "{spelled[close]}"?'
    return InputError(f'unknown {kind} "{name}"; {advice}')


def one_of(kind: str, name: object, known: Collection[str]) -> str:
    """Return `name` if it is in `known`, and raise `unknown_name` otherwise."""
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)
    return name


def check_keywords(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            error = unknown_name("argument", name, known)
            raise ArgumentError(f"{error} (got an unexpected keyword argument {name!r})")
