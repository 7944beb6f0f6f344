import os
import shlex
from pathlib import Path

import pytest

from cosim.report.words import duration, listed, number, shell_command, small


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(1234.5, "V"), "1,234.50 V"),
        (number(-0.001), "0.00"),
        (number(None, "V"), "–"),
        (small(0.0125, "s"), "12.5 ms"),
        (small(0.00099996, "V"), "1 mV"),
        (small(-3.4e-4, "A"), "-340 µA"),
        (small(2e-13, "V"), "2.0e-13 V"),
        (small(0, "V"), "0 V"),
        (duration(86400), "24 h"),
        (duration(3.6), "3.6 s"),
        (listed(["a"]), "a"),
        (listed(list("abcdef"), 3), "a, b and 4 more"),
    ],
)
def test_wording(text, expected):
    assert text == expected


@pytest.mark.skipif(os.name == "nt", reason="POSIX quoting")
def test_a_folder_stays_one_argument_and_never_an_option():
    command = shell_command("cosim", "step", Path("-it's $(a) b"), "--at", "0")
    assert shlex.split(command) == ["cosim", "step", "./-it's $(a) b", "--at", "0"]
