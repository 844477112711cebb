"""Every table fits the terminal, and loses nothing in doing so."""

import contextlib
import io
import os
from collections import Counter
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from deun_cli.views.terminal.layout import show_table

NAMES = st.text("abc_ \u6c34", min_size=1, max_size=70).filter(str.strip)


def printed(width, *arguments, **options):
    out = io.StringIO()
    with mock.patch.dict(os.environ, COLUMNS=str(width)), contextlib.redirect_stdout(out):
        show_table(*arguments, **options)
    return out.getvalue()


@given(
    st.integers(50, 120), st.lists(NAMES, min_size=1, max_size=4), st.integers(1, 14), st.booleans()
)
def test_no_number_is_cut_and_no_line_is_too_long(width, names, count, with_bars):
    rows = [[name, *(f"{7**j + i:,}" for j in range(count))] for i, name in enumerate(names)]
    bars = (lambda scale: ["#" * scale] * len(rows)) if with_bars else None
    text = printed(width, ["X", *[">N"] * count], rows, bars=bars)
    assert all(len(line) + line.count("\u6c34") <= width for line in text.splitlines())
    numbers = [word for word in text.split() if word[0].isdigit()]
    assert Counter(numbers) == Counter(cell for row in rows for cell in row[1:])
    for letter in "abc_\u6c34":
        assert text.count(letter) == text.count("X") * "".join(names).count(letter)


def test_a_wrapped_name_keeps_its_indent():
    text = printed(30, ["Part", ">Score"], [["  fish in the upper river and its pools", "0.5"]])
    first, second = text.splitlines()[2:]
    assert first.startswith("  fish in the upper  ")
    assert second == "  river and its pools"
