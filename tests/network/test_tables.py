"""Edge lists, matrices, positions and traces, as people save them."""

import itertools
import math

import numpy as np
import pytest

from nsb_gym.errors import InputError
from nsb_gym.network import NetworkWarning, as_network, read_trace
from tests.network.samples import labelled_links, read, read_noting

PATH = [("1", "2"), ("2", "3")]


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3",
        "  1\t2\n2   3  # the last\n",
        "1\xa02\n2 3",
        "# a comment\n% another\n// a third\n1,2\n2,3",
        "1|2\n2|3",
        "1, 2\n2, 3",
        "1E+00,2\n2E+00,3",
        "1,\t2\n2,\t3",
        '"1" , "2"\n"2", "3"',
        "1.0,2\n2.0,3",
        "1.000000e+00 2.000000e+00\n2.000000e+00 3.000000e+00",
        "Source,Target,Weight\n1,2,9\n2,3,9",
        "id,to_node,from_node\n7,2,1\n8,3,2",
        ",source,target\n0,1,2\n1,2,3",
        "u v\n1 2\n2 3",
        "Node 1;Node 2\n1;2\n2;3",
        "left,right,weight\n1,2,1\n2,3,1",
        "# FromNodeId\tToNodeId\n1\t2\n2\t3",
        "#source,target\n1,2\n2,3",
        "Campus network\n\nsource,target\n1,2\n2,3",
        "Campus network,,\n,,\nsource,target,note\n1,2,\n2,3,\n,,\n",
        "The links of the campus network\nsource target\n1 2\n2 3",
        "Links, as surveyed\nby the lab\nin May\nsource;target;note\n1;2\n2;3;a,b",
        "sep=;\nsource;target\n1;2\n2;3",
        'source,target,note\n1,2,"two\n# lines"\n2,3,',
        "source,target,note\n---,---,---\n1,2,a\n2,3,b",
        "Link,A,B,cost,p,q,r,s\n7,1,2,0,0,0,0,5\n8,2,3,0,0,0,0,5",
        ",left,right,weight\n0,1,2,5\n1,2,3,5",
        "E = [1 2; 2 3];",
        "# Nodes: 3 Edges: 2\n1 2\n2 3",
        "source,target\n1,2\nsource,target\n2,3",
        "1 2 {}\n2 3 {'colour': 'red', 'weight': np.float64(2.0)}",
    ],
)
def test_untidy_lists_read_without_a_warning(tmp_path, text):
    network = read(tmp_path, text)
    assert labelled_links(network) == PATH
    assert network.packets is network.rate is network.capacity is None


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("1 2 5\n2 3 6", "--packets-column 3"),
        ("1 2 0,5\n2 3 0,6", "ignored the columns after the second"),
        ("1 2\t5\n2 3\t6", "ignored the columns after the second"),
        ("left right\n1 2\n2 3", "took line 1 for a header"),
        ("Campus\n1,2\n2,3", "skipped 1 line (first line 1) above"),
        ("ends,load\nsource,target\n1,2\n2,3", "skipped 1 line"),
        ("source,target\n1,2\n#3,4\n2,3", "1 line (first line 3) as comments"),
        ("#3,4\n1,2\n2,3", "1 line (first line 1) as comments"),
        ("% sym unweighted\n% 30 20 20\n1 2\n2 3", "declares 30 links, but lists only 2"),
        ("# Nodes: 20 Edges: 30\n1 2\n2 3", "declares 30 links"),
        ("20 nodes and 1,030 links\nsource,target\n1,2\n2,3", "declares 1,030 links"),
        ("1,2 # the first\n2,3", "dropped the comment"),
        ("source,target,rate (Mb/s)\n1,2,5\n2,3,5", 'ignored the column "rate (Mb/s)"'),
        ("1 2\n2 1\n2 3\n2 3\n3 3", "1 self-loop (first 3-3, line 5); merged 1 repeated link"),
    ],
)
def test_what_was_passed_over_is_reported(tmp_path, text, note):
    network, warning = read_noting(tmp_path, text)
    assert labelled_links(network) == PATH
    assert note in warning


def test_labels_that_look_alike_are_reported(tmp_path):
    network, note = read_noting(tmp_path, "Oslo,Bern\nBern,OSLO")
    assert network.n_nodes == 3
    assert 'kept "Oslo" and "OSLO" as two nodes' in note


def test_distances_in_the_first_row_are_not_taken_for_labels(tmp_path):
    network, note = read_noting(tmp_path, "0 5 7 9\n5 0 2 3\n7 2 0 4\n9 3 4 0")
    assert (network.nodes, network.n_links) == ((0, 1, 2, 3), 6)
    assert "empty the corner cell" in note


def test_an_unknown_header_over_text_labels_is_reported(tmp_path):
    assert "touches no other" in read_noting(tmp_path, "Here,There\na,b\nb,c\nc,a")[1]


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("007,7\nNA,07", ("007", "7", "NA", "07")),
        ("source,target\n1.0,1.1\n1,1.10", ("1.0", "1.1", "1", "1.10")),
        ("node1 node2\nnode2 node3", ("node1", "node2", "node3")),
        ("source a\na target\nsource target", ("source", "a", "target")),
        ("source target\na;b c", ("a;b", "c")),
        ("u v\nv w", ("u", "v", "w")),
        ("x y\ny z", ("x", "y", "z")),
        ("source,target\nsource,a\na,target", ("source", "a", "target")),
        ('"New York" Boston\nBoston "#1"', ("New York", "Boston", "#1")),
        ("New York\tBoston\nBoston\tSan José", ("New York", "Boston", "San José")),
        ("Room 1,Room 2\nRoom 2,Room 3", ("Room 1", "Room 2", "Room 3")),
        ("[bold],$x$\n'=1+1,a_b", ("[bold]", "$x$", "=1+1", "a_b")),
        ("4 4\n1 2\n2 3\n1 3\n3 4", ("1", "2", "3", "4")),
        ("4 2\n0 1 7\n1 2 7", ("0", "1", "2", "3")),
    ],
)
def test_labels_stay_as_written(tmp_path, text, nodes):
    assert read(tmp_path, text, packets="").nodes == nodes


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("source,target,PACKETS, Rate\n1,2,3.0,0.5\n2,3,1.2e3,1.25", {}),
        ("source;target;packets;rate\n1;2;3,0;0,5\n2;3;1200,0;1,250", {}),
        ('source,target,packets,rate\n1,2,3,"0,5"\n2,3,1200,"1,25"', {}),
        ("source target packets rate\n1 2 3 0,5\n2 3 1200 1,25", {}),
        ("# source target packets rate\n1 2 3.000 0.500\n2 3 1200.000 1.250", {}),
        ("from,to,Weight,rate,packets\n1,2,3,0.5,0\n2,3,1200,1.25,0", {"packets": "weight"}),
        ("1 2 0.5 3\n2 3 1.25 1200", {"packets": 4, "rate": "3"}),
        ("a,b,packets,rate,capacity\n1,2,3,0.5,1e10\n2,3,1200,1.25,", {"capacity": ""}),
    ],
)
def test_values_come_from_their_columns(tmp_path, text, options):
    network = read(tmp_path, text, **options)
    assert (network.packets.tolist(), network.rate.tolist()) == ([3, 1200], [0.5, 1.25])
    assert network.capacity is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("source,target\n", "no links"),
        ("1 1\n2 2\n3 3", "only self-loops"),
        ("from,to,packets\na,b,2.5", 'line 2: packets must be a whole number, found "2.5"'),
        ("from,to,packets\na,b,-1", "line 2: packets must be at least 0"),
        ("from,to,packets\na,b,1\nb,c,", "line 3: packets is missing"),
        ("from,to,packets\na,b,1e15\nb,c,1e15", "add up to at most"),
        ("from,to,rate\na,b,1e300", "line 2: rate must be at most.*--rate-column"),
        ("from,to,rate\na,b,NaN", "line 2: rate must be a finite number"),
        ("from,to,capacity\na,b,0", "line 2: capacity must be at least 1"),
        ("from,to,packets,Packets\na,b,1,2", "line 1: two columns give packets"),
        ("from,to,packets\na,b,1\nb,a,2", "line 3: link b-a has packets 2 here and 1 at line 2"),
        ('from,to,packets\na,b,"1,000"', "line 2: .* could be 1 or 1000"),
        ("from;to;packets\na;b;1.000", "could be 1 or 1000"),
        ("from,to,packets\na,b,7\nb,c,1.000", "line 3: .* could be 1 or 1000"),
        ("from;to;rate\na;b;0,5\nb;c;1.200", "one decimal mark"),
        ("from,to,rate\na,b,0,5", "line 2: found 4 columns, but line 1 has 3"),
        ("from,to,packets\na,b,1\nTotal,,1", "line 3: the last row looks like a total"),
        ("from,to\na,b\nc,", "line 3: a link needs a source and a target"),
        ("0,1,2,3,4,5,6\n" + "".join(f"{i},0,1,1,0,0,0\n" for i in (1, 2, 3, 4, 5, 9)), 'row "9"'),
        ("a b\nNew York b\nb c", "line 2: found 3 columns"),
        ('from,to,note\na,b,"open\nb,c,\n', "line 2: a quote opens here"),
        ('from,to\na,"b\nc",d', "line 2"),
        ("link,left,right\n1,a,b\n2,b,c", "name those two columns source and target"),
        ("id,p,q,r,s,t,u\nL1,1,2,3,4,5,6\nL2,1,3,3,4,5,6", "name those two columns source"),
        (",0,1\n0,1,2\n1,1,3\n2,2,3\n3,3,4", "column 1 counts the rows"),
        (",u1,u2\nap1,3,0\nap2,0,2\nap3,1,1", "must be square"),
        ("A = [\n0 5 7 0;\n5 0 0 2;\n7 0 0 1;", "line 1: a bracket has no pair"),
        ("0 5 0 0\n5 0 0 2\n0 0 0 1\n0 2 1 0];", "line 4: a bracket has no pair"),
        ("A = (\n0 1 1 0;\n1 0 0 0;\n1 0 0 1;\n0 0 1 0);", "needs 5 repairs"),
        ("[[0 1 1]\n [1 0 0]\n [1 0 0]", "not valid JSON"),
        ("a\nb\nc", "line 1: expected two nodes"),
        ("a -> b\nb -> c", '"->" does not look like a node'),
        ("1: 2\n2: 3", "does not look like a node"),
        ("(0, 0) (0, 1)\n(0, 1) (1, 1)", "does not look like a node"),
        ("0 1 2\n1 2\n2 3\n3 4\n4", "line 2: found 2 columns"),
        ("3 2\n1 2\n1 3", "could be a link, or the numbers of nodes and links"),
        ("0 1 5 2\n1 2 7 2\n2 3 1 1\n3 0 4 4", "could be links, or a matrix"),
        ("1 21.5 23\n2 24.5 20", "look like positions.*--radio-range"),
        ("1 10 20\n2 30 20\n3 50 40", "look like positions"),
        ("0.5 0.5\n0.5 1.5", "look like positions"),
        ("id,x,y\n1,0,0\n2,3,4", "line 1: the file holds positions"),
        (",x,y\n0,0,0\n1,3,4", "holds positions"),
        (",a,b,c\na,0,1,0\nb,1,0,1", "must be square"),
        (",a,b\na,0,1\nc,1,0", 'line 3: .*the row "c"'),
        (",a,a\na,0,1\na,1,0", "distinct"),
        (",a,b\na,0,-1\nb,-1,0", 'line 2: .*positive number for a link.*"-1"'),
        ("digraph g {\na -> b\n}", "Graphviz"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2", "Pajek"),
        ("a b {}\nNew York b {}", "line 2: expected two nodes and a dict"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"net.txt.*{message}"):
        read(tmp_path, text)


def test_options_are_checked_and_settle_doubts(tmp_path):
    square = "0 1 5 2\n1 2 7 2\n2 3 1 1\n9 0 4 4"
    assert read(tmp_path, square, packets=3).packets.tolist() == [5, 7, 1, 4]
    assert read_noting(tmp_path, square, format="matrix")[0].n_links == 6
    assert read(tmp_path, "1.5 2.5", format="edgelist").nodes == ("1.5", "2.5")
    for options, message in [
        ({"packets": "load"}, 'no column or attribute "load".*"from", "to"'),
        ({"packets": True}, "must name a column"),
        ({"format": "graphlm"}, 'did you mean "graphml"'),
        ({"radio_range": 5}, "this lists links"),
        ({"radio_range": math.nan}, "finite"),
        ({"encoding": "klingon"}, "unknown encoding"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, "from,to\na,b", **options)


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n1,0,4,0\n2,4,0,5\n3,0,5,0",
        "0,1,2,3\n1,0,4,0\n2,4,0,5\n3,0,5,0",
        "node;1;2;3\n3;;5,0;\n1;;4,0;\n2;4,0;;5,0",
        "   1  2  3\n1  0  4  0\n2  4  0  5\n3  0  5  0",
        "0, 1, 2, 3\n1E+00, 0, 4, 0\n2, 4, 0, 5\n3, 0, 5, 0",
        "1,2,3\n0,4,0\n4,0,5\n0,5,0",
        "Distances\n\n,1,2,3\n1,-,4,inf\n2,4,-,5\n3,inf,5,-",
        "\t1\t2\t3\n1\t0\t4\t0\n2\t0\t0\t5\n3\t0\t0\t0",
    ],
)
def test_matrix_layouts(tmp_path, text):
    network, _ = read_noting(tmp_path, text, packets="weight")
    assert network.nodes == ("1", "2", "3")
    found = zip(map(sorted, network.links.tolist()), network.packets.tolist(), strict=True)
    assert sorted(found) == [([0, 1], 4), ([1, 2], 5)]


@pytest.mark.parametrize(
    "text",
    [
        "A = [\n0 4 0;\n4 0 5;\n0 5 0];",
        "% distances\nA = [0, 4, Inf; 4, 0, 5; ...\n Inf, 5, 0]",
        "[[0. 4. 0.]\n [4. 0.\n  5.]\n [0. 5. 0.]]",
        "adj = np.array([[0, 4, 0], [4, 0, 5], [0, 5, 0]])",
        "[[0, 4, 0], [4, 0, 5], [0, 5, 0]]",
        "{{0, 4, 0}, {4, 0, 5}, {0, 5, 0}}",
    ],
)
def test_a_matrix_pasted_from_a_program(tmp_path, text):
    network = read(tmp_path, text, packets="weight")
    assert (network.links.tolist(), network.packets.tolist()) == ([[0, 1], [1, 2]], [4, 5])


def test_a_wide_table_of_links_that_happens_to_be_square_is_no_matrix(tmp_path):
    links = [(str(i + 1), str(i + 2)) for i in range(7)]
    rows = "".join(f"{i},{a},{b},7,0,0,0\n" for i, (a, b) in enumerate(links))
    assert labelled_links(read(tmp_path, "LINK,A,B,cost,p,q,r\n" + rows)) == links


def test_an_untidy_list_with_many_links_is_only_reported(tmp_path):
    rows = "".join(f"{i} {(i + 1) % 9} 5\n{(i + 1) % 9} {i} 5\n" for i in range(9))
    network, note = read_noting(tmp_path, f"Survey\n{rows}{rows}3 3 5")
    assert (network.n_links, note.count("(first")) == (9, 4)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,x,y\n", "{0},{1},{2}"),
        ("", "{0} {1} {2}"),
        ("Survey\nY (m);X (m);Name;note\n", "{2};{1};{0};ok"),
        ("moteid x_location y_location\n", "{0} {1} {2}"),
    ],
)
def test_positions_link_the_nodes_within_range(tmp_path, header, row):
    points = np.random.default_rng(0).random((40, 2)).tolist()
    text = header + "\n".join(row.format(f"n{i}", *point) for i, point in enumerate(points))
    network, note = read_noting(tmp_path, text, radio_range=0.2)
    assert "took the columns for id x y" in note if not header else not note
    pairs = itertools.combinations(range(40), 2)
    near = [[i, j] for i, j in pairs if math.dist(points[i], points[j]) <= 0.2]
    assert network.links.tolist() == near
    assert network.positions.tolist() == points
    assert network.nodes[:2] == ("n0", "n1")


def test_range_is_inclusive_counts_height_and_is_in_metres_on_the_globe(tmp_path):
    assert read(tmp_path, "x,y\n0.1,0\n0.4,0\n0.8,0", radio_range=0.3).links.tolist() == [[0, 1]]
    assert read(tmp_path, "x,y,z\n0,0,0\n0,0,9\n1,0,0", radio_range=2).links.tolist() == [[0, 2]]
    cities = "name,lat,lon\nLondon,51.5074,-0.1278\nParis,48.8566,2.3522"
    assert read(tmp_path, cities, radio_range=345_000).n_links == 1
    with pytest.raises(InputError, match="no two nodes are within"):
        read(tmp_path, cities, radio_range=342_000)
    with pytest.raises(InputError, match="line 4: the last row looks like a total"):
        read(tmp_path, "id,x,y\na,0,1\nb,1,1\nTotal,1,2", radio_range=2)
    with pytest.raises(InputError, match="line 3: expected a label that no other node has"):
        read(tmp_path, "id,x,y\na,0,0\na,1,1", radio_range=2)


def test_units_and_heights_in_a_header_are_not_ignored(tmp_path):
    for header in "x (km),y (km),z (m)", "lat,lon,z_ft":
        with pytest.raises(InputError, match="line 1: expected coordinates in one unit"):
            read(tmp_path, f"{header}\n0,0,0\n0,0,1", radio_range=2)
    note = read_noting(tmp_path, "x,y,Altitude (m)\n0,0,0\n0,0,9", radio_range=2)[1]
    assert 'ignored the column "Altitude (m)"; rename it z' in note


def trace(folder, text, **options):
    (folder / "trace.csv").write_text(text, encoding="utf-8")
    network = as_network([(1, 2), (2, (0, 1)), ("=a", "007")])
    arrays = read_trace(folder / "trace.csv", network, **options)
    assert all(array.dtype == np.int64 for array in arrays)
    return np.column_stack(arrays).tolist()


@pytest.mark.parametrize(
    "text",
    [
        'slot,source,target,packets\n5,2,1,3\n0,"(0, 1)",2,1\n5,=a,007,0',
        "Trace\nPackets;To;From;Slot\n3,0;1.0;2.0;5,0\n1,0;2;(0,1);0,0\n0,0;007;'=a;5,0",
        '5 1 2 3\n0 2 "(0, 1)" 1\n5 007 =a 0',
    ],
)
def test_a_trace_finds_links_by_their_labels_as_text(tmp_path, text):
    assert trace(tmp_path, text) == [[0, 1, 1], [5, 0, 3], [5, 2, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "time (s),src,dst\n0.3,1,2\n0.09,1,2",
        "t;source;target;packets\n0,39;1;2;1\n0;1;2;1",
        "0.3 1 2\n0 1 2",
    ],
)
def test_times_fall_into_slots_exactly(tmp_path, text):
    assert trace(tmp_path, text, slot_length=0.1) == [[0, 0, 1], [3, 0, 1]]


@pytest.mark.parametrize(
    "times",
    [
        ("1700000000.35", "1700000000.05"),
        ("2024-03-01 00:00:00.2", "2024-02-29 23:59:59.9"),
        ("2024-01-31T13:00:00.3+01:00", "2024-01-31T12:00:00Z"),
    ],
)
def test_clock_times_count_from_the_first(tmp_path, times):
    text = "timestamp,src,dst,bytes\n{},1,2,60\n{},1,2,1500".format(*times)
    with pytest.warns(NetworkWarning, match="each row as one packet.*slot 0 starts at the first"):
        assert trace(tmp_path, text, slot_length=0.1) == [[0, 0, 1], [3, 0, 1]]
    with pytest.raises(InputError, match=r'line 2: .*dates such as .*"01/02/2024,'):
        trace(tmp_path, text.replace(times[0], "01/02/2024"), slot_length=1)


@pytest.mark.parametrize(
    ("top", "note"),
    [
        ("slot,src,dst,packets (kB)\n", "in spite of its unit"),
        ("# 50 packets\n", "declares 50 packets, but lists only 3"),
        ("", "took line 1 for data, though it could be a header"),
    ],
)
def test_what_a_trace_says_of_itself_is_reported(tmp_path, top, note):
    with pytest.warns(NetworkWarning, match=note):
        assert trace(tmp_path, top + "0,1,2,3") == [[0, 0, 3]]


def test_a_trace_without_counts_has_a_packet_a_row(tmp_path):
    assert trace(tmp_path, "slot,source,target\n1,1,2\n1,1,2") == [[1, 0, 1]] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slot,source,target,packets\n", "no rows"),
        ("slot,source,target,count\n0,1,2,3", "line 1: expected the columns"),
        ("time,source,target,packets\n0,1,2,3", "expected the columns.*--slot-length"),
        ("1700000000,1,2,3", "line 1: .*timestamps.*--slot-length"),
        ("2024-01-31,1,2,3", "line 1: .*--slot-length"),
        ("0.5,1,2,3", "line 1: .*--slot-length"),
        ("0,1,2,3\n0,=a,7,1", 'line 2: the network has no link from "=a" to "7"'),
        ("-1,1,2,3", "line 1: slot must be at least 0"),
        ("0.5,1,2,3", "slot must be a whole number"),
        ("0,1,2,1e15\n1,1,2,1", "add up to at most"),
    ],
)
def test_bad_traces_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"trace.csv.*{message}"):
        trace(tmp_path, text)
