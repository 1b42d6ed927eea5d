"""The readers' options reach the command."""

import numpy as np
import pytest

from nsb_gym import InputError
from nsb_gym.cli.flags import EnvFlags
from nsb_gym.envs.task import make_task


def test_flags_pick_the_ends_and_the_variable(tmp_path):
    (tmp_path / "net.csv").write_text("1,a,b\n2,a,c\n3,b,c")
    flags = EnvFlags(topology=str(tmp_path / "net.csv"), source_column="2", target_column="3")
    assert flags.arguments()["topology"].nodes == ("a", "b", "c")
    np.savez(tmp_path / "net.npz", small=1 - np.eye(3), large=1 - np.eye(4))
    flags = EnvFlags(topology=str(tmp_path / "net.npz"), variable="large")
    assert flags.arguments()["topology"].n_links == 6


def test_a_slot_length_turns_times_into_arrivals(tmp_path):
    (tmp_path / "trace.csv").write_text("time,src,dst\n0.05,0,1\n0.25,0,1\n0.29,1,2")
    env = EnvFlags(arrivals=str(tmp_path / "trace.csv"), slot_length=0.1, action="matching").make()
    env.reset(seed=0)
    idle = np.zeros(env.action_space.shape, env.action_space.dtype)
    assert [env.step(idle)[4]["backlog"] for _ in range(3)] == [1, 1, 3]
    with pytest.raises(InputError, match="--slot-length needs a trace"):
        EnvFlags(slot_length=0.1).arguments()


def test_file_flags_traces_and_flows_work_together(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.csv").write_text("u,v,w\n0,1,2\n1,0,3\n1,2,4\n2,3,5")
    (tmp_path / "trace.csv").write_text("time,src,dst\n0.05,1,0\n0.15,0,3")
    (tmp_path / "times.csv").write_text("time,src,dst\n0,0,1\n0,1,0\n0.1,1,2\n0.1,2,3")
    traffic = np.zeros((4, 4))
    traffic[0, 3] = traffic[1, 0] = 0.1
    np.savez("traffic.npz", day=traffic, night=traffic.T)
    given = {"topology": "net.csv", "capacity_column": "w", "directed": True, "slot_length": 0.1}
    given |= {"flows": "traffic.npz", "variable": "day", "routing": "free", "channel": "times.csv"}
    for arrivals in (None, "trace.csv"):
        task = make_task("throughput", **EnvFlags(**given, arrivals=arrivals).arguments())
        assert (task.capacity.tolist(), task.flows.labels) == (
            [2, 3, 4, 5],
            (("0", "3"), ("1", "0")),
        )
        assert task.channel.samples.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert task.arrivals.rows(0, 2).tolist() == [[0, 1], [1, 0]]
