"""What a Gymnasium wrapper can change.

A built-in policy may pass a wrapper by only if that cannot alter what happens in the network. A
trial run could miss a wrapper that acts late, so this is read from its code. Any doubt counts
against the wrapper, which costs time and never a wrong figure.
"""

import ast
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import wrappers

# The libraries' wrappers that keep records or change rewards, and those that change observations.
_BYSTANDERS = (
    "gymnasium.wrappers.common",
    "gymnasium.wrappers.rendering",
    "gymnasium.wrappers.stateful_reward",
    "gymnasium.wrappers.transform_reward",
    "nsb_gym.wrappers",
    "stable_baselines3.common.monitor",
)
_VIEWS = (
    gym.ObservationWrapper,
    wrappers.DelayObservation,
    wrappers.FrameStackObservation,
    wrappers.TimeAwareObservation,
)
# These only write the same actions in another way.
_RECODING = (wrappers.ClipAction, wrappers.RescaleAction)
# All the ways to change an environment.
_CONTROLS = {"step", "reset", "configure", "_batch"}


class Layer(NamedTuple):
    wrapper: gym.Wrapper[Any, Any, Any, Any]
    steps: bool  # it may change what a step does in the network
    resets: bool  # or how an episode starts
    translates: bool  # or what a policy sees, or how it writes an action

    @property
    def name(self) -> str:
        return type(self.wrapper).__name__

    @property
    def matters(self) -> bool:
        return self.steps or self.resets or self.translates

    @property
    def is_view(self) -> bool:
        """Whether it is known to change observations."""
        return isinstance(self.wrapper, _VIEWS)


def layers_of(env: gym.Env[Any, Any]) -> list[Layer]:
    """The wrappers of an environment, outermost first."""
    layers = []
    while isinstance(env, gym.Wrapper):
        steps, resets, translates = _reach(type(env))  # type: ignore[arg-type]
        if {"step", "reset"} & vars(env).keys():
            steps = resets = True
        layers.append(Layer(env, steps, resets, translates or "action_masks" in dir(env)))
        env = env.env
    return layers


@functools.lru_cache(maxsize=256)
def _reach(kind: type) -> tuple[bool, bool, bool]:
    if kind in _RECODING:
        return False, False, True
    known = (*gym.RewardWrapper.__mro__, *_VIEWS)
    methods = [
        (name, method)
        for base in kind.__mro__
        if base not in known and base.__module__ not in _BYSTANDERS
        for name, method in vars(base).items()
        if inspect.isfunction(method) and name != "__init__"
    ]
    steps = resets = False
    for name, method in methods:
        used = _controls_used(method, name)
        resets |= bool(used)
        steps |= bool(used - {"reset", "configure"} if name == "reset" else used)
    return steps, resets, issubclass(kind, _VIEWS) or any(n in _CONTROLS for n, _ in methods)


def _controls_used(method: Callable[..., Any], name: str) -> set[str]:
    """The controls that a method may touch, besides passing its own call on unchanged."""
    try:
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(method.__code__))).body[0]
    except (OSError, SyntaxError):
        tree = None
    if not isinstance(tree, ast.FunctionDef):
        return _CONTROLS & {name, *method.__code__.co_names}
    forwarding = _forwarding_call(tree, name)
    used = {name} & _CONTROLS if forwarding is None else set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node is not forwarding:
            used |= {node.attr} & _CONTROLS
        elif isinstance(node, ast.Call):
            given = map(ast.unparse, [*node.args, *(keyword.value for keyword in node.keywords)])
            if {"self", "self.env", "self.unwrapped", "self.env.unwrapped"} & set(given):
                return _CONTROLS
    return used


def _forwarding_call(tree: ast.FunctionDef, name: str) -> ast.expr | None:
    """The `self.env.step` or `super().step` that always runs, with the arguments as they came."""
    parameters = [node.arg for node in ast.walk(tree.args) if isinstance(node, ast.arg)]
    parameters = [parameter for parameter in parameters if parameter != "self"]
    for statement in tree.body:
        call = getattr(statement, "value", None)
        if isinstance(call, ast.Call) and ast.unparse(call.func) in (
            f"self.env.{name}",
            f"super().{name}",
        ):
            given = [ast.unparse(part).lstrip("*") for part in (*call.args, *call.keywords)]
            plain = sorted(text.partition("=")[0] for text in given) == sorted(parameters)
            return call.func if plain and all(len(set(t.split("="))) == 1 for t in given) else None
        for node in ast.walk(statement):
            if isinstance(node, ast.Return) or getattr(node, "id", None) in parameters:
                return None
    return None
