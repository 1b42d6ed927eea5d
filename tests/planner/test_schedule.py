import csv
from pathlib import Path

import pytest

from nsb_gym import InputError
from nsb_gym.policies.planner import Schedule, plan

SAMPLE = Path(__file__).with_name("schedule_v1.csv")
PATH = [("a", "b"), ("b", "c"), ("c", "d")]


def test_version_1_opens():
    schedule = Schedule.read(SAMPLE, PATH)
    matchings = [(links.tolist(), repeats) for links, repeats in schedule.matchings()]
    assert matchings == [([0, 2], 1), ([0], 1), ([1], 3)]
    assert schedule.slots == 5


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace("\n", ";;\n").replace(";2", ";2,0"),
        lambda text: text.replace(",", "\t").replace("007", "7").replace("'=", "="),
        lambda text: "My plan\n\n" + "".join(f"{i},{row}\n" for i, row in enumerate(text.split())),
    ],
)
def test_a_file_that_a_spreadsheet_saved_again_opens(tmp_path, resave):
    pairs, path = [("007", "=a"), ("=a", "b")], tmp_path / "plan.csv"
    schedule = plan(pairs, 2)
    schedule.save(path)
    path.write_text(resave(path.read_text()), encoding="utf-16")
    assert Schedule.read(path, pairs) == schedule


@pytest.mark.parametrize("packets", [0, 10**12])
def test_labels_stay_text_and_survive(tmp_path, packets):
    labels = ["=1+1", "007", 7, "7", 'a,"b"', "line\r\nbreak", "Łódź", (1, 2), " "]
    pairs = list(zip(labels, labels[1:] + labels[:1], strict=True))
    schedule, path = plan(pairs, packets), tmp_path / "plan.csv"
    schedule.save(path)
    assert Schedule.read(path, pairs) == schedule
    with path.open(encoding="utf-8", newline="") as file:
        sources = {row["source"] for row in csv.DictReader(file)}
    assert sources == ({"'=1+1", *map(str, labels[1:])} if packets else set())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,0,a", "2,0,a", "line 2: found format version 2.*upgrade"),
        ("format_version", "version", "line 1: expected the header"),
        ("c,2,3", "c,2", "line 4: expected the columns"),
        ("c,2,3", "c,2,1.5", 'line 4: slots must be a whole number, found "1.5"'),
        ("c,2,3", "c,2,1.2E+12", "slots must be a whole number"),
        ("c,2,3", "c,2,0", "a run needs"),
        ("c,2,3", "c,1,3", "a-b and b-c share a node, and both send in slot 1"),
        ("c,d", "c,e", "line 3: link 2 joins"),
        ("1,2,c", "1,9,c", "line 3: link 9 joins"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    path = tmp_path / "bad.csv"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        Schedule.read(path, PATH)
