import doctest
import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support.penalties import dense_rows

from seasonax import InputError
from seasonax.models.bastion.penalized import (
    Centering,
    SeasonalDifference,
    SeasonalRecurrence,
    SecondDifference,
    _identifiability,
    identifiability,
)

# With an odd length, the middle one can pass a constant one way and a zigzag the other.
CHAIN = {
    "trend": [SecondDifference()],
    "middle": [SeasonalDifference(2), Centering()],
    "last": [SeasonalRecurrence(2)],
}


def svd_nullity(penalties, length):
    rows = [np.vstack([dense_rows(item, length) for item in items]) for items in penalties.values()]
    design = np.vstack([np.tile(np.eye(length), len(rows)), block_diag(*rows)])
    return design.shape[1] - np.linalg.matrix_rank(design, tol=1e-9)


def with_trend(periods, operator, *others):
    seasons = {f"seasonal_{period}": [operator(period), *others] for period in periods}
    return {"trend": [SecondDifference()]} | seasons


@pytest.mark.parametrize(
    ("periods", "recurrence", "difference"),
    [((12,), 0, 1), ((12, 40), 3, 5), ((7, 30), 0, 2), ((6, 10, 15), 7, 10)],
)
def test_corollaries_1_1_and_1_2_as_corrected(periods, recurrence, difference):
    groups = [group for size in (2, 3) for group in combinations(periods, size)]
    assert recurrence == sum((-1) ** len(group) * (math.gcd(*group) - 1) for group in groups)
    assert difference == recurrence + len(periods)
    for operator, expected in [(SeasonalRecurrence, recurrence), (SeasonalDifference, difference)]:
        penalties = with_trend(periods, operator)
        assert identifiability(penalties, 90).nullity == svd_nullity(penalties, 90) == expected


def test_corollary_2_1():
    periods, smooth = (6, 10, 15), SecondDifference()
    assert identifiability(with_trend(periods, SeasonalRecurrence, smooth), 61).unique
    assert identifiability(with_trend(periods, SeasonalDifference, smooth, Centering()), 61).unique
    assert identifiability(with_trend(periods, SeasonalDifference, smooth), 61).nullity == 3


@st.composite
def any_penalties(draw):
    periods = st.sampled_from([2, 2, 3, 4, 5, 6, 8, 9, 12])
    operator = (
        st.just(SecondDifference())
        | st.builds(SeasonalDifference, periods)
        | st.builds(SeasonalRecurrence, periods)
    )
    return {
        name: draw(st.lists(operator, min_size=1, max_size=2)) + [Centering()] * draw(st.booleans())
        for name in "abcde"[: draw(st.integers(1, 5))]
    }


def shortest_accepted(penalties):
    for length in range(1, 100):
        try:
            identifiability(penalties, length)
        except InputError:
            continue
        return length
    pytest.fail("no length was accepted")


@settings(max_examples=100, derandomize=True, deadline=None)
@given(any_penalties(), st.integers(0, 12))
@example(CHAIN, 0)
@example(CHAIN, 1)
def test_nullity_and_minimal_collisions_match_svd(penalties, extra):
    length = shortest_accepted(penalties) + extra
    expected = {}
    for size in range(1, len(penalties) + 1):
        for names in combinations(penalties, size):
            is_minimal = not any(set(found) < set(names) for found in expected)
            if is_minimal and (nullity := svd_nullity({n: penalties[n] for n in names}, length)):
                expected[names] = nullity
    found = identifiability(penalties, length)
    assert found.nullity == svd_nullity(penalties, length)
    assert found.unique == (not expected)
    assert {each.components: each.dimension for each in found.collisions} == expected


def test_three_can_collide_when_no_two_do():
    (even,), (odd,) = (identifiability(CHAIN, length).collisions for length in (20, 21))
    assert even.components == ("middle", "last")
    assert odd.components == ("trend", "middle", "last")


def test_the_report_says_what_is_shared():
    assert str(identifiability(with_trend((12, 40), SeasonalRecurrence), 500)) == (
        "The decomposition is not unique (nullity 3):\n"
        "  'seasonal_12' and 'seasonal_40' can trade a pattern of period 4 (dimension 3)"
    )
    trends = {"a": SecondDifference(), "b": [SecondDifference(), Centering()]}
    assert identifiability(trends, 9).collisions[0].shared == "a straight line with zero sum"
    assert str(identifiability({"a": SecondDifference()}, 9)) == "The decomposition is unique."


def test_long_periods_and_lengths_need_no_matrix():
    found = identifiability(with_trend((24, 168, 8760), SeasonalRecurrence), 10**9)
    assert found.nullity == 2 * (24 - 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SeasonalDifference(365.25), "period is 365.25"),
        (lambda: SeasonalRecurrence(1), "period is 1"),
        (lambda: SecondDifference(0), "weight is 0"),
        (lambda: SecondDifference(np.nan), "weight is nan"),
        (lambda: SeasonalRecurrence(4, 1e20), "weight is 1e.20"),
        (lambda: identifiability({}, 9), "penalties is {}"),
        (lambda: identifiability([SecondDifference()], 9), "Map each"),
        (lambda: identifiability({1: SecondDifference()}, 9), "the key 1"),
        (lambda: identifiability({"a": SecondDifference}, 9), r"penalties\['a'\] is <class"),
        (lambda: identifiability({"a": Centering()}, 9), r"penalties\['a'\] is Centering"),
        (lambda: identifiability(CHAIN, 9.5), "length is 9.5"),
        (lambda: identifiability(with_trend((7, 30), SeasonalRecurrence), 36), "at least 37"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_docstring_example():
    assert doctest.testmod(_identifiability) == (0, 2)
