"""Each tutorial, followed from an empty folder, prints what its page shows."""

import re

import pytest

from tests.tutorials import TUTORIALS, Reader, pictures_of

NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def words_and_numbers(text):
    return NUMBER.sub("#", text).replace("─", "").split(), [
        float(number.replace(",", "")) for number in NUMBER.findall(text)
    ]


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_shows_its_real_output(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words, numbers = words_and_numbers(Reader().follow(page))
    shown_words, shown_numbers = words_and_numbers(page.read_text("utf-8"))
    advice = "run: python -m tests.tutorials"
    assert words == shown_words, advice
    # Other releases of the solvers move the figures a little.
    assert numbers == pytest.approx(shown_numbers, rel=0.25, abs=1e-3), advice
    assert [source for _, source in pictures_of(page) if not source.exists()] == []
