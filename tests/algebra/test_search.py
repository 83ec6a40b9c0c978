import itertools

import numpy as np

from qsym.algebra.search import first_true, first_true_each

CASES = list(itertools.product(range(-3, 20), range(-2, 4), range(-3, 18)))


def scanned(threshold, low, high):
    return next((n for n in range(low, high + 1) if n >= threshold), None)


def test_the_search_agrees_with_a_scan():
    for threshold, low, high in CASES:
        assert first_true(threshold.__le__, low, high) == scanned(threshold, low, high)


def test_a_distant_answer_takes_few_tests():
    tried = []
    assert first_true(lambda n: tried.append(n) or n >= 10**15, 0, 2**53) == 10**15
    assert len(tried) == len(set(tried)) <= 100


def test_many_searches_agree_with_a_scan():
    threshold, low, high = np.array(CASES, float).T
    found = first_true_each(lambda rows, n: (n >= threshold[rows], True), low, high)
    assert [None if n == np.inf else n for n in found] == [scanned(*case) for case in CASES]


def test_an_uncertain_outcome_spoils_only_its_own_search():
    found = first_true_each(lambda rows, n: (n >= 5, rows == 0), np.zeros(2), np.full(2, 2.0**53))
    assert found[0] == 5
    assert np.isnan(found[1])
