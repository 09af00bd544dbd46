"""Reading tables of numbers, through the time maps that use them."""

import pytest

import sampler

SPELLINGS = [
    "0.5 1\n1.5 2.25\n",
    "Take 3\noutput_s,input_s\n1,0.5\n2.25,1.5\n",
    "0,0\n0.5,1\n1.5, 2.25",
    "input;output\r\n0,5;1\r\n1,5;2,25\r\n",
    "0,5\t1\n1,5\t2,25\n",
    '"in","out"\n"0,5","1"\n"1,5","2,25"\n',
    "# a comment\n\n5e-1  1  # another\n;;\n1.5 2.25;\n",
    "in,out\n0.5,1\n1.5,2.25\n".encode("utf-16"),
]


@pytest.mark.parametrize("content", SPELLINGS)
def test_a_time_map_is_the_same_however_it_is_saved(studio, content):
    assert sampler.TimeMap.read(studio.write("m.csv", content)) == sampler.TimeMap([0.5, 1.5], [1, 2.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5,1,5\n", ":1: .*semicolons"),
        ("0.5;1\n1,500;2000\n", ":2: .*thousands"),
        ("1 1\n2 two\n", ":2: expected 2 numbers"),
        ("1 1\n2 0.5\n", ":2: both times must increase"),
        ("nan 1\n2 2\n", ":1: expected"),
        ("in,out\nabout 1,1\n2,2\n", ":2: expected"),
        ("in,out\n#REF!,1\n2,2\n", ":2: expected"),
        ("in out\n", ": holds no numbers"),
    ],
)
def test_a_malformed_or_ambiguous_map_is_refused_with_its_line(studio, content, message):
    with pytest.raises(sampler.SamplerError, match=rf"m\.csv{message}"):
        sampler.TimeMap.read(studio.write("m.csv", content))
