"""The text of a printed result is true, and complete enough to recompute the result."""

import re

import numpy as np
import pytest

import symber as sb

IMPLICIT = sb.Pattern(46, M=8)


def export_text(x, **options):
    return " ".join(sb.export(x, "text", **options).split())


@pytest.mark.parametrize("x", ["3pam", "4pam", pytest.param("6pam", marks=pytest.mark.exhaustive)])
def test_printed_gain_bounds_gain_at_every_snr(x):
    snr_db = np.arange(-120, 15, 0.25)
    percent = 100 * (1 - sb.ber(x, snr_db) / sb.ber(x, snr_db, demodulator="maxlog")).max()
    assert percent <= float(re.search(r"by at most ([\d.]+)%", export_text(x))[1]) < 1.1 * percent


@pytest.mark.parametrize("formula", ["ber", pytest.param(None, marks=pytest.mark.exhaustive)])
def test_threshold_equation_has_own_number_and_label(formula):
    text = sb.export(IMPLICIT, "latex", formula=formula, label="eq:ber")
    displays = dict(re.findall(r"\\begin\{equation\}\\label\{(.*?)\}(.*?)\\end\{equation\}", text, re.DOTALL))
    assert list(displays) == ["eq:ber", "eq:ber:threshold"]
    equation = r"\sum_{i=1}^{8} c_{i} e^{-(b_{k} - a s_{i})^{2}/2} = 0."
    assert equation in displays["eq:ber:threshold"]
    assert text.count(equation) == 1


def test_threshold_equation_is_numbered_without_label():
    text = sb.export(IMPLICIT, "latex", formula="ber")
    assert (text.count(r"\begin{equation}"), text.count(r"\label")) == (2, 0)


def test_threshold_equation_has_own_display_in_markdown_and_text():
    markdown = sb.export(IMPLICIT, "markdown", formula="ber", label="ber")
    assert re.search(r'<a id="ber:threshold"></a>\s+```math\n\\begin\{aligned\}\n.* = 0\.\n\\end', markdown)
    assert re.search(r":\n\n +Σ.* = 0\n\n", sb.export(IMPLICIT, "text", formula="ber"))


def test_threshold_equation_is_printed_once_as_result():
    assert sb.export(IMPLICIT, "latex", formula="thresholds").count(r"\begin{equation}") == 1


@pytest.mark.parametrize("name", ["3pam", "6pam", "6pam:natural", "12pam"])
def test_description_lists_labels_unless_order_is_power_of_two(name):
    listing = re.search(r"-bit labels ([01 ]+)", export_text(name, formula="ber", demodulator="maxlog"))[1]
    patterns = sb.Modulation(name).patterns
    assert listing.split() == ["".join(map(str, bits)) for bits in zip(*(p.bits for p in patterns), strict=True)]


@pytest.mark.parametrize("format", ["latex", "markdown", "text"])
def test_exported_implicit_threshold_defines_its_notation(format):
    assert "is a solution" in " ".join(sb.export(sb.derive(IMPLICIT).thresholds[2], format).split())


@pytest.mark.parametrize("M", [3, 6])
def test_entropy_of_equiprobable_points_is_printed_as_logarithm(M):
    assert f"H = log₂ {M} is" in export_text(f"{M}pam", formula="ber", demodulator="maxlog", snr_type="ebn0")
