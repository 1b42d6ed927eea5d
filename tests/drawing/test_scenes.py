"""What a frame claims, and its form as text."""

import re

import gymnasium as gym
import numpy as np
import pytest

import nsb_gym
from nsb_gym.drawing.ansi import MAX_LISTED_LINKS
from nsb_gym.drawing.scene import CRITICAL, HEAVY, ORDINARY, group_ranks
from nsb_gym.limits import MAX_PACKETS


def text_env(topology, **arguments):
    env = gym.make("NSB/Evacuation-v0", topology=topology, render_mode="ansi", **arguments)
    env.reset(seed=0)
    return env


def listed(text):
    cells = re.findall(r"([* ]) (\d+-\d+) +(\d+)", text)
    return {name: (int(packets), mark == "*") for mark, name, packets in cells}


@pytest.mark.parametrize("size", [2, 3, 7, 16, 20_000])
@pytest.mark.parametrize("peak", [1, 6, 7, 8, 100, MAX_PACKETS - 1, MAX_PACKETS])
def test_ranks_follow_the_definitions_in_exact_integers(size, peak):
    edge = (size - 1) * peak // size
    for workload in {0, max(edge - 1, 0), edge, edge + 1, peak - 1, peak}:
        heavy = size * workload >= (size - 1) * peak
        expected = CRITICAL if workload == peak else HEAVY if heavy else ORDINARY
        assert group_ranks(np.full(size, workload), peak)[0] == expected


def test_an_empty_network_has_no_critical_node():
    assert "critical nodes: none\nother heavy nodes: none" in text_env("grid", backlog=0).render()


def test_text_of_a_small_network():
    env = text_env([("a", "b"), ("b", "c"), ("c", "d")], backlog=[9, 1, 6])
    env.step([1, 0, 0])
    assert env.render().splitlines()[0].endswith("slot 1, 15 packets, largest workload 9")
    assert env.render().splitlines()[1:] == [
        "critical nodes: b",
        "other heavy nodes: a, c",
        "packets on each link (* marks the active links: 1)",
        "* a-b 8 ########     b-c 1 #            c-d 6 ######",
    ]


def test_text_agrees_with_the_observation():
    env = gym.make("NSB/Throughput-v0", topology="mesh", render_mode="ansi")
    observation, _ = env.reset(seed=0)
    policy, network = nsb_gym.make_policy("nsb", env, seed=0), env.unwrapped.network
    for _ in range(20):
        observation, *_, info = env.step(policy(observation))
        assert listed(env.render()) == {
            network.link_label(link): (observation["queues"][link], info["schedule"][link])
            for link in range(network.n_links)
        }


def test_an_open_sequential_slot_shows_the_links_so_far():
    env = text_env("grid", action="sequential")
    env.step(0)
    assert [name for name, (_, active) in listed(env.render()).items() if active] == ["0-1"]


def test_a_large_network_lists_active_links_and_the_longest_queues():
    env = text_env("cycle:1000", backlog=np.arange(2, 1002))
    env.step(np.arange(1000) == 0)
    links = listed(env.render())
    assert len(links) == MAX_LISTED_LINKS
    assert links.pop("0-1") == (1, True)
    assert min(packets for packets, _ in links.values()) == 1002 - len(links)
    assert "904 more links" in env.render()


def test_labels_stay_text():
    text = text_env([("$x$", "[bold]"), ("Zürich", "\x1b[2J\n")]).render()
    assert "$x$-[bold]" in text
    assert r"Zürich-\x1b[2J\n" in text
    assert "\x1b" not in text
