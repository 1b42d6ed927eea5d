"""Links that are off or blocked, and conflict graphs, as text and as pixels."""

import re

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nsb_gym import Channel, InputError
from nsb_gym.drawing import marks, matrix

ZOOM = 640 / marks.PANEL_WIDTH
LEGEND = round(marks.PANEL_HEIGHT * ZOOM)
ROW = nx.path_graph(6)
nx.set_node_attributes(ROW, {node: (node, 0) for node in ROW}, "pos")


def make(mode, **arguments):
    env = gym.make("NSB/Evacuation-v0", render_mode=mode, **{"backlog": 5} | arguments)
    env.reset(seed=0)
    return env


def columns(pixels, colour):
    return np.nonzero((pixels == colour).all(axis=2))[1]


def view_of(env):
    env.render()
    return env.unwrapped._renderer._painter._view


@pytest.mark.parametrize("task", [{"interference": "two-hop"}, {"conflicts": "petersen"}], ids=str)
def test_text_marks_each_link_by_the_definitions(task):
    env = make("ansi", channel="on-off:0.6", **task)
    network, graph = env.unwrapped.network, nx.Graph(env.unwrapped.conflicts.tolist())
    name = "link {}:".format if "conflicts" in task else network.link_label
    rng, served_then_off = np.random.default_rng(0), 0
    for _ in range(12):
        observation, *_, info = env.step(rng.random(network.n_links) < 0.3)
        active, off = info["schedule"] > 0, observation["channel"] == 0
        blocked = [active[list(graph[link])].any() for link in range(network.n_links)]
        expected = np.select([active, off, blocked], ["*", "~", "x"], " ").tolist()
        text = env.render()
        found = {link: mark for mark, link in re.findall(r"(.) (\d+-\d+|link \d+:) +\d", text)}
        assert found == {name(link): mark for link, mark in enumerate(expected)}
        assert f"active one: {expected.count('x')}\n" in text
        assert f"are off: {expected.count('~')}\n" in text
        critical = np.flatnonzero(observation["workload"] == observation["workload"].max())
        assert f"critical groups: {', '.join(map(str, critical[:12]))}" in text
        served_then_off += (active & off).sum()
    assert served_then_off


@pytest.mark.parametrize(
    ("task", "words"),
    [
        ({}, "heavy"),
        ({"channel": "uniform:1,3"}, "heavy"),
        ({"channel": Channel([0, 2], probabilities=[0, 1])}, "heavy"),
        ({"channel": np.ones((9, 24), int)}, "heavy"),
        ({"channel": 1 - np.eye(24, dtype=int)}, "off heavy"),
        ({"channel": lambda rng, slot: rng.integers(2, size=24)}, "off heavy"),
        ({"interference": "two-hop"}, "blocked"),
        ({"conflicts": "cycle:5", "channel": "markov:0.5,4"}, "blocked off"),
        ({"conflicts": nx.empty_graph(3)}, ""),
        ({"conflicts": nx.empty_graph(1), "channel": "on-off:0.5"}, "off"),
    ],
)
def test_the_legend_lists_only_what_can_occur(task, words):
    legend, text = make("rgb_array", **task).render()[LEGEND:], make("ansi", **task).render()
    colours = {"blocked": marks.PINK, "off": marks.ORANGE, "heavy": marks.YELLOW}
    assert [word for word in colours if columns(legend, colours[word]).size] == words.split()
    phrases = {"blocked": "x marks", "off": "~ marks", "heavy": "heavy nodes"}
    assert [word for word in phrases if phrases[word] in text] == words.split()


def test_a_diagram_marks_the_right_links_and_no_node():
    """The first link is served and then off, the next two are blocked, and the last is off."""
    env = make(
        "rgb_array", topology=ROW, interference="two-hop", channel=[[1] * 5, [0, 1, 1, 1, 0]]
    )
    env.step([1, 0, 0, 0, 0])
    drawing, nodes = env.render()[:LEGEND], np.linspace(35, 605, 6)
    for colour, links in ((marks.SKY, {0}), (marks.PINK, {1, 2}), (marks.ORANGE, {4})):
        assert set(np.searchsorted(nodes, columns(drawing, colour)) - 1) == links
    assert not columns(drawing, marks.VERMILION).size


def test_a_conflict_graph_has_a_vertex_for_each_link():
    env = make("rgb_array", conflicts=ROW, channel=[[1] * 6, [1, 0, 1, 1, 1, 0]])
    env.step([0, 1, 0, 0, 0, 0])
    drawing = env.render()[:LEGEND]
    for colour, links in ((marks.SKY, {1}), (marks.PINK, {0, 2}), (marks.ORANGE, {5})):
        assert set(np.round((columns(drawing, colour) - 35) / 114)) == links


@pytest.mark.parametrize("graph", ["geometric:60", "star:40", nx.empty_graph(2)], ids=str)
def test_no_vertex_hides_another(graph):
    view = view_of(make("rgb_array", conflicts=graph))
    assert pdist(view._points).min() > 2 * view._radius


def test_a_huge_conflict_graph_is_refused_with_advice():
    with pytest.raises(InputError, match=r"50,000 conflicts, found 20,001 and 20,001.*ansi"):
        make("rgb_array", conflicts="cycle:20001", solver="greedy").render()


def test_a_matrix_has_the_statuses_below_its_diagonal():
    env = make(
        "rgb_array",
        topology=nx.complete_bipartite_graph(30, 30),
        interference=[(0, 899)],
        solver="greedy",
        channel="on-off:0.8",
    )
    observation, *_, info = env.step(np.arange(900) == 0)
    assert info["schedule"][0]
    offsets = (np.arange(60) + 0.5) * matrix.SIDE / 60
    rows, across = (((start + offsets) * ZOOM).astype(int) for start in (matrix.TOP, matrix.LEFT))
    first, second = env.unwrapped.network.links[1:].T
    cells, off = env.render()[rows[second], across[first]], observation["channel"][1:] == 0
    blocked = (first == 0) | (second == 30) | (np.arange(1, 900) == 899)
    assert np.array_equal((cells == marks.ORANGE).all(axis=1), off)
    assert np.array_equal((cells == marks.PINK).all(axis=1), blocked & ~off)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_a_vector_environment_shows_each_row_as_a_single_one_would(mode):
    task = {"conflicts": "petersen", "channel": "on-off:0.5", "backlog": 5}
    vector, single = (
        gym.make_vec("NSB/Evacuation-v0", 2, render_mode=mode, **task),
        make(mode, **task),
    )
    vector.reset(seed=0)
    vector.step(np.ones((2, 10)))
    for seed, frame in enumerate(vector.render()):
        single.reset(seed=seed)
        single.step(np.ones(10))
        assert np.array_equal(frame, single.render())
