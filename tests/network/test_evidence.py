"""A table is a list of links only on evidence, and other formats are refused by name."""

import pytest

from nsb_gym import InputError, limits
from tests.network.samples import labelled_links, read, read_noting

TRIANGLE = [("1", "2"), ("1", "3"), ("2", "3")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12 70\n33 41\n58 9", "no two links touch.*--radio-range.*--source-column"),
        ("Oslo,NO\nBern,CH\nRome,IT", "no two links touch"),
        ("id,type\n1,router\n2,router\n3,host", "a table of nodes"),
        ("1,1,2\n2,1,3\n3,2,3", "column 1 counts the rows"),
        ("0 a b\n1 a c\n2 b c", "column 1 counts the rows"),
        ("7 1 2\n7 1 3\n7 2 3", "column 1 is constant"),
        ("a pp b\na pp c\nb pp c", "column 2 is constant"),
        ("link 0 1 0.5\nlink 0 2 0.5\nnode 0 1.5 2", "a keyword"),
        ("30 1 2\n30 1 3\n90 2 3\n90 3 4", "column 1 may be a time"),
        ("0 0 1\n1 2 2", "edge_index"),
        ("0 0 0 1 1 2 2 3\n1 2 3 2 3 3 4 4", "edge_index"),
        ("0 1 1\n1 0 1\n1 1 0\n0 0 1\n1 0 0", "every entry is 0 or 1"),
        ("1 2 4\n2 1 3\n3 2 4\n4 1 3\n5 6 7\n6 5 7\n7 5 6", "--format adjlist"),
        ("a b c d\nb c\nc d", "found 2 columns.*--format adjlist"),
        ("3 2\n0\t50\t60\n1\t70\t80\n2\t90\t10\n0\t1\t5\n1\t2\t5", "sections, as in Inet"),
        ("0 50 60\n1 70 80\n2 90 10\n0 1 5\n1 2 5", "sections"),
        ("5 9\n1 2\n1 3\n2 3\n4 5", "may count 5 nodes and 9 links, but 4 rows follow"),
        ("5 4\n1 2 7\n1 3 7\n2 3 7", "may count 5 nodes and 4 links"),
        ("3 3 2\n1 2 0.5\n2 3 0.5", "--format mtx"),
        ("c,b,a\n0,7,0,a\n8,0,7,b\n0,8,0,c", "like a header, but a column short"),
        ("Topology: ( 2 Nodes, 1 Edges )\n0 1", "BRITE"),
        ("1 @Oslo,+NO (1) -> <2> =a r0\n2 @Bern,+CH (1) -> <1> =b r0", "Rocketfuel"),
        ("1 Oslo\n2 Bern\n#\n1 2", "Trivial Graph Format"),
        ("DL n=2\ndata:\n0 1\n1 0", "UCINET"),
        ("$node_(0) set X_ 5.0\n$node_(0) set Y_ 2.0", "ns-2"),
        ("a 1\nb {}\nb 0", "multiline adjacency list"),
        ("0," * limits.MAX_COLUMNS + "0", "limit of 20,000 columns"),
    ],
    ids=lambda value: value[:24],
)
def test_a_refusal_says_what_the_file_looks_like(tmp_path, text, message):
    with pytest.raises(InputError, match=f"net.txt.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n0 2\n0 3",
        "1 2\n2 3\n3 4\n4 1",
        "5 4\n4 3\n3 2\n2 1",
        "0 1 5\n0 2 3\n0 3 7",
        "1 2 3\n2 3 1\n3 4 2",
        "1 0 1\n2 0 1\n3 1 1",
        "hub 1 2.5\nhub 2 0.5\nhub 3 1",
        "% sym posweighted\n1 4 2\n2 1 3\n3 2 3",
    ],
)
def test_stars_paths_and_trees_are_still_lists_of_links(tmp_path, text):
    rows = [tuple(row.split()[:2]) for row in text.splitlines() if row[0] != "%"]
    assert labelled_links(read_noting(tmp_path, text)[0]) == rows


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("1,1,2\n2,1,3\n3,2,3", {"source": 2, "target": "3"}, ""),
        (",0,1\n0,1,2\n1,1,3\n2,2,3", {"source": 2, "target": 3}, ""),
        ("Survey\nb,n,a\n2,x,1\n3,y,1\n3,z,2", {"source": "A", "target": "b"}, ""),
        ("u,v,a,b,c,d,e\n1,2,0,0,0,0,0\n1,3,0,0,0,0,0\n2,3,0,0,0,0,0", {}, ""),
        ("1 2;\n1 3;\n2 3;", {}, ""),
        (",u,v\n0,1,2\n1,1,3\n2,2,3", {}, ""),
        ("id;Node 1;Node 2\n7;1;2\n8;1;3\n9;2;3", {}, ""),
        ('{"nodes": 3, "site": "lab"}\ntime,src,dst\n0,1,2\n0,1,3\n0,2,3', {}, ""),
        ("tx,rx,src,dst\n9,9,1,2\n8,8,1,3\n7,7,2,3", {}, 'took "src" and "dst" for the ends'),
        ("3 3\n1 2\n2 1\n1 3\n3 1\n2 3\n3 2", {}, "took line 1 for the numbers of nodes"),
        ("1 2 5\n1 3 5\n2 3 6", {}, "took the first two columns for the ends"),
    ],
)
def test_the_ends_are_found_or_named(tmp_path, text, options, note):
    network, warning = read_noting(tmp_path, text, **options)
    assert labelled_links(network) == TRIANGLE
    assert note in warning if note else not warning


def test_options_for_the_ends_are_checked(tmp_path):
    assert read(tmp_path, "12 70\n33 41\n58 9", format="edgelist").n_links == 3
    assert read(tmp_path, '{"links": [{"a": 1, "b": 2}]}', source="a", target="b").nodes == (1, 2)
    for text, options, message in [
        ("a,b\n1,2", {"source": "a"}, "give both"),
        ("a,b\n1,2", {"source": "a", "target": "c"}, 'expected the columns "a" and "c"'),
        ("1,2", {"source": 1, "target": 3}, "counted from 1"),
        ("p edge 2 1\ne 1 2", {"source": 1, "target": 2}, "this is dimacs"),
        ("1,2", {"variable": "A"}, "only an array file"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("4 5\n1 2\n2 3\n3 4\n4 1", "read line 1 as a link, though it may count 4 nodes"),
        ("0 1\n2 3\n4 5", "most touch no other"),
        ("12 70\n33 41\n58 9\n80 4\n4 17", "most touch no other"),
        ("%%MatrixMarket matrix coordinate pattern general\n%3 3 2\n1 2\n2 3", "for the sizes"),
    ],
)
def test_remaining_guesses_are_reported(tmp_path, text, note):
    assert note in read_noting(tmp_path, text)[1]


def test_ordinary_files_load(tmp_path):
    sides = read(tmp_path, "% bip positive\n% 3 2 3\n1 1 4\n1 2 5\n2 1 6", packets=3)
    assert (sides.nodes, sides.packets.tolist()) == (("L1", "L2", "R1", "R2", "R3"), [4, 5, 6])
    assert labelled_links(sides) == [("L1", "R1"), ("L1", "R2"), ("L2", "R1")]
    assert read(tmp_path, "Oslo,NO Bern\nBern Rome,IT").nodes == ("Oslo,NO", "Bern", "Rome,IT")
    assert read(tmp_path, "a,1 b,2 5\na,1 c,3 6", packets=3).nodes == ("a,1", "b,2", "c,3")
    assert read(tmp_path, "NaN 1 NaN\n1 NaN 2\nNaN 2 NaN").links.tolist() == [[0, 1], [1, 2]]
    assert read(tmp_path, "u,v,w\n0,1,0\n1,0,1\n0,1,0").nodes == ("u", "v", "w")
    keyed = '{"nodes": [{"node_id": "b"}, {"node_id": "a"}], "links": [["a", "b"]]}'
    assert read(tmp_path, keyed).nodes == ("b", "a")
    named = (
        '{"nodes": [{"node_id": 7, "name": "b"}, {"node_id": 8, "name": "a"}], "links": [[1, 0]]}'
    )
    assert read(tmp_path, named).nodes == ("b", "a")
    for header in "lat(deg),lon(deg)", "Latitude[°],Longitude[°]", "lat_deg,lon_deg":
        assert read(tmp_path, f"{header}\n60,10\n60.0005,10\n61,10", radio_range=99).n_links == 1


@pytest.mark.parametrize(
    ("start", "link"),
    [("", "{} {}"), ("", "{} {} {{}}"), ("p edge 99 1\n", "e {} {}"), ("# \n# GMT \n#\n", "{} {}")],
)
def test_the_limit_on_links_stops_the_reading_and_counts_no_repeats(
    tmp_path, monkeypatch, start, link
):
    monkeypatch.setattr(limits, "MAX_LINKS", 40)
    rows = [link.format(i, j) for i in range(1, 30) for j in range(i + 1, 30)]
    assert read_noting(tmp_path, start + "\n".join(rows[:40] * 3))[0].n_links == 40
    with pytest.raises(InputError, match=r"line 4\d: 42 links exceed the limit of 40"):
        read(tmp_path, start + "\n".join(rows))


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_lines_are_counted_before_decoding(tmp_path, monkeypatch, end):
    monkeypatch.setattr(limits, "MAX_LINES", 5)
    assert read(tmp_path, b"graph [" + end * 9 + b"edge [ source 1 target 2 ] ]").n_links == 1
    with pytest.raises(InputError, match="9 lines exceed the limit of 5"):
        read(tmp_path, (b"1 \x81" + end) * 9)
