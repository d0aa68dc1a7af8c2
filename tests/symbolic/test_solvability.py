"""Lattice polynomials, their certificates, and the classification of a bit."""

import dataclasses
import pickle
import re
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from support import ROOT, list_class_representatives

import symber as sb
from symber.symbolic.constellation.axis import SnrDefinition, build_axes
from symber.symbolic.roots import galois
from symber.symbolic.roots.lattice_polynomial import MAX_LATTICE_DEGREE
from symber.symbolic.roots.polynomial import lowest_polynomial, threshold_polynomial
from symber.symbolic.roots.solvability import Status, classify_bit
from symber.symbols import A, z

TABLE_ROWS = {
    "A stable closed form": Status.STABLE_FORM,
    "Other radicals": Status.RADICALS,
    "No radicals exist": Status.NO_RADICALS,
}


def classify_pattern(bits, points=None, priors=None, free=()):
    return classify_bit(
        build_axes(sb.Modulation(sb.Pattern(bits), points=points, priors=priors), SnrDefinition(), free)[0], 0
    )


@pytest.mark.quick("3", "4", "5", "6")
@pytest.mark.parametrize("M", range(3, 11))
def test_every_class_has_radicals_or_certificate_as_in_manual_table(M):
    results = [classify_pattern(pattern.bits) for pattern in list_class_representatives(M)]
    for result in results:
        if result.status is Status.RADICALS:
            assert len(result.radicals.roots) == result.polynomial.lowest.degree()
        elif result.status is not Status.STABLE_FORM:
            assert result.certificate.check()
    table = re.search(r"\| Points \| 3 \|.*?\n\n", (ROOT / "docs/theory.md").read_text("utf-8"), re.DOTALL)[0]
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table.strip().splitlines()[2:]]
    expected = {TABLE_ROWS[row[0]]: int(row[M - 2]) for row in rows if row[M - 2]}
    assert Counter(result.status for result in results) == expected


@pytest.mark.parametrize("bits", ["001", "010", "0110", "0011", "0100", "00110", "01010", "010101", "0001101"])
def test_lattice_polynomial_of_pam_equals_pattern_polynomial(bits):
    polynomial = classify_pattern(bits).polynomial
    assert polynomial.h.as_expr() == threshold_polynomial(sb.Pattern(bits)).as_expr()
    assert polynomial.lowest.as_expr() == lowest_polynomial(sb.Pattern(bits)).as_expr()


@pytest.mark.parametrize("scale", [1, 6, Fraction(1, 7), 1 / np.sqrt(2.5), np.pi])
def test_hierarchical_points_get_coarsest_lattice(scale):
    polynomial = classify_pattern("0110", [scale * level for level in (-2, -1, 1, 2)]).polynomial
    assert polynomial.h.as_expr() == sp.expand(z + z**3 - A ** sp.Rational(3, 2) * (1 + z**4))


@pytest.mark.parametrize(
    ("bits", "points", "priors", "factor", "product"),
    [
        ("0110", None, [2, 1, 1, 2], z + 1, 1),
        ("0101", [-2, -1, 1, 2], None, z**2 - 1, 1),
        ("0001", [-3, -2, 2, 3], [1, 2, 3, 1], None, None),
        ("0110", [-3, -2, 2, 3], None, 1, 1),
        ("0100", [-3, -2, 2, 3], None, z**2 + 1, -1),
        ("010101", None, [1, 3, 9, 27, 81, 243], z - sp.Rational(1, 3), sp.Rational(1, 9)),
        ("01010", None, [1, 1, 5, 2, 4], 1, sp.Rational(1, 2)),
        ("01010", None, [1, 1, 5, 2, 5], None, None),
    ],
)
def test_reduction_factors_polynomial(bits, points, priors, factor, product):
    polynomial = classify_pattern(bits, points, priors).polynomial
    if factor is None:
        assert polynomial.reduction is None
        return
    assert polynomial.reduction[:2] == (factor, product)
    reduced = polynomial.lowest
    expanded = factor * z ** reduced.degree() * reduced.as_expr().subs(reduced.gen, z + product / z)
    assert sp.expand(expanded - polynomial.h.as_expr()) == 0


@pytest.mark.parametrize(
    ("bits", "options", "status", "degree"),
    [
        ("01", {"points": [-1, np.e], "priors": [1, 3]}, Status.STABLE_FORM, 1),
        ("0110", {}, Status.STABLE_FORM, 3),
        ("0110", {"free": ("points",)}, Status.FREE_POINTS, None),
        ("0110", {"free": ("priors",)}, Status.RADICALS, 3),
        ("0110", {"free": ("priors",), "points": [-2, -1, 1, 2]}, Status.RADICALS, 4),
        ("011001", {"free": ("priors",)}, Status.FREE_PRIORS, 5),
        ("0110", {"points": [-1, -0.3, np.sqrt(0.1), 1]}, Status.NO_LATTICE, None),
        ("010", {"points": [0, 1, MAX_LATTICE_DEGREE + 1]}, Status.DEGREE_LIMIT, MAX_LATTICE_DEGREE + 1),
        ("010", {"points": [0, 1, 10**6]}, Status.DEGREE_LIMIT, 10**6),
        ("0101", {"priors": [1, 0, 0, 1]}, Status.STABLE_FORM, 1),
        ("01100", {"priors": [1, 0, 0, 1, 1]}, Status.NO_THRESHOLD, None),
        ("0101", {"points": [-1, -1, 1, 1]}, Status.NO_THRESHOLD, None),
    ],
)
def test_classify_bit_reports_status_and_degree(bits, options, status, degree):
    result = classify_pattern(bits, **options)
    assert (result.status, result.degree) == (status, degree)


def test_classify_bit_reports_failed_search(monkeypatch):
    monkeypatch.setattr(galois, "_PRIMES_PER_DEGREE", -20)
    result = classify_pattern("010", [0, 2, 5], [3, 1, 4])
    assert (result.status, result.certificate) == (Status.NO_CERTIFICATE, None)


@pytest.mark.parametrize(
    ("bits", "points", "priors", "variable", "group"),
    [
        ("010", [0, 1, 5], None, "z", "S5"),
        ("010101", None, [7, 2, 3, 4, 5, 11], "z", "S5"),
        ("0110", [-6, -1, 1, 6], None, "t", "S6"),
        ("0101", [-6, -1, 1, 6], None, "t", "S5"),
        ("0100", [-7, -2, 2, 7], None, "w", "S6"),
        ("011001100110", None, [2**n for n in range(12)], "t", "S5"),
    ],
)
def test_lattice_certificate_holds_and_rejects_modified_fields(bits, points, priors, variable, group):
    certificate = classify_pattern(bits, points, priors).certificate
    assert (certificate.variable, certificate.group) == (variable, group)
    assert certificate.check()
    assert pickle.loads(pickle.dumps(certificate)) == certificate
    assert f"{certificate.weights} has the Galois group {group}" in str(certificate)
    assert not dataclasses.replace(certificate, primes=certificate.primes[::-1]).check()
    assert not dataclasses.replace(certificate, product=Fraction(9)).check()
    assert not dataclasses.replace(certificate, weights=(0, *certificate.weights[1:])).check()
