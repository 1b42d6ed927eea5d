"""The environments of a native batch, asked one by one as if each were a `SchedulingEnv`."""

import inspect
from collections.abc import Sequence
from typing import Any, NoReturn

from nsb_gym.envs.view import FIXED, TaskView, refuse_setting
from nsb_gym.errors import InputError

METHODS = ("action_masks", "configure", "get_wrapper_attr", "render")


class Members(TaskView):
    """Gives a batch the `call`, `get_attr` and `set_attr` of Gymnasium's vector environments."""

    num_envs: int

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Each environment's attribute `name`, or what its method of that name returns.

        The methods are `action_masks`, `configure`, `get_wrapper_attr` and `render`.
        """
        rows = range(self.num_envs)
        if name in METHODS:
            return tuple(self._call_rows(rows, name, *arguments, **keywords))
        return tuple(self._attribute(name, row) for row in rows)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call(name)`, as in Gymnasium."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> NoReturn:
        """Refuse, as no attribute would change an environment. `configure` does."""
        if name in FIXED:
            refuse_setting(name)
        raise InputError(
            f'setting "{name}" would not change the environments; call '
            "configure(load=..., rate=..., backlog=...)"
        )

    def _call_rows(
        self, rows: Sequence[int], name: str, *arguments: Any, **keywords: Any
    ) -> list[Any]:
        if name not in METHODS:
            raise AttributeError(
                f'the environments of a native batch have no method "{name}"; they have '
                + ", ".join(METHODS)
            )
        if name == "get_wrapper_attr":
            return [self._attribute(*arguments, row=row) for row in rows]  # type: ignore[misc]
        if name == "configure":
            self._configure_rows(rows, *arguments, **keywords)
            return [None] * len(rows)
        results = getattr(self, name)(*arguments, **keywords)
        return [None if results is None else results[row] for row in rows]

    def _configure_rows(
        self, rows: Sequence[int], *, load: Any = None, rate: Any = None, backlog: Any = None
    ) -> None:
        with self._lock:
            self._batch.configure(rows, rate, load, backlog)

    def _attribute(self, name: str, row: int) -> Any:
        if name in METHODS:
            return lambda *given, **named: self._call_rows([row], name, *given, **named)[0]
        if name == "rate":
            return self._batch.task(row).rate.copy()
        if name in ("action_space", "observation_space"):
            return getattr(self, f"single_{name}")
        is_shared = hasattr(self, name) and not name.startswith("np_random")
        if not is_shared or inspect.ismethod(getattr(self, name)):
            raise AttributeError(f'the environments of a native batch have no attribute "{name}"')
        return getattr(self, name)
