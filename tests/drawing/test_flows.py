"""Pictures of flows, directed links, failures, full queues and rates."""

import re

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from PIL import Image

from nsb_gym import Network
from nsb_gym.drawing import marks, matrix
from nsb_gym.drawing.canvas import Canvas
from nsb_gym.render import save_gif
from nsb_gym.render.still import save_png

ROW = Network("abcd", [(0, 1), (1, 2), (2, 3)], positions=[(x, 0) for x in range(4)])
TWO_WAY = Network("ab", [(0, 1), (1, 0)], positions=[(0, 0), (1, 0)], directed=True)
FLOWS = [(0, 15), (3, 12), (13, 7), (8, 15)]
IMPAIRED = {"interference": "two-hop", "success": 0.6, "buffer": 3, "channel": "uniform:0,3"}


def make(mode="rgb_array", name="Evacuation", **arguments):
    env = gym.make(f"NSB/{name}-v0", render_mode=mode, **arguments)
    env.reset(seed=0)
    return env


def pixels(frame, colour):
    """The x and y of this colour, between the heading and the tallest legend."""
    return np.argwhere((frame[70:600] == colour).all(axis=2))[:, ::-1] + (0, 70)


def spy(monkeypatch, owner, name):
    """The arguments, after the canvas, of each call."""
    calls, draw = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a[1:]) or draw(*a, **k))
    return calls


def test_packets_are_drawn_where_they_wait_in_their_destinations_colour():
    env = make(topology=ROW, flows=[("a", "d"), ("c", "a")], routing="free", backlog=[1, 5])
    to_d, to_a = (pixels(env.render(), colour)[:, 0] for colour in marks.DESTINATIONS[:2])
    nodes = np.linspace(66, 574, 4)
    assert set(np.abs(to_d[:, None] - nodes).argmin(axis=1)) == {0, 3}
    assert set(np.abs(to_a[:, None] - nodes).argmin(axis=1)) == {0, 2}
    assert np.sum(to_a > 320) > 1.5 * np.sum(to_d < 320)


def test_a_route_runs_over_its_own_links_and_keeps_right():
    frame = make(topology=ROW, flows=[("a", "c"), ("d", "b")], backlog=0).render()
    east, west = (pixels(frame, colour) for colour in marks.DESTINATIONS[:2])
    for route, columns in ((east, [150, 320]), (west, [320, 490])):
        assert [x for x in (150, 320, 490) if x in route[:, 0]] == columns
    assert east[east[:, 0] == 320, 1].min() > west[west[:, 0] == 320, 1].max()


@pytest.mark.parametrize(("flow", "eastwards", "text"), [("bc", 1, "* b>c"), ("cb", -1, "* c>b")])
def test_an_active_link_points_the_way_that_it_sent(flow, eastwards, text, monkeypatch):
    task = {"topology": ROW, "flows": [tuple(flow)], "routing": "free", "backlog": 2}
    picture, ansi = make(**task), make("ansi", **task)
    for env in (picture, ansi):
        env.step([0, 1, 0])
    heads = spy(monkeypatch, marks, "draw_arrowhead")
    picture.render()
    on_link = [rest[0] for (x, y), *rest in heads if 220 < x < 292 and y > 100]
    assert np.allclose(on_link, [(eastwards, 0)])
    assert text in ansi.render()


@pytest.mark.parametrize("flows", [None, [("a", "b"), ("b", "a")]])
def test_opposite_links_are_apart_and_point_their_own_way(flows, monkeypatch):
    env = make(topology=TWO_WAY, directed=True, flows=flows, backlog=1)
    heads = spy(monkeypatch, Canvas, "arrowhead")
    env.render()
    rows = {round(dx): y for (x, y), (dx, _), *_ in heads if 50 < x < 462 and y > 100}
    assert rows[1] > rows[-1] + 5


def test_a_directed_matrix_has_a_cell_in_each_senders_row():
    graph = nx.gnp_random_graph(40, 0.4, seed=0, directed=True)
    env = make(topology=graph, directed=True, interference="none", backlog=1)
    offsets = (np.arange(40) + 0.5) * matrix.SIDE / 40
    rows, columns = (((start + offsets) * 1.25).astype(int) for start in (matrix.TOP, matrix.LEFT))
    drawn = (env.render()[np.ix_(rows, columns)] < 255).any(axis=2)
    assert np.array_equal(drawn, nx.to_numpy_array(graph, dtype=bool))


@pytest.mark.parametrize("routing", ["fixed", "free"])
def test_text_agrees_with_the_observation_and_the_report(routing):
    env = make("ansi", "Throughput", flows=FLOWS, routing=routing, rate=0.3, **IMPAIRED)
    inner, rng, seen = env.unwrapped, np.random.default_rng(0), set()
    for _ in range(40):
        observation, *_, info = env.step(rng.random(24) < 0.7)
        links, queues = env.render().split("\nflows: ")
        cells = re.findall(r"(.) (\d+)([->])(\d+) +@(\d)", links)
        found = {inner.network.find_link(cell[1], cell[3]): cell for cell in cells}
        senders = {link: str(node) for link, node, *_ in inner.moves[info["sent"] > 0].tolist()}
        assert {link: cell[1] for link, cell in found.items() if cell[2] == ">"} == senders
        assert [found[link][0] == "!" for link in range(24)] == info["failed"].tolist()
        assert [int(found[link][4]) for link in range(24)] == observation["channel"].tolist()
        listed = re.findall(r"(\d+(?:(?:>| to )\d+)+): +(\d) #+( full)?", queues)
        assert {
            tuple(map(int, re.findall(r"\d+", name))): (int(packets), bool(full))
            for name, packets, full in listed
        } == {
            label: (packets, packets == 3)
            for label, packets in zip(inner.queue_labels, observation["queues"], strict=True)
            if packets
        }
        seen |= {cell[0] for cell in cells} | {full for *_, full in listed}
    assert seen >= {"*", "!", " full"}


@pytest.mark.parametrize(
    "task",
    [{}, {"flows": FLOWS}, {"conflicts": "petersen", "interference": "one-hop"}],
    ids=["links", "flows", "conflicts"],
)
def test_failures_full_queues_and_rates_are_drawn(task, monkeypatch):
    env = make(name="Throughput", rate=0.5, **IMPAIRED | task)
    crosses, signs = spy(monkeypatch, marks, "draw_failure"), spy(monkeypatch, marks, "draw_full")
    texts, failures = spy(monkeypatch, Canvas, "text"), 0
    for _ in range(10):
        observation, *_, info = env.step(np.ones(env.unwrapped.network.n_links))
        for calls in (crosses, signs, texts):
            calls.clear()
        assert env.render().shape == (720, 640, 3)
        full = np.flatnonzero(observation["queues"] == 3)
        places = {env.unwrapped.queue_labels[q][0] for q in full} if "flows" in task else full
        # The legend has one of each.
        assert (len(crosses), len(signs)) == (info["failed"].sum() + 1, len(places) + 1)
        rates = sorted(int(text[1:]) for _, text, *_ in texts if text.startswith("@"))
        assert rates == sorted([3, *filter(None, observation["channel"])])
        failures += info["failed"].sum()
    assert failures
    assert len(places)
    assert any(text.endswith("uniform:0,3 · success 0.6 · buffer 3") for _, text, *_ in texts)


@pytest.mark.parametrize(
    "task",
    [
        {"topology": "mesh", "flows": "to:0", "interference": "none"},
        {"topology": "complete:40", "flows": "random:60"},
        {"topology": "grid:20x20", "flows": "random:50", "routing": "free"},
        {"topology": [("$x$", "\x1b\n東"), ("$x$", "long" * 99)], "flows": "to:$x$"},
        {"topology": Network("abc", [(0, 1), (1, 2)], positions=[(0, 0), (0, 0), (0, 1)])},
    ],
    ids=["wired", "dense", "large", "labels", "one spot"],
)
def test_frames_have_one_size_and_depend_on_the_state_alone(task):
    env = make(backlog=10**6, **{"flows": [("a", "c")]} | task)
    first = env.render()
    env.step(np.arange(env.unwrapped.network.n_links) < 3)
    assert env.render().shape == first.shape == (720, 640, 3)
    assert not np.array_equal(env.render(), first)
    env.reset(seed=0)
    assert np.array_equal(env.render(), first)


def test_a_vector_environment_draws_flows_as_a_single_one_does():
    task = {"flows": FLOWS, "backlog": 2, **IMPAIRED}
    vector, single = (
        gym.make_vec("NSB/Evacuation-v0", 2, render_mode="rgb_array", **task),
        make(**task),
    )
    vector.reset(seed=0)
    vector.step(np.ones((2, 24)))
    single.step(np.ones(24))
    assert np.array_equal(vector.render()[0], single.render())


def test_a_recorded_slot_has_the_queues_before_it_and_its_own_transmissions(tmp_path, monkeypatch):
    env = make(None, topology=ROW, flows=[("a", "d")], backlog=1)
    policy = {"all": lambda observation: np.ones(3)}
    rings, heads = spy(monkeypatch, Canvas, "sector"), spy(monkeypatch, marks, "draw_arrowhead")
    save_png(env, policy, tmp_path / "a.png", slots=2)
    assert [round(x) for (x, y), *_ in rings if y > 100] == [185]  # at b
    assert [185 < x < 327 for (x, y), *_ in heads if y > 100 and x > 100] == [True]  # from b to c
    assert save_gif(env, policy, tmp_path / "a.gif") == range(3)
    with Image.open(tmp_path / "a.gif") as gif:
        assert len(pixels(np.array(gif.convert("RGB")), marks.DESTINATIONS[0])) > 500
