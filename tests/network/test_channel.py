"""Channel traces, from tables and array files."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from nsb_gym import InputError, NetworkWarning
from nsb_gym.network import as_network
from nsb_gym.network.files import read_channel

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
    "words.csv": lambda path: FRAME.to_csv(path, header=list("abcde"), index=False),
    "reordered.csv": lambda path: FRAME[NAMES[::-1]].to_csv(path, index_label="slot"),
    "slot-last.csv": lambda path: FRAME.assign(slot=range(1, 13)).to_csv(path, index=False),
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
        ("1 0 1\n0 1 1", "each of the 5 links, found 3 columns"),
        ("slot,a,b,c,d\n0,1,1,1,1", "each of the 5 links"),
        ("slot,source,target,value,note\n0,1,1,1,1", "each of the 5 links"),
        ("0,1,1,1,1,1\n2,1,1,1,1,1", 'line 2: .*must count the slots.*"2"'),
        ("0,1,2,3,4\n4,4,4,4,4", "could number the columns, or be slot 0"),
        ("0-1,1-0,1-2,2-3,3-4\n1,1,1,1,1", "names links, but not"),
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
        ("half", "link 0-1 in slot 0 must be a whole number"),
        ("turned", r'a row for each slot.*"turned" \(5, 12\)'),
    ]:
        with pytest.raises(InputError, match=message):
            read_channel(path, RING, variable=variable)
