"""A network with flows: packets wait in rings around the nodes, and routes run beside the links.

A queue does not know its packets' flows, only their destination. So hue means destination, and
what a link does is drawn in black and grey.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from nsb_gym.arrays import Floats, Ints
from nsb_gym.drawing import labels, marks
from nsb_gym.drawing.canvas import WHITE, Canvas, Colour, Path, Point
from nsb_gym.drawing.curves import Curves
from nsb_gym.drawing.fonts import fitted
from nsb_gym.drawing.labels import MAX_LABELS, NUMBER_SIZES, Room, Text, short_count, tag_size
from nsb_gym.drawing.layout import node_spacing, place_in_panel
from nsb_gym.drawing.legend import Entry, Key, idle_entries, option_rows
from nsb_gym.drawing.marks import DESTINATIONS, INK
from nsb_gym.drawing.scene import ACTIVE, BLOCKED, FREE, OFF, ORDINARY, PictureSpec, Scene
from nsb_gym.network.flows import LINK, SENDER, SOURCE, Flows

# Room for rings and counts around the outer nodes. A large network has no counts.
MARGIN, NARROW_MARGIN = 44, 20
OTHER = len(DESTINATIONS) - 1  # the colour that all later destinations share
# Where in its node's radius the ring of a destination starts, clear of the square's corners.
SQUARE_REACH = 1.22


class Labels(NamedTuple):
    """Those that have room."""

    counts: Text | None
    by_colour: bool  # a node has a count for each colour, and not one for all
    rates: Text | None
    names: Text | None


class FlowDiagram:
    """Sizes follow from the task alone, so that nothing shifts between frames."""

    def __init__(self, spec: PictureSpec, flows: Flows) -> None:
        self._spec, self._flows, network = spec, flows, spec.network
        self._is_small = max(network.n_nodes, network.n_links) <= MAX_LABELS
        self._points = place_in_panel(
            network, MARGIN if network.n_nodes <= MAX_LABELS else NARROW_MARGIN
        )
        spacing = node_spacing(self._points)
        self._radius = float(np.clip(0.21 * spacing, 1.0, 12))
        # The radius of the largest ring.
        self._widest = float(np.clip(0.44 * spacing, self._radius + 7, 25))
        self._curves = Curves(self._points, network.links, 1.5 * self._radius + 2)
        self._line = float(
            np.clip(min(self._radius / 7, 2e4 / (self._curves.lengths.sum() + 1)), 0.3, 1.5)
        )
        self._names, self._inside = labels.node_names(network, self._radius)

        self._destinations = list(dict.fromkeys(path[-1] for path in flows.paths))
        self._node_colours = np.full(network.n_nodes, -1)
        self._node_colours[self._destinations] = np.arange(len(self._destinations)).clip(0, OTHER)
        self._queue_colours = self._node_colours[flows.destinations]
        # (n, colours): whether a node has a queue for such packets.
        self._holds = self._by_node(np.ones(flows.n_queues, np.int64)) > 0
        self._lanes = self._lay_routes() if flows.routing == "fixed" else []
        self._sources = self._aim_sources()
        self._plans: dict[int, Labels] = {}

    def draw(self, canvas: Canvas, scene: Scene, full: int) -> None:
        packets, plan = self._by_node(scene.queues), self._plan(full)
        curves, statuses = self._curves, self._spec.statuses(scene)
        if not self._lanes and not plan.rates:  # Those stay where they are, so links must too.
            curves = curves.with_bows(np.flatnonzero(scene.active))
        for link in np.flatnonzero(~scene.active).tolist():
            _draw_link(canvas, curves.paths[link], self._line, statuses[link])
        for path, width, colour in self._lanes:
            canvas.line(path, width, colour)
        for link in np.flatnonzero(scene.active).tolist():
            _draw_link(canvas, curves.paths[link], max(self._line, 0.5), ACTIVE)
        outer = self._draw_nodes(canvas, packets, full)
        if (top := self._spec.top_rate) and plan.rates:
            for link in np.flatnonzero(scene.rates).tolist():
                centre, rate = plan.rates.centres[link], int(scene.rates[link])
                labels.draw_rate(canvas, centre, rate, None, plan.rates.size)
        elif top:
            labels.draw_rate_dots(canvas, curves, scene.rates, top, 0.5 * self._radius, marks.MUTED)
        self._draw_transmissions(canvas, scene, curves, bool(top))
        for node in np.unique(self._flows.queue_nodes[self._spec.full_queues(scene)]):
            radius = max(0.5 * self._radius, 2.2)
            marks.draw_full(canvas, self._points[node] + 0.7 * (self._radius + radius), radius)
        if plan.counts:
            self._draw_counts(canvas, packets, plan.counts, plan.by_colour, outer)
        if plan.names:
            labels.draw_names(canvas, self._names, plan.names)

    def key(self, full: int) -> Key:
        def link(canvas: Canvas, centre: Point, status: int) -> None:
            _draw_link(canvas, marks.sample_path(centre), 1.4, status)
            if status == ACTIVE:
                marks.draw_arrowhead(canvas, centre, (1, 0), 6, DESTINATIONS[0], INK)

        def ring(canvas: Canvas, centre: Point) -> None:
            _draw_ring(canvas, centre, 9, np.array([2, 1][: len(self._destinations)]))
            marks.draw_node(canvas, centre, 4.5, ORDINARY)

        def route(canvas: Canvas, centre: Point) -> None:
            canvas.line(marks.sample_path(centre), 2.6, DESTINATIONS[0])

        nodes, rest = self._spec.network.nodes, len(self._destinations) - OTHER
        texts = [
            f"to {fitted(nodes[node], 13, 270 / min(OTHER + rest, 6))}"
            for node in self._destinations[:OTHER]
        ]
        texts += [f"{rest:,} more"] * (rest > 0)
        colours = [
            Entry(text, partial(Canvas.disc, radius=6, colour=colour), 18)
            for text, colour in zip(texts, DESTINATIONS, strict=False)
        ]
        source = partial(marks.draw_arrowhead, heading=(1, 0), size=7, colour=DESTINATIONS[0])
        at_nodes = [
            Entry("source", source, 22),
            Entry("destination", partial(_draw_destination, radius=7, colour=DESTINATIONS[0]), 22),
            Entry(f"packets by destination (widest: {short_count(full)})", ring, 26),
        ]
        links = [Entry("route", route)] * bool(self._lanes)
        links += [
            Entry("active link", partial(link, status=ACTIVE)),
            *idle_entries(link, self._spec),
        ]
        rate = partial(Canvas.disc, radius=4, colour=marks.MUTED)
        if self._plan(full).rates:
            rate = partial(labels.draw_rate, rate=self._spec.top_rate, top=None, size=11)
        return [colours, at_nodes, links, *option_rows(self._spec, rate)]

    def _by_node(self, amounts: Ints) -> Ints:
        """`(n, colours)` sums of an amount for each queue."""
        sums = np.zeros((len(self._points), len(DESTINATIONS)), np.int64)
        np.add.at(sums, (self._flows.queue_nodes, self._queue_colours), amounts)
        return sums

    def _lay_routes(self) -> list[tuple[Path, float, Colour]]:
        """A line for each colour that crosses a link, on the right of its direction of travel."""
        moves, curves = self._flows.moves, self._curves
        backwards = moves[:, SENDER] != self._spec.network.links[moves[:, LINK], 0]
        crossings = 2 * moves[:, LINK] + backwards, self._queue_colours[moves[:, SOURCE]]
        arcs, colours = np.unique(crossings, axis=1)
        if self._radius < 6:  # Grey routes would hide the links.
            arcs, colours = arcs[colours < OTHER], colours[colours < OTHER]
        places = np.arange(len(arcs)) - np.searchsorted(arcs, arcs)
        pitch = max(min(0.36, 0.9 / (places.max() + 1)) * self._radius, 1.3)
        lanes = []
        for index in np.argsort(-colours, kind="stable").tolist():
            link, back = divmod(int(arcs[index]), 2)
            offset = (2.2 * self._line + (places[index] + 0.5) * pitch) * (1 if back else -1)
            path = np.array(curves.paths[link]) + offset * curves.sideways(link)
            lanes.append((path.tolist(), 0.8 * pitch, DESTINATIONS[colours[index]]))
        return lanes

    def _aim_sources(self) -> list[tuple[int, Floats, Colour]]:
        """A source has an arrowhead for each colour, in its widest gap between links."""
        starting = np.zeros(self._flows.n_queues, np.int64)
        starting[self._flows.entries] = 1
        starts, links, sources = self._by_node(starting) > 0, self._spec.network.links, []
        arcs = np.vstack([links, links[:, ::-1]])
        x, y = (self._points[arcs[:, 1]] - self._points[arcs[:, 0]]).T
        bearings = np.arctan2(y, x)
        by_node = np.split(
            bearings[np.lexsort((bearings, arcs[:, 0]))], self._spec.network.degree.cumsum()
        )
        for node in np.flatnonzero(starts.any(axis=1)).tolist():
            angles = by_node[node]
            gaps = np.diff(angles, append=angles[0] + 2 * np.pi).round(6)
            colours = np.flatnonzero(starts[node])
            fan = 0.62 * (np.arange(len(colours)) - (len(colours) - 1) / 2)
            for colour, angle in zip(
                colours, angles[gaps.argmax()] + gaps.max() / 2 + fan, strict=True
            ):
                sources.append(
                    (node, np.array([np.cos(angle), np.sin(angle)]), DESTINATIONS[colour])
                )
        return sources

    def _draw_nodes(self, canvas: Canvas, packets: Ints, full: int) -> Floats:
        """Return the radius of each node with its ring."""
        totals, ends = packets.sum(axis=1), self._node_colours
        radii = np.where((ends >= 0) & (ends < OTHER), max(self._radius, 3.2), self._radius)
        inner = radii * np.where(ends >= 0, SQUARE_REACH, 1)
        outer = inner + (self._widest - self._radius) * np.sqrt(totals / full)
        for node in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]:
            _draw_ring(canvas, self._points[node], outer[node], packets[node])
        for node, outwards, colour in self._sources:
            is_minor = colour == DESTINATIONS[OTHER] or len(self._sources) > MAX_LABELS
            size = max(0.62 * self._radius, 1.2 if is_minor else 3.5)
            centre = self._points[node] + (outer[node] + 1.2 * size) * outwards
            marks.draw_arrowhead(canvas, centre, -outwards, size, colour)
        for node in np.argsort(radii + ends / 100, kind="stable"):
            point, ink = self._points[node], INK
            if ends[node] < 0:
                marks.draw_node(canvas, point, self._radius, ORDINARY)
            else:
                canvas.disc(point, inner[node], WHITE)
                colour = DESTINATIONS[ends[node]] if ends[node] < OTHER else WHITE
                _draw_destination(canvas, point, radii[node], colour)
                ink = _ink_on(colour)
            if self._inside:
                canvas.text(point, self._names[node], self._inside, ink)
        return outer

    def _draw_transmissions(
        self, canvas: Canvas, scene: Scene, curves: Curves, has_rates: bool
    ) -> None:
        """An arrowhead has the colour of the packets that crossed, or is black if they differ."""
        network, senders = self._spec.network, self._spec.senders(scene)
        size, carried = max(0.68 * self._radius, 2.2), dict[int, Colour]()
        for link, _, queue, _ in self._flows.moves[scene.moves].tolist():
            colour = DESTINATIONS[self._queue_colours[queue]]
            carried[link] = colour if carried.get(link, colour) == colour else INK
        ahead = 0.7 if has_rates else 0.56  # A rate takes the middle.
        for link in np.flatnonzero(senders < 0).tolist() if network.directed else ():
            colour = INK if scene.active[link] else marks.QUEUE
            canvas.arrowhead(*curves.at(link, 0.68), 0.75 * size, colour)
        for link, colour in carried.items():
            forwards = senders[link] == network.links[link, 0]
            point, heading = curves.at(link, ahead if forwards else 1 - ahead)
            marks.draw_arrowhead(
                canvas, point, heading if forwards else -heading, size, colour, INK
            )
        for link in scene.failed.tolist():
            marks.draw_failure(canvas, curves.at(link, 1 - ahead)[0], max(size, 2.2))

    def _draw_counts(
        self, canvas: Canvas, packets: Ints, counts: Text, by_colour: bool, outer: Floats
    ) -> None:
        """A row of numbers, which keeps close to the ring as that shrinks."""
        for node in np.flatnonzero(packets.any(axis=1)):
            tags = [(short_count(int(packets[node].sum())), marks.EMPTY)]
            if by_colour:
                tags = [
                    (short_count(n), colour)
                    for n, colour in zip(packets[node].tolist(), DESTINATIONS, strict=True)
                    if n
                ]
            sizes = np.array([tag_size(text, counts.size) for text, _ in tags])
            half = np.array([sizes[:, 0].sum() + len(tags) - 1, sizes[0, 1]]) / 2
            side = np.sign((counts.centres[node] - self._points[node]).round(6))
            gap = (min(outer[node], self._widest) + 2) / np.hypot(*side)
            x, y = self._points[node] + side * (half + max(gap, self._radius + 1)) - (half[0], 0)
            for (text, colour), (width, height) in zip(tags, sizes, strict=True):
                canvas.box((x + width / 2, y), width, height, colour, rounding=3)
                canvas.text((x + width / 2, y), text, counts.size, _ink_on(colour))
                x += width + 1

    def _plan(self, full: int) -> Labels:
        """Room for counts at this scale, then for rates, and then for names."""
        digits = min(len(str(full - 1)), 4)
        if digits not in self._plans:
            (room, counts, by_colour), rates = self._place_counts(digits), None
            if (top := self._spec.top_rate) and self._is_small:
                trial, half = (
                    Room(room.centres, room.halves),
                    np.array(tag_size(labels.rate_text(top), 9)) / 2,
                )
                if (centres := labels.place_on_links(trial, self._curves, half)) is not None:
                    room, rates = trial, Text(centres, 9)
            names = (
                None
                if self._inside
                else labels.place_names(room, self._curves, self._widest / 1.3, self._names)
            )
            self._plans[digits] = Labels(counts, by_colour, rates, names)
        return self._plans[digits]

    def _place_counts(self, digits: int) -> tuple[Room, Text | None, bool]:
        """Every node has its counts or none has, since one without would pass for empty."""
        tips = [self._points[node] + self._widest * outwards for node, outwards, _ in self._sources]
        centres = np.vstack([self._points, *tips])
        halves = np.full_like(centres, 0.7 * self._widest)
        halves[len(self._points) :] = 0.6 * self._radius
        for by_colour in (True, False) if self._is_small else ():
            columns = self._holds.sum(axis=1).clip(0, None if by_colour else 1)
            for size in NUMBER_SIZES:
                room, (width, height) = Room(centres, halves), tag_size("0" * digits, size)
                boxes = np.column_stack([columns * width, (columns > 0) * height]) / 2
                found = labels.place_beside_nodes(room, self._curves, 0.6 * self._widest, boxes)
                if found is not None and np.isfinite(found[columns > 0]).all():
                    return room, Text(found, size), by_colour
        return Room(centres, halves), None, False


def _draw_link(canvas: Canvas, path: Path, width: float, status: int) -> None:
    if status == OFF:
        marks.draw_off_link(canvas, path, 1.3 * width, 3 * width + 3, marks.MUTED)
    else:
        scale, colour = {ACTIVE: (2.6, INK), FREE: (1, marks.QUEUE), BLOCKED: (2.6, marks.BAND)}[
            status
        ]
        canvas.line(path, scale * width, colour)


def _draw_ring(canvas: Canvas, centre: Point, radius: float, packets: Ints) -> None:
    """A pie of the colours in order, whose middle the node then covers."""
    bounds = np.append(0, packets.cumsum()) / packets.sum()
    for colour in np.flatnonzero(packets):
        canvas.sector(centre, radius, bounds[colour], bounds[colour + 1], DESTINATIONS[colour])


def _draw_destination(canvas: Canvas, centre: Point, radius: float, colour: Colour) -> None:
    side, edge = 1.9 * radius, min(1.2, radius / 3.5)
    canvas.box(centre, side, side, INK, rounding=radius / 4)
    canvas.box(centre, side - 2 * edge, side - 2 * edge, colour, rounding=radius / 6)


def _ink_on(colour: Colour) -> Colour:
    return WHITE if sum(colour) < 300 else INK
