"""The package's error type, and the wording that its messages share."""

import difflib
from collections.abc import Collection


class InputError(ValueError):
    """An argument, action or file is unusable. The call that raised it changed nothing."""


def unknown_name(kind: str, name: object, known: Collection[str]) -> InputError:
    """Build the error for a name outside `known`, with the closest match if there is one."""
    close = difflib.get_close_matches(str(name).lower(), list(known), n=1)
    advice = f'did you mean "{close[0]}"?' if close else f"choose from {', '.join(known)}"
    return InputError(f'unknown {kind} "{name}"; {advice}')


def one_of(kind: str, name: object, known: Collection[str]) -> str:
    """Return `name` if it is in `known`, and raise `unknown_name` otherwise."""
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)
    return name
