"""The pixels of `rgb_array`."""

from itertools import pairwise

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from nsb_gym.drawing import fonts, marks, matrix
from nsb_gym.drawing.curves import Curves, distances
from nsb_gym.drawing.diagram import Diagram
from nsb_gym.drawing.labels import Room, place_on_links, short_count
from nsb_gym.drawing.layout import place_nodes
from nsb_gym.drawing.scene import PictureSpec
from nsb_gym.envs.task import make_task
from nsb_gym.errors import InputError
from nsb_gym.network import Network, as_network

ZOOM = 640 / marks.PANEL_WIDTH


def picture_env(topology, **arguments):
    env = gym.make("NSB/Evacuation-v0", topology=topology, render_mode="rgb_array", **arguments)
    env.reset(seed=0)
    return env


def where(frame, colour):
    """The columns of the pixels of this colour, between the heading and the legend."""
    drawing = frame[round(marks.HEADING_HEIGHT * ZOOM) : round(marks.PANEL_HEIGHT * ZOOM)]
    return np.nonzero((drawing == colour).all(axis=2))[1]


def path(*labels, positions=None):
    links = [(node, node + 1) for node in range(len(labels) - 1)]
    return Network(labels, links, positions=positions or [(x, 0) for x in range(len(labels))])


@pytest.mark.parametrize(
    "topology",
    [
        "grid",
        "mesh",
        "random",
        "spider:100",
        "switch:8",
        "complete:60",
        [(0, 1)],
        nx.random_regular_graph(3, 1000, seed=0),
        Network(range(9), [(0, 1), (2, 3)]),
        path(0, 1, 2, positions=[(5, 5)] * 3),
        path(0, 1, 2, positions=[(0, 0), (0, 0), (0, 1)]),
        path(0, 1, 2, positions=[(-1e308, 0), (0, 1), (1e308, 0)]),
        path("", " ", "long" * 1000),
    ],
    ids=str,
)
def test_frames_have_one_size_and_depend_on_the_state_alone(topology):
    env = picture_env(topology)
    first = env.render()
    assert (first.shape, first.dtype) == ((720, 640, 3), np.uint8)
    assert where(first, marks.VERMILION).size
    env.step(np.ones(env.unwrapped.network.n_links))
    assert not np.array_equal(env.render(), first)
    env.reset(seed=0)
    env.render()[:] = 0
    assert np.array_equal(env.render(), first)


def test_marks_are_where_the_state_puts_them():
    """The nodes lie in a row. Workloads end as 8, 9, 1, 0, so a is heavy and b is critical."""
    env = picture_env(path(*"abcd"), backlog=[8, 1, 1])
    assert not where(env.render(), marks.SKY).size
    env.step([0, 0, 1])
    frame, (a, b, c, d) = env.render(), np.linspace(35, 605, 4)
    assert np.abs(where(frame, marks.YELLOW) - a).max() < 20
    assert np.abs(where(frame, marks.VERMILION) - b).max() < 20
    assert c < where(frame, marks.SKY).min() < where(frame, marks.SKY).max() < d
    queue = where(frame, marks.QUEUE)
    assert np.sum(queue < b) > 2 * np.sum(queue > b) > 0
    assert queue.max() < c


def test_a_dense_network_is_its_adjacency_matrix():
    graph = nx.gnp_random_graph(50, 0.5, seed=0)
    env = picture_env(graph)
    offsets = (np.arange(50) + 0.5) * matrix.SIDE / 50
    rows, columns = (((start + offsets) * ZOOM).astype(int) for start in (matrix.TOP, matrix.LEFT))
    cells = env.render()[np.ix_(rows, columns)]
    assert np.array_equal((cells < 255).any(axis=2), nx.to_numpy_array(graph, dtype=bool))
    env.step(np.arange(graph.number_of_edges()) == 7)
    active = (env.render()[np.ix_(rows, columns)] == marks.BLUE).all(axis=2)
    assert np.argwhere(active)[0].tolist() == sorted(env.unwrapped.network.links[7])


def test_a_huge_network_is_refused_with_advice():
    with pytest.raises(InputError, match=r"found 22,500 and 44,700.*ansi"):
        picture_env("grid:150x150").render()


def test_positions_are_kept_but_for_scale():
    network = as_network("mesh")
    ratios = pdist(place_nodes(network, 400, 300)) / pdist(network.positions)
    assert np.allclose(ratios, ratios[0])


@pytest.mark.parametrize("side", [6, 30])
def test_a_layout_follows_the_graph_and_is_repeatable(side):
    grid = as_network(f"grid:{side}x{side}")
    bare = Network(grid.nodes, grid.links)
    points = place_nodes(bare, 400, 400)
    assert np.array_equal(points, place_nodes(bare, 400, 400))
    assert np.abs(points).max() == pytest.approx(200)
    assert np.corrcoef(pdist(points), pdist(grid.positions))[0, 1] > 0.9


def test_a_link_bows_around_a_node_in_its_way():
    points = np.array([(100.0, 200), (200, 200), (300, 200)])
    curves = Curves(points, np.array([(0, 1), (0, 2)]), clearance=15)
    segments, owners = curves.segments()
    assert curves.paths[0] == [[100, 200], [200, 200]]
    assert distances(points[1:2], segments[owners == 1]).min() >= 15


@pytest.mark.parametrize("topology", ["mesh", "complete:12", "necklace:8", "switch:8", "nets:3"])
def test_every_link_of_a_small_network_clears_the_nodes_that_it_passes(topology):
    network = as_network(topology)
    diagram = Diagram(PictureSpec(make_task("evacuation", topology=network)))
    curves = diagram._curves
    for ends, corners in zip(network.links, curves.paths, strict=True):
        others = np.delete(curves.points, ends, axis=0)
        line = np.concatenate([np.linspace(*piece, 200) for piece in pairwise(corners)])
        sleeve = diagram._thickest / 2 + 1.3 * diagram._rim
        assert cdist(others, line).min() > diagram._radius + sleeve


@pytest.mark.parametrize("size", [3, 7, 30, 100, 400])
def test_an_active_link_along_a_row_of_nodes_is_unbroken(size):
    """It bows around them or, where they are too many, passes over them."""
    row = path(*range(size))
    env = picture_env(
        Network(row.nodes, [(0, size - 1), *row.links.tolist()], positions=row.positions),
        backlog=[1] + [0] * (size - 1),
    )
    env.step(np.arange(size) == 0)
    drawing = env.render()[round(marks.HEADING_HEIGHT * ZOOM) : round(marks.PANEL_HEIGHT * ZOOM)]
    red, _, blue = drawing[:, 60:580].astype(int).transpose(2, 0, 1)
    assert (blue - red > 60).any(axis=0).all()


@pytest.mark.parametrize(("topology", "fits"), [("mesh", True), ("spider:100", False)])
def test_numbers_overlap_nothing_or_are_dropped(topology, fits):
    network, half = as_network(topology), np.array([7.0, 7.0])
    points = place_nodes(network, 440, 400) + np.array([256, 290])
    room = Room(points, np.full_like(points, 7))
    centres = place_on_links(room, Curves(points, network.links, 12), half)
    assert (centres is not None) == fits
    if fits:
        assert pdist(np.vstack([points, centres]), "chebyshev").min() >= 14


def test_long_counts_are_shortened():
    counts = [9999, 10_000, 999_999, 10**6, 10**15]
    assert [short_count(count) for count in counts] == ["9999", "10k", "999k", "1M", "1P"]


@pytest.mark.parametrize("label", ["$x$", "[bold]", "é", "\x00\x1b\n", "東京", "\ud800", ("a", 1)])
def test_any_label_is_drawn(label):
    frames = [picture_env(path(name, "plain name")).render() for name in (label, "x", "")]
    assert len({frame.tobytes() for frame in frames}) == 3


def test_what_no_font_has_is_spelled_out(monkeypatch):
    monkeypatch.setattr(fonts, "SYSTEM_FONTS", ("no such font.ttf",))
    assert fonts.fitted("$x$ [b] \n東", 11, 500) == r"$x$ [b] \n\u6771"
    assert fonts.text_width(fonts.fitted("long" * 99, 11, 50), 11) <= 50
