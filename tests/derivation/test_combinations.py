"""Every pair of options, under every operation, matches the numeric functions, or raises an error with an alternative.

The options come from the package's tables, so a new one is included automatically. Cases are drawn with a fixed seed
until each pair of options occurs in one, if possible in a valid one. ``ERRORS`` lists every expected error.
"""

import pickle
import random
import re
from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain, islice
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp
from support import approx
from support.pairwise import generate_covering_cases, get_case_pairs, list_all_pairs
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator, extract_equations

import symber as sb
from symber.derivation.exporting import FORMATS
from symber.derivation.factory import FREE_PARAMETERS
from symber.kernels.source import LANGUAGES
from symber.model import fading
from symber.model.impairments import get_impairment_specs
from symber.model.limits import DEMODULATORS
from symber.model.quantities import QUANTITIES
from symber.model.snr import SNR_TYPES
from symber.symbols import gamma, l, y

MODULATIONS = {
    "line": sb.Modulation("4pam:natural"),
    "odd line": sb.Modulation("3pam"),
    "unbalanced line": sb.Modulation("6pam"),
    "two axes": sb.Modulation("16qam"),
    "two unlike axes": sb.Modulation("4x2qam"),
    "PSK": sb.Modulation("8psk"),
    "plane": sb.Modulation("natural", [1, 1j, -1j, -1, 2, 2j, -2j, -2]),
    "any PAM": sb.Modulation("4pam"),
    "any QAM": sb.Modulation("16qam:natural"),
    "any PSK": sb.Modulation("8psk:natural"),
}
IMPAIRMENTS = get_impairment_specs(sb.Impairments)
OPTIONS = {
    "name": list(MODULATIONS),
    "priors": ["equal", "unequal"],
    "quantity": list(QUANTITIES),
    "demodulator": list(DEMODULATORS),
    "channel": [*fading.EXAMPLES, sb.Fading(branches=2)],
    **{name: [False, True] for name in IMPAIRMENTS},
    "free": [None, *FREE_PARAMETERS],
    "bit": [None, 0, 1, -1],
    "snr_type": list(SNR_TYPES),
}
SNR, SAMPLE, LLR_VALUE = 4.0, 0.3 - 0.8j, -1.5


class Case(SimpleNamespace):
    """A value for each of the options."""

    def __str__(self):
        words = (name if value is True else f"{name}={value}" for name, value in self.options.items() if value)
        return ",".join(words) + (",bit=0" if self.bit == 0 else "")

    @property
    def options(self):
        return {name: getattr(self, name) for name in OPTIONS}

    @property
    def has_free_order(self):
        return self.name.startswith("any") or self.free == "M"

    @property
    def is_planar(self):
        return self.name == "plane" or "PSK" in self.name

    @property
    def is_real(self):
        return self.name.endswith("line") or self.name == "any PAM"

    @property
    def is_impaired(self):
        return any(getattr(self, name) for name in IMPAIRMENTS) or self.free in ("phase", "gain", "iq")

    @property
    def has_fading(self):
        return self.channel != "awgn"

    @property
    def is_exact(self):
        return self.demodulator == "exact"

    @property
    def has_free_points(self):
        return self.free in ("points", "priors")

    @property
    def is_averaged(self):
        return QUANTITIES[self.quantity].is_averaged

    @cached_property
    def modulation(self):
        x = MODULATIONS[self.name]
        if self.priors == "equal":
            return x
        if self.name == "two unlike axes":
            return sb.Modulation(x.labeling, x.points, np.outer([1, 2, 2, 1], [2, 3]).ravel())
        # On a line, these are Maxwell–Boltzmann priors.
        priors = {3: [1, 2, 1], 6: [1, 4, 8, 8, 4, 1]}.get(x.labeling.M, np.resize([1, 2, 2, 1], x.labeling.M))
        return sb.Modulation(x.labeling, x.points, priors, x.qam)

    @property
    def impairments(self):
        def choose_value(spec):
            return [0.1] if spec.has_taps else {"dB": 0.7, "degrees": 4, "": 0.06 + 0.03j * spec.is_complex}[spec.unit]

        return sb.Impairments(**{name: choose_value(spec) for name, spec in IMPAIRMENTS.items() if getattr(self, name)})

    @property
    def index(self):
        return None if self.bit is None else self.bit % self.modulation.bits_per_symbol


class ExpectedError(NamedTuple):
    applies: Callable[[Case], bool]
    #: A pattern for the error message, including the suggested alternative.
    message: str


#: In the order in which they are raised.
ERRORS = [
    ExpectedError(lambda c: c.is_real and (c.iq_gain_db or c.iq_phase_deg), "requires a Q branch.*: use gain_db"),
    ExpectedError(lambda c: c.has_free_order and c.has_free_points, "M cannot be combined with free='points'"),
    ExpectedError(lambda c: c.free in ("m", "K", "branches") and not c.has_fading, "requires a fading channel such as"),
    ExpectedError(
        lambda c: (c.free, str(c.channel)[:4]) in (("m", "rice"), ("K", "naka")), "free='m' requires the first"
    ),
    ExpectedError(lambda c: c.is_real and c.free == "iq", "no IQ imbalance: replace free='iq' by 'gain'"),
    ExpectedError(lambda c: c.is_impaired and (c.has_free_order or c.has_free_points), "must be numbers"),
    ExpectedError(lambda c: c.isi or (c.phase_noise_deg and c.has_fading), r"use ber\(\) for numerical values"),
    ExpectedError(lambda c: c.has_free_order and c.name in ("odd line", "unbalanced line"), "start from 'pam'"),
    ExpectedError(
        lambda c: c.has_free_order and (c.priors == "unequal" or c.name in ("plane", "two unlike axes")),
        "M can be free in plain PAM",
    ),
    ExpectedError(
        lambda c: c.is_planar and c.has_free_points, "not supported for two-dimensional constellations: it needs"
    ),
    ExpectedError(lambda c: c.quantity == "ser" and not c.is_exact, "does not apply to the SER.*: omit it"),
    ExpectedError(lambda c: c.quantity == "asymptote" and c.is_exact, "omit demodulator"),
    ExpectedError(lambda c: c.quantity == "llr-pdf" and c.is_exact, r"use llr_pdf\(\)"),
    ExpectedError(lambda c: c.quantity == "ser" and c.bit is not None, "not to one bit: omit bit"),
    ExpectedError(
        lambda c: c.is_impaired and c.quantity in ("ser", "asymptote", "llr-pdf"), r"derive the BER, or use ber\("
    ),
    ExpectedError(lambda c: c.has_free_order and not c.is_averaged, "give M a value"),
    ExpectedError(
        lambda c: c.has_free_order and c.quantity == "ber" and c.is_exact and not c.is_planar, "use maxlog_ber"
    ),
    ExpectedError(
        lambda c: c.is_planar and not c.is_averaged, "not supported for two-dimensional constellations: it needs"
    ),
    ExpectedError(
        lambda c: c.quantity in ("ber", "ser") and c.is_planar and (c.name == "plane" or c.priors == "unequal"),
        r"only PSK and separable QAM have formulas; use ber\(\)",
    ),
    ExpectedError(
        lambda c: (
            c.quantity == "asymptote"
            and (c.priors == "unequal" or c.free == "priors" or (c.free == "points" and not c.has_fading))
        ),
        "needs equal priors.*: use maxlog_ber",
    ),
    ExpectedError(
        lambda c: c.quantity == "asymptote" and c.name == "plane" and c.free in ("m", "branches"),
        "m · branches must be a number",
    ),
]
#: ``export`` would have to ignore these.
EXPORT_ERROR = ExpectedError(
    lambda c: not c.is_averaged and (c.has_fading or c.is_impaired), "does not apply to the .*: omit it"
)


def find_error(case):
    return next((error for error in ERRORS if error.applies(case)), None)


def draw_case(rng, fixed=()):
    # Keep impairments rare, since most cases with many of them are invalid.
    rate = rng.choice([0, 0.3])
    values = {
        name: rng.random() < rate if name in IMPAIRMENTS else rng.choice(choices) for name, choices in OPTIONS.items()
    }
    return Case(**values | dict(fixed))


VALID_CASES, INVALID_CASES = generate_covering_cases(
    OPTIONS, draw_case, lambda case: not find_error(case), random.Random(0)
)


def derive_case(case):
    free = [*filter(None, [case.free]), *["M"] * case.has_free_order]
    settings = {"snr_type": case.snr_type, "channel": case.channel, "impairments": case.impairments}
    derivation = sb.derive(case.modulation, free=free, **settings)
    return derivation, derivation.formula(case.quantity, demodulator=case.demodulator, bit=case.index)


def flatten(result):
    if isinstance(result, dict | tuple):
        return [entry for part in (result.values() if isinstance(result, dict) else result) for entry in flatten(part)]
    return [result]


def compute_expected(case, snr):
    """Return the numeric functions' value for the last entry of the result, at a linear SNR."""
    x, bit = case.modulation, -1 if case.bit is None else case.index
    snr_db = 10 * np.log10(snr) if snr else -np.inf
    link = {"snr_type": case.snr_type, "demodulator": case.demodulator}
    channel = {"channel": case.channel, "impairments": case.impairments}
    match case.quantity:
        case "ber" | "asymptote":
            per_bit = sb.ber(x, snr_db, per_bit=True, **link, **channel)
            return per_bit.mean() if case.bit is None else per_bit[bit]
        case "ser":
            return sb.ser(x, snr_db, snr_type=case.snr_type, **channel)
        case "thresholds":
            per_bit = sb.thresholds(x, snr_db, virtual=True, **link)
            return per_bit[bit % len(per_bit)][-1]
        case "llr":
            return sb.llr(x, get_sample(case), snr_db, **link)[bit]
        case "llr-pdf":
            # The density vanishes at both ends, which are beyond the range of llr_pdf.
            return sb.llr_pdf(x, LLR_VALUE, snr_db, **link)[bit] if np.isfinite(snr_db) else 0
    pytest.fail(f"no numeric function is registered for the quantity {case.quantity!r}")


def get_sample(case):
    return SAMPLE.real if case.is_real else SAMPLE


class CaseChecker:
    """A case that has a formula. Each method whose name starts with ``check_`` tests an operation."""

    def __init__(self, case):
        self.case = case
        self.derivation, self.formula = derive_case(case)
        self.values = self.derivation.parameters | {y: sp.nsimplify(get_sample(case)), l: sp.nsimplify(LLR_VALUE)}
        self.snr, self.tolerance, self.step = SNR, 1e-8, 1e-3
        # A threshold or an LLR can be zero up to rounding.
        self.abs_tolerance = 1e-300 if case.is_averaged else 1e-12
        if case.quantity == "asymptote":
            # It is the BER only at a high SNR, where that is steep without fading.
            link = {"snr_type": case.snr_type, "demodulator": "maxlog", "bit": case.index}
            self.snr = 1e9 if case.has_fading else 10 ** (sb.required_snr(case.modulation, 1e-200, **link) / 10)
            self.tolerance, self.step = 1e-5, 1e-3 if case.has_fading else 1e-6

    @cached_property
    def expression(self):
        return flatten(self.formula.doit())[-1]

    @property
    def has_implicit_thresholds(self):
        return any(part.has(sp.Equality) for part in self.formula.where.values())

    def evaluate_lambdified(self, expression, snr):
        values = [float(value) if value.is_real else complex(value) for value in self.values.values()]
        return sp.lambdify([gamma, *self.values], expression)(snr, *values)

    def evaluate_evalf(self, expression):
        return complex(expression.evalf(10, subs={**self.values, gamma: self.snr}))

    def assert_matches_numeric(self, actual):
        assert actual == approx(compute_expected(self.case, self.snr), rel=self.tolerance, abs=self.abs_tolerance)

    def check_printing(self):
        texts = {form: sb.export(self.formula, form) for form in FORMATS if form not in LANGUAGES}
        texts |= {"str": str(self.formula), "Jupyter": self.formula._repr_latex_()}
        for text in texts.values():
            assert not re.search(r"NaN|\bnan\b|zoo|(?<!\\)Lambda\(|operatorname\{[A-Z]", text)
        assert not re.search(r"(?<!\\)%", texts["latex"] + texts["Jupyter"])
        latex = texts["latex"].replace(r"\operatorname", r"\mathrm")
        assert re.sub(" ", "", str([*extract_equations(texts["markdown"])])) == re.sub(
            " ", "", str([*extract_equations(latex)])
        )
        if self.case.is_averaged and not self.has_implicit_thresholds:
            parameters = {
                re.sub("[{}]", "", sp.latex(s)): np.complex128(v) for s, v in self.derivation.parameters.items()
            }
            if parameters.get("K") == 0 and "stands for its limit" in " ".join(latex.split()):
                parameters["K"] = np.complex128(1e-14)
            self.assert_matches_numeric(
                LatexEvaluator(
                    latex, self.snr, COMPLEX128, points=self.case.modulation.labeling.M, **parameters
                ).evaluate_first()
            )

    def check_export(self):
        settings = {"demodulator": self.case.demodulator, "bit": self.case.index}
        if self.case.quantity == "ber":
            assert r"\subsection" in sb.export(self.derivation, "latex", **settings)
        exported = partial(sb.export, self.derivation, "latex", formula=self.case.quantity, **settings)
        if EXPORT_ERROR.applies(self.case):
            with pytest.raises(ValueError, match=EXPORT_ERROR.message):
                exported()
        else:
            assert exported() == sb.export(self.formula, "latex")

    def check_evalf(self):
        self.assert_matches_numeric(self.evaluate_evalf(self.expression))

    def check_lambdify(self):
        self.assert_matches_numeric(self.evaluate_lambdified(self.expression, self.snr))

    def check_snr_limits(self):
        actual = self.evaluate_lambdified(self.expression, np.array([0, np.inf])) + np.zeros(2)
        if self.case.quantity == "asymptote":
            assert actual[0] > 0 and actual[1] == 0
        else:
            assert actual == approx(
                [compute_expected(self.case, 0), compute_expected(self.case, np.inf)], rel=1e-8, abs=self.abs_tolerance
            )

    def check_diff(self):
        below, above = (compute_expected(self.case, self.snr * (1 + side * self.step)) for side in (-1, 1))
        slope = (above - below) / (2 * self.step * self.snr)
        assert self.evaluate_lambdified(self.expression.diff(gamma), self.snr) == approx(
            slope, rel=1e-4, abs=1000 * self.abs_tolerance
        )

    def check_simplify(self):
        self.assert_matches_numeric(self.evaluate_evalf(sp.simplify(self.expression)))

    def check_doit(self):
        expanded = self.expression.doit()
        if not expanded.has(sp.Integral):
            self.assert_matches_numeric(self.evaluate_evalf(expanded))
            return
        # SymPy's own quadrature takes minutes, and SciPy's has an absolute error of 1e-8.
        with np.errstate(all="ignore"):
            assert self.evaluate_lambdified(expanded, self.snr) == approx(
                compute_expected(self.case, self.snr), abs=1e-7
            )

    def check_pickling(self):
        formula, expression = pickle.loads(pickle.dumps((self.formula, self.expression)))
        assert expression == flatten(formula.doit())[-1] == self.expression
        self.assert_matches_numeric(self.evaluate_lambdified(expression, self.snr))


OPERATIONS = [name for name in vars(CaseChecker) if name.startswith("check_")]


def is_quick(index, case):
    return index % 20 == 0 and not (case.has_fading and (case.is_impaired or case.priors == "unequal"))


@pytest.mark.sample(one_in=5)
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[] if is_quick(n, case) else pytest.mark.exhaustive)
        for n, case in enumerate(VALID_CASES)
    ],
    ids=str,
)
def test_valid_combination_matches_numeric_functions(case):
    checker = CaseChecker(case)
    for operation in OPERATIONS:
        getattr(checker, operation)()


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: error.message)
def test_invalid_combination_raises_error_with_alternative(error):
    # Five more random cases check that the condition is not too wide.
    rng = random.Random(0)
    others = chain(INVALID_CASES, (draw_case(rng) for _ in range(50_000)))
    count = 5 + sum(find_error(case) is error for case in INVALID_CASES)
    cases = list(islice((case for case in others if find_error(case) is error), count))
    assert len(cases) == count
    for case in cases:
        with pytest.raises(ValueError, match=error.message):
            derive_case(case)


def test_cases_cover_every_option_pair():
    assert set().union(*(get_case_pairs(case, OPTIONS) for case in [*VALID_CASES, *INVALID_CASES])) == set(
        list_all_pairs(OPTIONS)
    )
