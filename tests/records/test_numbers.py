import pytest

from pipeline.errors import InputError
from pipeline.records.numbers import NumberReader


@pytest.mark.parametrize("delimiter", [";", "\t", ","])
@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["0,007", "0,250"], [0.007, 0.25]),
        (["1,234", "-0,512", "12,5"], [1.234, -0.512, 12.5]),
        (["0.007", "1,234"], [0.007, 1234]),
        (["1,000,007", "0.5"], [1_000_007, 0.5]),
    ],
)
def test_a_leading_zero_shows_the_decimal_mark(cells, numbers, delimiter):
    reader = NumberReader("table", cells, delimiter, None)
    assert [reader.number(cell) for cell in cells] == numbers


@pytest.mark.parametrize(("mark", "cell"), [(".", "0,007"), (",", "0.007")])
def test_a_fraction_with_the_other_mark_is_not_read_as_thousands(mark, cell):
    with pytest.raises(InputError, match="not a number"):
        NumberReader("table", [], ";", mark).number(cell)
