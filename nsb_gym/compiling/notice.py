"""Telling the user why a start is slow."""

import functools
import logging
import multiprocessing
import sys

import numba

NOTEBOOKS = ("ipykernel", "marimo")

log = logging.getLogger(__name__)


def announce(name: str) -> None:
    log.info("compiling %s", name)
    if _is_watched():
        _explain()


def warn_of_numba(reason: str) -> None:
    log.warning(
        "nsb-gym does not fit numba %s (%s), so it uses plain numba, which is slower. Upgrade "
        "nsb-gym, or install an earlier numba.",
        numba.__version__,
        reason,
    )


def _is_watched() -> bool:
    """Whether a person reads standard error. Workers leave the telling to their parent."""
    stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # under a progress bar
    if multiprocessing.parent_process() is not None:
        return False
    try:
        return type(stream).__module__.partition(".")[0] in NOTEBOOKS or stream.isatty()
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


@functools.cache
def _explain() -> None:
    message = "nsb-gym is compiling, which takes some seconds. Later runs load from a cache."
    print(message, file=sys.stderr, flush=True)
