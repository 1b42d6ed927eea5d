"""Channel traces, from tables and array files."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from nsb_gym import InputError, NetworkWarning
from nsb_gym.network import as_network, read_channel

RING = as_network("cycle:5")
NAMES = [RING.link_label(link) for link in range(5)]
VALUES = np.random.default_rng(0).integers(0, 4, (12, 5))
FRAME = pd.DataFrame(VALUES, columns=NAMES)

WRITERS = {
    "savetxt.txt": lambda path: np.savetxt(path, VALUES),
    "commented.txt": lambda path: np.savetxt(path, VALUES[:, ::-1], header=" ".join(NAMES[::-1])),
    "bare.csv": lambda path: FRAME.to_csv(path, header=False, index=False),
    "indexed.csv": lambda path: FRAME.to_csv(path, header=False),
    "numbered.csv": lambda path: pd.DataFrame(VALUES).to_csv(path),
    "words.csv": lambda path: FRAME.to_csv(
        path, header=[f"link{i}" for i in range(5)], index=False
    ),
    "reordered.csv": lambda path: FRAME[NAMES[::-1]].to_csv(path, index_label="slot"),
    "slot-last.csv": lambda path: FRAME.assign(slot=range(1, 13)).to_csv(path, index=False),
    "units.csv": lambda path: path.write_text(FRAME.to_csv().replace("\n", "\n-,-,-,-,-,-\n", 1)),
    "pasted.m": lambda path: path.write_text(f"H = {VALUES}"),
    "european.csv": lambda path: (FRAME * 1.0).to_csv(
        path, sep=";", decimal=",", encoding="utf-16"
    ),
    "plain.npy": lambda path: np.save(path, VALUES.astype(np.float32)),
    "several.npz": lambda path: np.savez_compressed(path, gains=VALUES, seed=3, other=np.eye(3)),
    "sparse.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(VALUES)),
    "matlab.mat": lambda path: scipy.io.savemat(path, {"H": VALUES, "n": 5}, do_compression=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_gives_the_same_values(tmp_path, name):
    WRITERS[name](tmp_path / name)
    values = read_channel(tmp_path / name, RING)
    assert (values.dtype, values.tolist()) == (np.int64, VALUES.tolist())


def test_a_header_of_numbers_is_reported(tmp_path):
    pd.DataFrame(VALUES).to_csv(tmp_path / "h.csv", index=False)
    with pytest.warns(NetworkWarning, match="took line 1 for a header"):
        assert read_channel(tmp_path / "h.csv", RING).tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 1\n0 1 1", "each of 5 links, not 3"),
        ("slot,a,b,c,d\n0,1,1,1,1", "each of 5 links, not 4"),
        ("slot,source,target,value,note\n0,1,1,1,1", "each of 5 links"),
        ("0,1,1,1,1,1\n2,1,1,1,1,1", 'line 2: .*must count the slots.*"2,1'),
        ("0,1,2,3,4\n4,4,4,4,4", "could number the columns, or be slot 0"),
        ("0-1,1-0,1-2,2-3,3-4\n1,1,1,1,1", 'names "0-1" once'),
        ("a,b,c,d,e", "no rows"),
        ("1,1,1,1,1\n#N/A,1,1,1,1", "line 2: found a spreadsheet's error"),
        ("1,1,x,1,1\n1,1,1,1,1", 'line 1: link .* must be a whole number, found "x"'),
        ("1 1 1 1 1\n1 1 1 1 0.5", "line 2: link .* must be a whole number"),
        ("1 1 1 1 -1", "must be at least 0"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=f"h.csv.*{message}"):
        read_channel(tmp_path / "h.csv", RING)


def test_arrays_are_chosen_and_checked(tmp_path):
    path = tmp_path / "h.npz"
    np.savez(path, on=VALUES > 0, half=VALUES + 0.5, turned=VALUES.T)
    assert read_channel(path, RING, variable="on").tolist() == (VALUES > 0).tolist()
    for variable, message in [
        (None, "several variables fit"),
        ("half", "in slot 0 on link 0-1 must be a whole number"),
        ("turned", r'a row for each slot.*"turned" \(5, 12\)'),
    ]:
        with pytest.raises(InputError, match=message):
            read_channel(path, RING, variable=variable)


PATH = as_network([("a", "b"), ("b", "c")])
LINK = as_network("star:1")


def channel(folder, text, network=PATH, **options):
    (folder / "h.csv").write_text(text, encoding="utf-8")
    return read_channel(folder / "h.csv", network, **options).tolist()


@pytest.mark.parametrize(
    "name", ["{}-{}", "{} {}", "{}->{}", "{} – {}", "{}_{}", "('{}', '{}')", "Link {} to {} (pkts)"]
)
@pytest.mark.parametrize("case", [str, str.upper])
@pytest.mark.parametrize(
    "nodes", ["abc", [7, 10, 1], [(0, 0), (0, 1), (1, 1)], ["St Malo", "é", 2]]
)
def test_a_header_is_matched_however_it_spells_the_links(tmp_path, name, case, nodes):
    a, b, c = nodes
    header = ",".join(f'"{case(name.format(*ends))}"' for ends in [(c, b), (a, b)])
    assert channel(tmp_path, f"{header}\n9,1\n8,0", as_network([(a, b), (b, c)])) == [
        [1, 9],
        [0, 8],
    ]


def test_the_closest_spelling_tells_similar_labels_apart(tmp_path):
    assert channel(tmp_path, "A>b,a>b\n9,1", as_network([("a", "b"), ("A", "b")])) == [[1, 9]]
    dotted = as_network([("1.2", "3"), ("1", "2.3")])
    assert channel(tmp_path, "1-2.3,1.2-3\n9,1", dotted) == [[1, 9]]
    with pytest.warns(NetworkWarning, match="by position"):
        channel(tmp_path, "1>2.3,1.2>3\n9,1", dotted)


@pytest.mark.parametrize(
    ("top", "row", "note"),
    [
        ("bc,ab", "1,9", "by position"),
        ("link1,link0", "1,9", "by position"),
        ("# (b, c) (a, b)", "1 9", "by position"),
        ("b-c,remark,a-b", "9,fine,1", 'ignored "remark"'),
        ("a-b (Mb/s),b-c (Mb/s)", "1,9", "in spite of its unit"),
        ("# slots: 1,000", "1,9", "declares 1,000 slots, but lists only 1"),
    ],
)
def test_what_a_header_says_in_vain_is_reported(tmp_path, top, row, note):
    with pytest.warns(NetworkWarning, match=note):
        assert channel(tmp_path, f"{top}\n{row}") == [[1, 9]]


def test_a_header_must_name_every_link_or_none(tmp_path):
    for header in "B-C,A-X", "b-c,c-b", "a-b,b-a,b-c":
        with pytest.raises(InputError, match='line 1: expected a header that names "a-b" once'):
            channel(tmp_path, f"{header}\n1,1,1")


def test_times_of_deliveries_are_counted_by_slot_or_refused(tmp_path):
    times = np.sort(np.random.default_rng(0).integers(0, 500, 200))
    text = "\n".join(map(str, times))
    for top in "", "time\n":
        with pytest.raises(InputError, match=r"--slot-length.*read_channel"):
            channel(tmp_path, top + text, LINK)
        values = channel(tmp_path, top + text, LINK, slot_length=10)
        assert np.ravel(values).tolist() == np.bincount(times // 10).tolist()
    env = gym.make("NSB/Throughput-v0", topology=LINK, channel=values, horizon=50)
    assert env.unwrapped.mean_rate.tolist() == [4]
    np.save(tmp_path / "h.npy", times[:, None])
    with pytest.raises(InputError, match="never falls"):
        read_channel(tmp_path / "h.npy", LINK)
    rows = "time,src,dst\n0.3,a,b\n0,c,b\n0.35,b,a"
    assert channel(tmp_path, rows, slot_length=0.1) == [[0, 1], [0, 0], [0, 0], [2, 0]]


def test_values_are_not_taken_for_times(tmp_path):
    ramp = "slot,value\n" + "".join(f"{slot},{2 * slot}\n" for slot in range(20))
    assert channel(tmp_path, ramp, LINK) == [[2 * slot] for slot in range(20)]
    assert channel(tmp_path, "1\n" * 20 + "2\n" * 20, LINK) == [[1]] * 20 + [[2]] * 20
    with pytest.raises(InputError, match="line 2: expected times that never fall"):
        channel(tmp_path, "3\n1\n2", LINK, slot_length=1)
    with pytest.raises(InputError, match="exceed the limit"):
        channel(tmp_path, "0\n1e12", LINK, slot_length=1)
