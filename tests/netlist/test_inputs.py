import pytest

from cosim.netlist.inputs import InputSources
from cosim.netlist.words import quoted, tags
from simulators.errors import InputError
from simulators.grid.inputs import Change


def points(*changes):
    lines = InputSources({"x": 1.0}, changes, edge_s=0.2).lines()
    return [float(word) for line in lines if line[0] == "+" for word in line.strip("+)").split()]


def test_a_jump_is_centred_and_takes_over_from_an_unfinished_ramp():
    assert points(Change(2.1, "x", 0), Change(1, "x", 5, 4)) == [0, 1, 1, 1, 2, 2, 2.2, 0]


def test_of_two_changes_at_one_instant_the_last_stands():
    assert points(Change(1, "x", 5), Change(1, "x", 7)) == [0, 1, 0.9, 1, 1.1, 7]


def test_an_unknown_input_is_refused():
    with pytest.raises(InputError, match="no input named 'y'"):
        points(Change(1, "y", 5))


def test_plain_names_are_kept_and_no_two_names_meet():
    found = tags(["A", "a", "a_1", "a.1", "", "é"])
    assert (found["a"], found["a_1"], len(set(found.values()))) == ("a", "a_1", 6)


def test_a_comment_cannot_start_a_new_line():
    assert quoted("x\n.control\r\u2028").isprintable()
