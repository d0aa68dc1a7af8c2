"""Roots in radicals: exactly by substitution, at degenerate values of A, and against the mpmath reference."""

import mpmath
import pytest
import sympy as sp
from support import approx, list_class_representatives

import symber as sb
from symber.reference import definitions
from symber.symbolic.constellation.axis import SnrDefinition, build_axes
from symber.symbolic.roots.cardano import B, C, D, has_closed_form, omega
from symber.symbolic.roots.merges import find_axis_merges
from symber.symbolic.roots.polynomial import is_skew
from symber.symbolic.roots.radical_roots import F, U, V, sigma, solve_polynomial, tau
from symber.symbolic.roots.root_sum import build_root_sum, define_base, map_roots_to_z, map_z_to_threshold
from symber.symbolic.roots.solvability import Status, classify_bit, has_stable_form
from symber.symbols import A, gamma, z

DIGITS = 120
x = sp.Symbol("x")


def build_axis(bits, points=None, priors=None):
    return build_axes(sb.Modulation(sb.Pattern(bits), points=points, priors=priors), SnrDefinition(), ())[0]


def compile_parts(radicals, outputs):
    """Return a function of A that evaluates ``outputs`` in mpmath, part by part."""
    return sp.lambdify(A, outputs, "mpmath", cse=lambda expressions: (radicals.parts, expressions))


def compile_bit(axis, bit=0):
    """Return a function of the SNR in dB that gives the thresholds and the BER from the radicals alone."""
    result = classify_bit(axis, bit)
    assert result.status is Status.RADICALS
    polynomial, root_sum = result.polynomial, build_root_sum(axis, bit, result.polynomial)
    compute_roots = compile_parts(result.radicals, map_roots_to_z(polynomial, result.radicals))
    base = axis.flat(define_base(axis, polynomial))
    terms = [map_z_to_threshold(axis, polynomial), sp.sign(root_sum.slope.subs(A, base)) * root_sum.tails]
    compute_constants = sp.lambdify(gamma, [base, axis.flat(root_sum.constant)], "mpmath")
    compute_terms = sp.lambdify((gamma, z), [axis.flat(term).rewrite(sp.erfc) for term in terms], "mpmath")

    @mpmath.workdps(DIGITS)
    def evaluate(snr_db):
        snr = 10 ** (mpmath.mpf(snr_db) / 10)
        base_value, constant = compute_constants(snr)
        roots = map(mpmath.mpc, compute_roots(base_value))
        rows = [compute_terms(snr, root.real) for root in roots if abs(root.imag) < 1e-40 * root.real]
        return sorted(threshold for threshold, _ in rows), constant - sum(term for _, term in rows)

    return evaluate


def assert_matches_reference(axis, bit=0):
    evaluate = compile_bit(axis, bit)
    near_merges = [merge.snr_db + step for merge in find_axis_merges(axis) for step in (-1e-4, 1e-4)]
    for snr_db in -20, 3, 12, *near_merges:
        thresholds, ber = evaluate(snr_db)
        expected = definitions.thresholds(axis.numeric.rationalized, bit, snr_db, 25)
        assert len(thresholds) == len(expected)
        assert all(abs(a - b) < 1e-20 * (1 + abs(b)) for a, b in zip(thresholds, expected, strict=True))
        assert float(ber) == approx(float(definitions.ber(axis.numeric.rationalized, bit, snr_db, 25)), rel=1e-13)


def assert_solves_exactly(polynomial, radicals):
    """Assert that Π (x − root) is the monic polynomial, as an identity in A."""
    parts, values = dict(radicals.parts), {}
    for name, value in parts.items():
        values[name] = value.xreplace(values) if not value.has(B, U, V, F, sigma, tau) and name != B else name
    values |= {A: sp.Symbol("q", positive=True) ** 2}
    coefficients = [c / polynomial.LC() for c in polynomial.all_coeffs()]
    product = sp.expand(sp.Mul(*(x - parts[root] for root in radicals.roots)).subs(omega, parts.get(omega, omega)))
    residuals = [a - b for a, b in zip(sp.Poly(product, x).all_coeffs(), coefficients, strict=True)]
    relation = B**6 - D * B**3 + C**3 if B in parts else B
    if B in parts:
        assert all(sp.expand(relation.subs(B, parts[B].subs(sigma, sign))) == 0 for sign in (1, -1))
    if U in parts:
        # Ferrari's method needs V √U = 2R. This checks its square, and the numerical tests check its sign.
        a, b, c, d, _ = (sp.sign(polynomial.LC()) * c for c in polynomial.all_coeffs())
        double_r = sp.Symbol("double_r")
        values[double_r] = 2 * (b**3 - 4 * a * b * c + 8 * a**2 * d)
        residuals = [sp.expand(residual.subs(V, double_r / sp.sqrt(U))) for residual in residuals]
        residuals = [r.subs(U, parts[U]) for r in (*residuals, U * parts[V].subs(tau, 1) ** 2 - double_r**2)]

    def inline_parts(expression):
        return expression.subs(F, C / B).xreplace(values).xreplace(values)

    field, *_ = sp.field([B, *sorted(inline_parts(polynomial.as_expr()).free_symbols, key=str)], sp.QQ)
    for residual in residuals:
        assert field(inline_parts(residual)).numer.rem(field(inline_parts(relation)).numer) == 0


RADICAL_CLASSES = [
    str(pattern)
    for M in (4, 5, 7, 9, 10)
    for pattern in list_class_representatives(M)
    if not has_closed_form(pattern) and (M <= 5 or pattern.symmetry != "ASY" or is_skew(pattern))
]
#: One class for each degree and variable.
SAMPLE = "0010", "00110", "00101", "0001101", "010010010", "0110110110"
LATTICE_CASES = {
    "hierarchical": ("0110", [-2, -1, 1, 2], None),
    "hierarchical-odd": ("0101", [-2, -1, 1, 2], None),
    "hierarchical-asymmetric": ("0100", [-2, -1, 1, 2], None),
    "hierarchical-quartic": ("0110", [-4, -1, 1, 4], None),
    "offset": ("010", [0, 1, 3], [1, 5, 2]),
    "linear": ("0110", None, [2, 1, 1, 2]),
    "cubic": ("0101", None, [1, 2, 3, 4]),
    "quartic": ("01010", None, [1, 7, 2, 5, 3]),
    "geometric": ("0110110", None, [1, 2, 4, 8, 16, 32, 64]),
    "geometric-odd": ("010101", None, [1, 3, 9, 27, 81, 243]),
    "skew-factor": ("01101", [-3, -2, -1, 2, 3], [1, 2, 0, 2, 1]),
    "zero-prior": ("01010", None, [0, 1, 2, 1, 3]),
    "coincident": ("01010", [-1, 0, 0, 1, 2], [1, 3, 1, 2, 2]),
    "float-priors": ("0101", None, [0.1234567891, 0.2718281828, 0.3141592654, 0.29]),
    "fixed-root": ("000000111111", None, [6, 5, 4, 3, 2, 1, 1, 2, 3, 4, 5, 6]),
}


def mark_study_unless_sampled(bits):
    return pytest.param(bits, marks=[] if bits in SAMPLE else [pytest.mark.study])


@pytest.mark.quick("00110")
@pytest.mark.parametrize("bits", [mark_study_unless_sampled(bits) for bits in RADICAL_CLASSES])
def test_radicals_of_class_solve_polynomial_and_match_reference(bits):
    axis = build_axis(bits)
    result = classify_bit(axis, 0)
    assert_solves_exactly(result.polynomial.lowest, result.radicals)
    assert_matches_reference(axis)


@pytest.mark.quick("hierarchical", "linear", "fixed-root")
@pytest.mark.parametrize("name", LATTICE_CASES)
def test_radicals_on_lattice_solve_polynomial_and_match_reference(name):
    axis = build_axis(*LATTICE_CASES[name])
    result = classify_bit(axis, 0)
    if result.radicals.roots:
        assert_solves_exactly(result.polynomial.lowest, result.radicals)
    assert_matches_reference(axis)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "modulation",
    [
        sb.Modulation(sb.Pattern("0100"), priors=[1, 2, 2, 1]),
        sb.Modulation(sb.Labeling("gray", 4), points=[-2, -1, 1, 2], qam=True),
    ],
    ids=["maxwell-boltzmann", "hierarchical-qam"],
)
def test_radicals_follow_shaping_and_qam_energy(modulation):
    axis = build_axes(modulation, SnrDefinition(), ())[0]
    assert_matches_reference(axis, axis.bits[-1])


@pytest.mark.quick("00110")
@pytest.mark.parametrize(
    ("case", "snr_db", "ber", "thresholds"),
    [
        pytest.param(case, *values, id=case[0])
        for case, *values in [
            (("0100",), 3, 1.847484965392e-1, [-0.8821150913, -0.0231855952]),
            (("0100",), -3, 0.25, []),
            (("00110",), 6, 1.282080973306e-1, [-0.3535522967, 1.0638852801]),
            (("00101",), 8, 1.254324138688e-1, [-0.3531457217, 0.3535533899, 1.0604557822]),
            (("010010010",), 12, 1.836053234986e-1, [0.1922458229, 0.9696491267, 1.3548334349]),
            (("0110110110",), 12, 1.965058205091e-1, [0.3520501179, 0.6924158179, 1.3945041415]),
            (("0110", None, [2, 1, 1, 2]), 0, 2.848876825301e-1, [0.5351825372]),
            (("0110", [-2, -1, 1, 2]), 0, 3.326832289047e-1, [1.0038188811]),
        ]
    ],
)
def test_radicals_match_known_values(case, snr_db, ber, thresholds):
    if sb.Pattern(case[0]).symmetry == "RE":
        thresholds = sorted(sign * threshold for threshold in thresholds for sign in (1, -1))
    actual_thresholds, actual_ber = compile_bit(build_axis(*case))(snr_db)
    assert list(map(float, actual_thresholds)) == approx(thresholds, abs=1e-10)
    assert float(actual_ber) == approx(ber, rel=1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "priors", "snr_db", "expected"),
    [
        ("5pam", None, 0, 1.891155835653e-1),
        ("5pam", None, 8, 5.580266769827e-2),
        ("6pam", [4, 6, 6, 6, 6, 4], 8, 7.556523119500e-2),
        ("8pam", [1, 2, 4, 5, 5, 4, 2, 1], 8, 9.219205020209e-2),
    ],
)
def test_radicals_give_known_ber_of_gray_pam(name, priors, snr_db, expected):
    (axis,) = build_axes(sb.Modulation(sb.Modulation(name).labeling, priors=priors), SnrDefinition(), ())
    bers = [
        sb.ber(axis.columns[bit], snr_db) if has_stable_form(axis, bit) else compile_bit(axis, bit)(snr_db)[1]
        for bit in axis.bits
    ]
    assert float(sum(bers) / len(bers)) == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "degenerate",
    [
        x**3 - 2,
        x**3 + 2,
        (x - 1) ** 3,
        (x - 1) ** 2 * (x + 2),
        (x + 1) ** 2 * (x - 2),
        x**4 + 5 * x**2 + 4,
        x**4 - 5 * x**2 + 4,
        x**4 + 3 * x**2 - 4,
        x**4 - 3 * x**2 - 4,
        x**4 + 1,
        x**4 + x,
        x**4 + x**2,
        (x**2 + 1) ** 2,
        (x**2 - 1) ** 2,
        (x - 1) ** 3 * (x + 2),
        (x - 1) ** 4,
    ],
    ids=str,
)
@pytest.mark.parametrize("sign", [1, -1])
def test_solve_polynomial_holds_at_and_beside_degenerate_point(degenerate, sign):
    """At A = 1/2, one of C, D, the discriminant or a resolvent root vanishes, or several do."""
    polynomial = sp.Poly(sign * degenerate + (2 * A - 1) * (x**2 + 3 * x + 2 * A), x, domain=sp.QQ[A])
    radicals = solve_polynomial(polynomial)
    compute_roots = compile_parts(radicals, list(radicals.roots))
    with mpmath.workdps(DIGITS):
        for value in 2**-6, 0.5 - 2**-30, 0.5, 0.5 + 2**-30, 1 - 2**-6:
            roots = compute_roots(mpmath.mpf(value))
            for point in range(5):
                expected = (polynomial.as_expr() / sign).subs({A: sp.Rational(value), x: point})
                assert abs(mpmath.fprod(point - root for root in roots) - mpmath.mpf(expected)) < 1e-25


@pytest.mark.exhaustive
@pytest.mark.parametrize("bits", ["010", "0100", "01101"])
def test_radicals_with_free_priors_solve_polynomial(bits):
    (axis,) = build_axes(sb.Modulation(sb.Pattern(bits)), SnrDefinition(), ("priors",))
    result = classify_bit(axis, 0)
    assert_solves_exactly(result.polynomial.h, result.radicals)


def test_solve_polynomial_rejects_quintic():
    with pytest.raises(ValueError, match="degree from 1 to 4, got 5"):
        solve_polynomial(sp.Poly(x**5 - A, x))
