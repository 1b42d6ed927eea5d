"""The ways to push episodes along: in a compiled loop, as one batch, or through the wrappers."""

import functools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from nsb_gym.agents.agent import Act, Agent
from nsb_gym.agents.arena import Arena
from nsb_gym.agents.built_in import compiled_loop
from nsb_gym.agents.policy import actor_for
from nsb_gym.envs.batch import Batch
from nsb_gym.envs.env import SchedulingEnv
from nsb_gym.envs.task import Task
from nsb_gym.envs.vector import SchedulingVectorEnv
from nsb_gym.errors import InputError
from nsb_gym.evaluation.track import STRETCH_ENTRIES, Tap, Track, Watch
from nsb_gym.limits import MAX_SLOTS
from nsb_gym.policies.catalogue import Rule
from nsb_gym.text import shown

# Python gets control about this often, to report progress and to answer Ctrl-C.
STRETCH_SECONDS = 0.05
# A model acts for this many seeds at once, or for fewer on a large network.
BATCH_SEEDS, BATCH_LINKS = 128, 2**16
STEPS_BETWEEN_REPORTS = 128

Progress = Callable[[float], None]
Start = tuple[Task, int]  # an episode's task and seed


def drive_all(
    agents: Mapping[str, Agent],
    arena: Arena,
    seeds: Sequence[int],
    slots: int | None,
    watch: Watch,
    progress: Progress | None,
) -> tuple[dict[str, list[Track]], list[str]]:
    """Run each agent from the same state of the wrappers. Also return why the terms may differ."""
    tracks: dict[str, list[Track]] = {}
    doubts = arena.doubts(agents)

    def report(share: float) -> None:
        if progress is not None:
            progress((len(tracks) + share) / len(agents))

    for name, agent in agents.items():
        with arena.rewinding():
            tracks[name] = drive(agent, arena, seeds, slots, watch, report)
        if len({track.episode.seed for track in tracks[name]}) < len(seeds):
            raise InputError(
                "a wrapper's reset gives several runs the same seed, which would make the "
                "intervals too narrow; let it pass the seed on"
            )
        doubts += _check_traffic(tracks, next(iter(tracks)), name)
    return tracks, doubts


def _check_traffic(tracks: Mapping[str, list[Track]], one: str, other: str) -> list[str]:
    """Other rates make a comparison wrong. Other draws at the same rates only unpair it."""
    pairs = list(zip(tracks[one], tracks[other], strict=True))
    advice = "A wrapper or a function of yours must take its randomness from the seed, or its rng"
    if not all(np.array_equal(a.episode.task.rate, b.episode.task.rate) for a, b in pairs):
        raise InputError(
            f"{shown(one)} and {shown(other)} met different arrival rates on the same seed, as a "
            "wrapper's reset changes them from call to call; compare at one load at a time"
        )
    if any(a.traffic != b.traffic for a, b in pairs):
        return [f'"{one}" and "{other}" met different packets or channels. {advice}.']
    return []


def drive(
    agent: Agent,
    arena: Arena,
    seeds: Sequence[int],
    slots: int | None,
    watch: Watch,
    progress: Progress | None = None,
) -> list[Track]:
    """Run an episode for each seed, by the quickest way that gives what the wrappers would."""
    task = arena.task
    if (slots, watch.itemised) != (task.horizon, task.itemised):
        task = replace(task, horizon=slots, itemised=watch.itemised)
    tracks: list[Track] = []

    def report(count: int, share: float) -> None:
        if progress is not None:
            progress((len(tracks) + count * share) / len(seeds))

    # A function may read its environment, so it gets the real one. A model needs only the views.
    translated = any(layer.translates for layer in arena.layers)
    wrapped = arena.binding(agent) or (arena.shows(agent) and (translated or not agent.batched))
    size = 1
    if agent.batched and not wrapped:
        size = max(min(BATCH_SEEDS, BATCH_LINKS // task.network.n_links), 1)
    with nullcontext() if arena.is_single else arena.rewinding():
        for first in range(0, len(seeds), size):
            part = seeds[first : first + size]
            tell = functools.partial(report, len(part))
            if wrapped:
                tracks.append(_through_wrappers(agent, arena, task, part[0], watch, tell))
                continue
            own = task.with_modes(*agent.modes) if agent.modes else task
            starts = [_start(arena, task, own, seed) for seed in part]
            if agent.rule is not None:
                tracks.append(_compiled(agent.rule, starts[0], watch, tell))
            elif len(starts) > 1:
                tracks += _batched(agent, starts, watch, tell)
            else:
                tracks.append(_alone(agent, arena, starts[0], watch, tell))
    report(0, 0)
    return tracks


def _start(arena: Arena, task: Task, own: Task, seed: int) -> Start:
    """How the wrappers would start an episode of `task`, in the modes of `own`."""
    if not any(layer.resets for layer in arena.layers):
        return own, seed
    with arena.lent(task, seed, Tap(arena.env.unwrapped, seed, Watch(_unwatched))) as chain:
        chain[0].reset(seed=seed)
        episode = arena.env.unwrapped._batch.episode()
    task = replace(episode.task, backlog=episode.packets)
    return task.with_modes(own.action, own.observation), episode.seed


def _unwatched(batch: Batch, row: int) -> Any:
    return iter(())


def _compiled(rule: Rule, start: Start, watch: Watch, report: Progress) -> Track:
    """In stretches that are long enough to be cheap, and short enough to stop."""
    batch = Batch(start[0])
    batch.reset(seeds=[start[1]])
    run, track = compiled_loop(rule, batch), Track(watch, batch)
    most = max(STRETCH_ENTRIES // batch.rows.blocks.shape[1], 1)
    stretch, longest = 1, most if batch.scripted else MAX_SLOTS
    while track.wanted is not None:
        history, began = track.wanted[:stretch], time.perf_counter()
        run(history)
        affordable = len(history) * STRETCH_SECONDS / (time.perf_counter() - began + 1e-9)
        stretch = max(min(int(affordable), 8 * stretch, longest), 1)
        track.catch_up(filled=True)
        report(track.share)
    return track


def _batched(agent: Agent, starts: list[Start], watch: Watch, report: Progress) -> list[Track]:
    tasks, seeds = zip(*starts, strict=True)
    with closing(SchedulingVectorEnv(len(starts), tasks[0], threads=1)) as env:
        env._batch.upcoming[:] = tasks
        observations, _ = env.reset(seed=seeds)
        tracks = [Track(watch, env._batch, row) for row in range(len(starts))]
        act = agent.start(env, seeds[0])
        for _ in _while_running(tracks, report):
            observations = env.step(act(observations))[0]
            for track in tracks:
                track.catch_up()
    return tracks


def _alone(agent: Agent, arena: Arena, start: Start, watch: Watch, report: Progress) -> Track:
    """In an environment of its own."""
    env, seed = SchedulingEnv(start[0]), start[1]
    tap = Tap(env, seed, watch)
    with arena.seeding(env, seed):
        observation, _ = tap.reset()
        return _stepped(agent.start(env, seed), observation, tap, tap, report)


def _through_wrappers(
    agent: Agent, arena: Arena, task: Task, seed: int, watch: Watch, report: Progress
) -> Track:
    inner = arena.env.unwrapped
    tap = Tap(inner, seed, watch)
    with arena.lent(task, seed, tap) as chain:
        observation, _ = chain[0].reset(seed=seed)
        if arena.shows(agent):
            act = agent.start(inner if chain[0] is tap else chain[0], seed)
            return _stepped(act, observation, chain[0], tap, report)
        # It reads the true state, and acts from the first wrapper that takes the plain actions.
        entry = next(env for env in chain if env.action_space == inner.action_space)
        episode, state = inner._batch.episode(), inner._batch.state()
        exact = episode.task.with_modes(task.action, "state")
        actor, block = actor_for(agent, exact, episode.seed), inner._batch.rows.blocks[0]

        def act_on_state(_: Any) -> Any:
            return actor(exact.observer.one(block.copy(), None, int(state.totals["slot"])))

        return _stepped(act_on_state, None, entry, tap, report)


def _stepped(act: Act, observation: Any, env: Any, tap: Tap, report: Progress) -> Track:
    """A run has its own length, so it goes on where a wrapper says that the episode has ended."""
    track, batch = tap.track, env.unwrapped._batch
    if track is None:
        raise InputError("a wrapper's reset does not call self.env.reset")
    for _ in _while_running([track], report):
        observation = env.step(act(observation))[0]
        if track.wanted is not None and batch.episodes[0] is not track.episode:
            raise InputError("a wrapper reset the environment in the middle of a run")
        track.catch_up()
    return track


def _while_running(tracks: list[Track], report: Progress) -> Iterator[None]:
    running, steps = list(tracks), 0
    while running:
        if running[-1].wanted is None:
            running.pop()
            continue
        yield
        steps += 1
        if steps % STEPS_BETWEEN_REPORTS == 0:
            report(sum(track.share for track in tracks) / len(tracks))
