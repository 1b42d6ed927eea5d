"""An episode's arrivals, channels and failures, which do not depend on its schedules."""

from nsb_gym.arrays import Ints
from nsb_gym.compiling import entry
from nsb_gym.dynamics.arrivals.sampling import Traffic
from nsb_gym.dynamics.slot import advance, begin_step, fails
from nsb_gym.dynamics.state import Rows, can_send, copy_into, unpack
from nsb_gym.solvers.graph import Graph, Work


@entry
def draw_sample_path(
    graph: Graph,
    traffic: Traffic,
    rows: Rows,
    work: Work,
    scripted: Ints,
    arrivals: Ints,
    channel: Ints,
) -> None:
    """Run row 0, which is itemised, through idle slots, and note what it meets."""
    state = unpack(graph, rows.blocks[0], rows.totals[0])
    for slot in range(len(arrivals)):
        for link in range(graph.n_links):
            channel[slot, link] = (
                0 if fails(graph.impairments, state, link) else can_send(graph, state, link)
            )
        begin_step(graph.impairments, state)
        advance(graph, traffic, state, work, 0, False, scripted[slot])
        copy_into(arrivals[slot], state.arrived)
