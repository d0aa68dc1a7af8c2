"""Printed formulas evaluate to the verified values, and fit an IEEEtran column."""

import html
import re
import subprocess
from itertools import product
from pathlib import Path

import cmarkgfm
import mpmath
import numpy as np
import pytest
import sympy as sp
from support import (
    CLOSED_FORMS,
    GRAY4,
    GRAY8,
    REPRESENTATIVES,
    ROOT,
    approx,
    assert_allclose,
    assert_close,
    compute_reference_ber,
    compute_reference_llr,
    compute_reference_thresholds,
    create_random_pattern,
    create_shaped_modulation,
    create_snr_grid,
    create_thue_morse_pattern,
    is_far_from_merges,
)
from support.external_tools import require_tools
from support.references.latex_evaluator import COMPLEX128, LatexEvaluator

import symber as sb
from symber.model.modulation import as_modulation, get_first_axis
from symber.numeric.line.solver import get_threshold_curves
from symber.symbols import gamma

IRREGULAR = sb.Modulation(sb.Pattern(89, M=8), [-7, -4.5, -3, -0.5, 1, 2.5, 5.5, 8], [1, 2, 3, 4, 1e-7, 3, 2, 1])
DEGENERATE = sb.Modulation(GRAY8, [3, -1, 0.2, 0.2, 1, -2.5, 5, 4], [1, 2, 3, 1, 0, 2, 1e-3, 1])
UNEQUAL, QAM16 = sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1]), sb.Modulation(GRAY4, qam=True)
GRAY16 = sb.Labeling("gray", M=16)
CONSTELLATIONS = {
    "irregular": IRREGULAR,
    "degenerate": DEGENERATE,
    "unequal levels": UNEQUAL,
    "long floats": sb.Modulation(GRAY16, np.arange(16) ** 1.5),
    "16-PAM pattern": create_thue_morse_pattern(16).negated(),
    "Gray 16-PAM": GRAY16,
    "shaped": create_shaped_modulation(sb.Labeling("agc", M=8), 0.04),
    "exact nu": sb.Modulation(GRAY4, priors=[1, 2, 2, 1]),
}


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workdps(80):
        yield


def parse_mpmath(text, snr_db, **values):
    return LatexEvaluator(text, mpmath.power(10, mpmath.mpf(snr_db) / 10), **values)


def parse_float64(text, snr_db):
    return LatexEvaluator(text, np.complex128(10 ** (snr_db / 10)), COMPLEX128)


def list_threshold_names(x, letter=r"\beta"):
    bits = sb.derive(x).bits
    indices = [get_threshold_curves(get_first_axis(bit.modulation), 0, exact=True).indices for bit in bits]
    if letter != "b" and sum(map(len, indices)) == 1:
        return [letter]
    return [rf"{letter}_{f'{j},' * (len(bits) > 1)}{k}" for j, ks in enumerate(indices) for k in ks]


def parse_with_thresholds(text, x, snr_db, **options):
    """Return a reader that is given the thresholds without a closed form, in noise standard deviations."""
    actual = sb.thresholds(x, snr_db, dps=60, virtual=True, **options)
    ratio = as_modulation(x).entropy if options.get("snr_type") == "ebn0" else 1
    scale = mpmath.sqrt(2 * ratio * mpmath.power(10, mpmath.mpf(snr_db) / 10))
    scaled = (np.hstack(actual) if isinstance(actual, tuple) else actual) * scale
    return parse_mpmath(text, snr_db, **dict(zip(list_threshold_names(x, "b"), scaled, strict=True)))


@pytest.mark.sample(one_in=7)
@pytest.mark.quick("Pattern(3, M=4)", "Pattern(12, M=4)")
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_printed_closed_forms_are_accurate_in_float64(name):
    x = CLOSED_FORMS[name]
    snr, ber, thresholds = (
        create_snr_grid(x),
        *(sb.export(x, "latex", formula=formula) for formula in ("ber", "thresholds")),
    )
    assert_allclose(
        [parse_float64(ber, value).value("P_b") for value in snr], compute_reference_ber(x, snr), rtol=1e-10
    )
    snr = np.array(snr)[is_far_from_merges(x, snr)]
    expected, readers = compute_reference_thresholds(x, tuple(snr)), [parse_float64(thresholds, value) for value in snr]
    actual = np.array([[reader.value(name) for name in list_threshold_names(x)] for reader in readers])
    assert_close(np.where(np.isnan(expected), np.nan, actual), expected, 1e-10)


def test_printed_ber_matches_known_value():
    assert parse_float64(sb.export(sb.Pattern(102, M=8), "latex"), 17).value("P_b") == approx(0.01445, abs=5e-6)


@pytest.mark.quick("Pattern(5, M=4)", "Pattern(1, M=2)")
@pytest.mark.parametrize("pattern", REPRESENTATIVES, ids=repr)
def test_derivation_steps_match_reference(pattern):
    text = sb.export(pattern, "latex" if pattern.index % 2 else "markdown")
    for snr_db in (-7, 3, 15):
        reader, references = parse_mpmath(text, snr_db), sb.thresholds(pattern, snr_db, dps=60)
        scale = mpmath.sqrt(2 * reader.values[r"\gamma"])
        for k, expected in ((k, y) for k, y in zip(pattern.threshold_indices, references, strict=True) if y == y):
            if pattern.M > 2:
                z = reader.with_values(y=expected).value("z")
                assert abs(reader.value("h", z)) < 1e-30 * abs(reader.value("h", z * 1.1))
            if pattern.symmetry != "ASY" and 2 * k > pattern.M:
                # This is the step with Cardano's formula.
                assert abs(reader.value(rf"\beta_{k}") - expected) < 1e-50
            elif pattern.symmetry == "ASY" and snr_db == 15:
                assert abs(reader.value(f"b_{k}") / scale - expected) < 1e-20
        if pattern.symmetry == "ASY":
            reader = parse_with_thresholds(text, pattern, snr_db)
        elif ("r", ()) in reader.definitions:
            factored = parse_mpmath(re.sub(r"h\(z\) &=", "x &=", text, count=1), snr_db)
            assert mpmath.almosteq(reader.value("h", 2), factored.with_values(z=mpmath.mpf(2)).value("h", 2), 1e-70)
        exact, maxlog = (sb.ber(pattern, snr_db, dps=60, demodulator=kind) for kind in ("exact", "maxlog"))
        assert abs(reader.value("P_b") / exact - 1) < 1e-50
        assert abs(reader.value("P_b" if r"\tilde{P}" not in text else r"\tildeP_b") / maxlog - 1) < 1e-50
    if maxlog != exact:
        loss = parse_mpmath(text.replace(r"\tilde{P}_{\mathrm{b}} - P_{\mathrm{b}}", "X"), snr_db).value("X")
        assert float(loss / (maxlog - exact)) == approx(1, abs=1e-3)


@pytest.mark.parametrize("pattern", [sb.Pattern(5, M=4), sb.Pattern(102, M=8)], ids=repr)
def test_printed_merge_polynomial_vanishes_at_merge(pattern):
    text, (merge,) = sb.export(pattern, "latex"), sb.derive(pattern).merges
    snr_db = merge.precise_snr_db(60)
    polynomial = re.search(rf"\${float(snr_db):.6f}\$ & .* & \$(.*) = (.*)\$", text)
    assert abs(parse_mpmath(f"{text} $m = {polynomial[1]} - {polynomial[2]}$", snr_db).value("m")) < 1e-55


@pytest.mark.quick("exact nu-ebn0")
@pytest.mark.parametrize("snr_type", ["esn0", "ebn0"])
@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_printed_ber_matches_numeric_ber(name, snr_type):
    x = CONSTELLATIONS[name]
    exact, maxlog = (
        sb.export(x, "latex", formula="ber", demodulator=d, snr_type=snr_type) for d in ("exact", "maxlog")
    )
    for snr_db in (-6, 12):
        expected = sb.ber(x, snr_db, snr_type=snr_type)
        reader = (
            parse_with_thresholds(exact, x, snr_db, snr_type=snr_type)
            if "vanish" in exact
            else parse_mpmath(exact, snr_db)
        )
        assert float(reader.value("P_b")) == approx(expected, rel=1e-12)
        expected = sb.ber(x, snr_db, snr_type=snr_type, demodulator="maxlog")
        assert float(
            parse_mpmath(maxlog, snr_db, points=len(sb.derive(x).modulation.points)).value(r"\tildeP_b")
        ) == approx(expected, rel=1e-12)


def test_printed_threshold_series_matches_reference():
    reader, references = parse_mpmath(sb.export(GRAY16, "latex"), 18), sb.thresholds(GRAY16, 18, dps=30)
    expected = references[3][6] * mpmath.sqrt(2 * reader.values[r"\gamma"])
    assert abs(reader.value("b_3,13") - expected) < 1e-20 < abs(expected - 10 * reader.value("a"))


@pytest.mark.quick("unequal levels-exact", "unequal levels-maxlog")
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", ["degenerate", "unequal levels", "Gray 16-PAM", "shaped"])
def test_printed_llrs_match_reference(name, demodulator):
    x, samples = CONSTELLATIONS[name], np.linspace(-1.9, 1.9, 9)
    text, bits = sb.export(x, "latex", formula="llr", demodulator=demodulator), range(len(as_modulation(x).patterns))
    tables = re.findall(r"Range & (.*?)\\\\\n\\hline\n(.*?)\n\\hline", text, re.DOTALL)
    for snr_db in (-30, 10, 40):
        for y, expected in zip(samples, compute_reference_llr(x, samples, snr_db, demodulator), strict=True):
            position, lines = y / parse_float64(text, snr_db).value("d").real, ""
            for header, body in tables:
                cells = next(
                    cells
                    for span, *cells in (re.findall(r"\$(.*?)\$", row) for row in body.splitlines())
                    if "<" not in span or position < float(span.split("<")[1])
                )
                names = re.findall(r"f_\{\d\}", header)
                lines += "".join(f"\\begin{{split}}\n{n}(y) &= {c}\n\\end" for n, c in zip(names, cells, strict=True))
            reader = LatexEvaluator(text + lines, 10 ** (snr_db / 10), COMPLEX128, y=y)
            actual = [reader.value(f"L_{j}" if demodulator == "exact" else rf"\tildeL_{j}", y) for j in bits]
            assert_close(np.array(actual), expected, 1e-10)


def test_latex_reader_detects_wrong_sign():
    pattern = sb.Pattern(102, M=8)
    text = sb.export(pattern, "latex").replace("+ 27 A^{3}", "- 27 A^{3}")
    assert abs(parse_mpmath(text, 3).value("P_b") - sb.ber(pattern, 3)) > 1e-4


def test_derivation_has_no_repeated_statements():
    text = sb.export(GRAY16, "text")
    assert text.split("\n\n")[1].startswith("The usual formula is that of the max-log demodulator")
    assert text.count("transitive") == 1
    assert re.findall(r"= 1 \+ O\(", text) == []
    assert "u₃,₉ = 1 - A²⁸ + 3 A²⁹ - 9 A³⁰ + O(A³¹)" in text


def build_wide_expressions():
    x, theta = sp.symbols("x theta")
    return [
        sp.expand((1 + x) ** 30),
        sp.Eq(sp.Symbol("P_b"), sp.sqrt(sp.expand((1 + x) ** 12)) / sp.expand((2 - x) ** 9)),
        sp.prod(x + n for n in range(1, 14)),
        sp.Integral(sp.exp(-sp.expand((x + sp.sin(theta)) ** 7)), (theta, 0, sp.pi)),
        sb.derive(GRAY8).ber,
        sb.derive(create_shaped_modulation(GRAY4, 0.1)).ber,
        sb.derive(GRAY4).maxlog_llr[0],
        sb.derive(GRAY8).llr[0],
        sb.derive(GRAY4).ber.diff(gamma),
        sb.derive(sb.Pattern(102, M=8)).reduced,
    ]


@pytest.mark.exhaustive
def test_printed_wide_expression_keeps_its_value():
    for expression in build_wide_expressions()[:3] + build_wide_expressions()[4:6]:
        right = expression.rhs if expression.is_Equality else expression
        reader = parse_mpmath(sb.export(expression, "latex"), 10, x=mpmath.mpf(0.5))
        expected = right.evalf(30, subs={gamma: 10, sp.Symbol("x"): sp.S.Half})
        assert abs(reader.value("P_b" if expression.is_Equality else "") / expected - 1) < 1e-25


@pytest.mark.parametrize("name", [r"\input{secret}", "a}", "a%", "x$y", "^^5c"])
def test_export_rejects_latex_in_symbol_name(name):
    with pytest.raises(ValueError, match="cannot be typeset"):
        sb.export(sp.Symbol(name) + 1, "latex")


OPTIONS = {
    "name": "mine",
    "standalone": True,
    "demodulator": "maxlog",
    "formula": "llr",
    "label": "eq:a",
    "snr_type": "ebn0",
    "code_rate": 0.5,
    "channel": "rayleigh",
    "free": "points",
    "limit": 7,
}
DOCUMENTS, KERNELS = ["latex", "markdown", "text"], ["python", "c", "c-header", "matlab"]
NON_MODULATIONS = {"classes": sb.pattern_classes(4), "list": [GRAY4], "sum": gamma + 1, "eye": sb.Eye([0, 1], 0.2)}


def list_applicable_options(name, format):
    if format in KERNELS:
        return ["name", "demodulator", "formula", *(["limit"] if format in ("c", "c-header") else [])]
    by_format = {"latex": ["label", "standalone"], "markdown": ["label"], "text": []}
    by_input = {"classes": ["demodulator"], "list": ["demodulator"], "sum": [], "eye": []}
    by_input["one"] = ["demodulator", "formula", "snr_type", "channel", "free"]
    return by_format[format] + by_input[name]


@pytest.mark.quick("classes-latex", "list-text", "sum-text")
@pytest.mark.parametrize(
    ("name", "format"), [*product(NON_MODULATIONS, DOCUMENTS), *product(["one"], DOCUMENTS + KERNELS)]
)
def test_export_applies_or_rejects_every_option(name, format):
    x = NON_MODULATIONS.get(name, GRAY4)
    default = sb.export(x, format)
    for option, value in OPTIONS.items():
        if option in list_applicable_options(name, format):
            assert sb.export(x, format, **{option: value}) != default, option
        else:
            with pytest.raises(ValueError, match=rf"\b{option}\b"):
                sb.export(x, format, **{option: value})


@pytest.mark.parametrize(("name", "format"), list(product(NON_MODULATIONS, KERNELS)))
def test_kernel_export_requires_modulation(name, format):
    with pytest.raises((TypeError, ValueError), match=r"expected a Pattern|an eye"):
        sb.export(NON_MODULATIONS[name], format)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"label": "a}b"}, "label"), ({"formula": "pber"}, "unknown formula"), ({"snr_type": "ebn0"}, "derive")],
)
def test_export_rejects_invalid_options(options, message):
    with pytest.raises(ValueError, match=message):
        sb.export(sb.derive(GRAY4), "latex", **options)


def test_github_parser_preserves_markdown_math():
    pages = [path.read_text("utf-8") for path in [*ROOT.glob("d*/**/*.md"), ROOT / "README.md"]]
    pages += [
        sb.export(x, "markdown", formula=f, demodulator="maxlog") for x in (GRAY8, IRREGULAR) for f in ("llr", None)
    ]
    for page in pages:
        assert "$$" not in page and "operatorname" not in page
        rendered = html.unescape(cmarkgfm.github_flavored_markdown_to_html(page))
        for display in re.findall(r"```math\n(.*?)```", page, re.DOTALL):
            assert f"<code>{display}</code>" in rendered
        prose = re.sub(r"```.*?```", "", page, flags=re.DOTALL)
        assert re.findall(r"\$<code>(.*?)</code>\$", rendered) == re.findall(r"\$`(.*?)`\$", prose)
        assert "$" not in re.sub(r"\$`.*?`\$|`.*?`", "", prose)


def test_plain_text_parenthesizes_fraction_arguments():
    assert "arctan(F(u)/(1 - F(u)))" in sb.export("16qam", "text", formula="ser", channel="rayleigh")
    assert "ln((1 + A + √((1 + A)² - 4 A²))/2)" in sb.export("4pam", "text", formula="ber")
    assert "sin² θ" in sb.export("8psk", "text", formula="ser")


def test_jupyter_markdown_uses_dollar_delimiters():
    page = re.sub(r"```(math)?", "$$", sb.export(GRAY4, "markdown")).replace("`", "")
    assert sb.derive(GRAY4)._repr_markdown_() == page


def compile_latex(source, directory="."):
    """Run pdflatex and return its log. Fail on an error or an overfull line."""
    require_tools("pdflatex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", f"-output-directory={Path.cwd()}", source]
    result = subprocess.run(command, cwd=directory, capture_output=True, text=True, errors="replace", check=False)
    assert result.returncode == 0, result.stdout[-2000:]
    lines = Path(directory, source).read_text("utf-8").splitlines()
    overfull = re.findall(r"(Overfull.*?)(\d*)$", result.stdout, re.MULTILINE)
    assert [(warning, lines[int(line or 1) - 3 : int(line or 1)]) for warning, line in overfull] == []
    return result.stdout


def compile_ieeetran(body):
    require_tools("IEEEtran")
    preamble = r"\documentclass[journal,twocolumn]{IEEEtran}\usepackage{amsmath,amssymb}\begin{document}"
    Path("all.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}\n")
    return compile_latex("all.tex")


@pytest.mark.exhaustive
def test_every_fragment_fits_ieeetran():
    extra = [
        *CONSTELLATIONS.values(),
        create_shaped_modulation(GRAY8, 0.0123456789, qam=True),
        create_shaped_modulation(GRAY16, 0.01),
        sb.Labeling("gray", M=2),
    ]
    extra += [
        sb.Labeling("agc", M=16),
        sb.Labeling("gray", M=32),
        create_random_pattern(64, 0),
        sb.Pattern([0] * 128 + [1] * 128),
    ]
    fragments = [path.read_text("utf-8") for path in sorted((ROOT / "derivations").glob("*/*.tex"))]
    assert len(fragments) == 26 + 10 + 3
    for n, x in enumerate(extra):
        for formula in (None, "ber", "thresholds", "llr"):
            options = {"formula": formula, "snr_type": ("esn0", "ebn0")[n % 2]}
            fragments += [sb.export(x, "latex", demodulator=kind, **options) for kind in ("exact", "maxlog")]
    for channel in ("awgn", "rayleigh", "nakagami:2.7", sb.Fading(branches=3), sb.Fading(K=12.5, branches=4)):
        for x in (QAM16, UNEQUAL, DEGENERATE, "32psk", "8x4qam"):
            fragments += [sb.export(x, "latex", formula=formula, channel=channel) for formula in (None, "ser")]
        fragments += [sb.export(x, "latex", channel=channel) for x in ("qam", "pam:natural", "psk")]
    for impairments in ({"phase_deg": 5}, {"phase_noise_deg": 3}, {"iq_gain_db": 1, "iq_phase_deg": 3, "offset": 0.1j}):
        link = {"formula": "ber", "impairments": sb.Impairments(**impairments), "demodulator": "maxlog"}
        fragments += [sb.export(x, "latex", **link) for x in ("qpsk", "16qam", "64qam", "8psk")]
    compile_ieeetran(
        "\n\n".join([*fragments, *(sb.export(expression, "latex") for expression in build_wide_expressions())])
    )


@pytest.mark.exhaustive
def test_typeset_results_meet_length_limits():
    formula = sb.export(QAM16, "latex", formula="ber", snr_type="ebn0", label="eq:ber")
    assert formula.count(r"\begin{equation}\label{eq:ber}") == 1
    log = compile_ieeetran(rf"\setbox0\vbox{{\noindent The BER is {formula}}}\typeout{{height \the\ht0}}\box0")
    # A line has 12 pt. One of them is the sentence that introduces the formula.
    assert float(re.search(r"height ([\d.]+)pt", log)[1]) <= 12 * (12 + 1)
    formula = sb.export(GRAY8, "latex", formula="ber")
    log = compile_ieeetran(
        rf"\setbox0\vbox{{\noindent The BER is {formula}}}\typeout{{heights \the\ht0 \the\textheight}}\box0"
    )
    height, column = map(float, re.search(r"heights ([\d.]+)pt ?([\d.]+)pt", log).groups())
    assert height <= 2 / 3 * column
    assert int(re.search(r"\((\d+) page", compile_ieeetran(sb.export(GRAY16, "latex")))[1]) <= 2


@pytest.mark.exhaustive
def test_standalone_documents_compile():
    for x, formula in ((GRAY8, None), (GRAY8, "llr"), (sb.pattern_classes(8), None)):
        Path("one.tex").write_text(sb.export(x, "latex", standalone=True, formula=formula))
        compile_latex("one.tex")
    compile_latex("catalogue.tex", ROOT / "derivations")
