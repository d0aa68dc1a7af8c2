"""Every checkable claim of the paper, with its formulas and numbers as printed. They appear nowhere else.

The statements are in our own words. Equation numbers are those of arXiv:1206.2478.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from sympy import Abs, I, Rational, binomial, cbrt, exp, log, pi, sqrt

from symber.model.labeling import Labeling
from symber.model.pattern_classes import PatternClass, pattern_classes
from symber.paper import appendix_claims as appendix
from symber.paper import counting_claims as counting
from symber.paper import pber_proofs, threshold_proofs
from symber.paper import result_claims as results
from symber.paper import theorem_claims as theorems
from symber.paper.claim import Claim
from symber.paper.notation import B, C, D, M, T, beta, c, e, i, k, m, n, p, pm, q, s, y
from symber.symbolic.constellation.lattice import d
from symber.symbols import A, Q, gamma, t, z

# fmt: off
_CLASS_CELLS = ("q", "bits", "type", "members", "representative", "a")

TABLE_1 = [dict(zip((*_CLASS_CELLS, "zero", "opposite"), row, strict=True)) for row in [
    (1, "0011", "ARE", (3, 12), 3, (2, 2, 0), (2,), ()),
    (2, "0110", "RE", (6, 9), 6, (4, 2, -2), (), (1, 3)),
    (3, "0101", "ARE", (5, 10), 5, (6, -4, 2), (2,), (1, 3)),
]]

TABLE_2: list[tuple[int, str, Any, Any, Any]] = [
    (4, "BRGC", (1, 2), (3, 6), (6, 4, -2)),
    (4, "NBC", (1, 3), (3, 5), (8, -2, 2)),
    (4, "AGC", (2, 3), (5, 6), (10, -2, 0)),
    (8, "BRGC", (1, 2, 6), (15, 60, 102), (14, 12, -2, 0, 2, 0, -2)),
    (8, "FBC", (1, 2, 10), (15, 60, 90), (18, 0, 4, 10, -8, 2, -2)),
    (8, "NBC", (1, 5, 11), (15, 51, 85), (22, -4, 8, -10, 8, -2, 2)),
    (8, "BSGC", (2, 6, 9), (105, 60, 102), (22, 10, -8, 4, -2, -2, 0)),
    (8, "AGC", (9, 10, 11), (90, 105, 85), (36, -18, 6, 4, -4, -2, 2)),
]

# "roots" pairs each k above 4 with the n of its root t_n.
SOLVED_ROWS: list[Mapping[str, Any]] = [dict(zip((*_CLASS_CELLS, "zero", "roots"), row, strict=True)) for row in [
    (1, "00001111", "ARE", (15, 240), 15, (2, 2, 2, 2, 0, 0, 0), (4,), ()),
    (2, "00111100", "RE", (60, 195), 60, (4, 4, 2, 2, -2, -2, 0), (), ((6, 2),)),
    (3, "11101000", "ARE", (23, 232), 232, (6, -2, 2, 0, 2, 0, 0), (4,), ((5, 1),)),
    (4, "01110001", "ARE", (113, 142), 113, (6, 4, 4, -4, -2, -2, 2), (4,), ((7, 2),)),
    (5, "00110011", "ARE", (51, 204), 51, (6, 6, -4, -4, 2, 2, 0), (4,), ((6, 2),)),
    (6, "01100110", "RE", (102, 153), 102, (8, 6, -6, -4, 4, 2, -2), (), ((7, 2), (5, 3))),
    (7, "00101011", "ARE", (43, 212), 43, (10, -6, 4, -2, 0, 2, 0), (4,), ((6, 2), (5, 3))),
    (8, "01001101", "ARE", (77, 178), 77, (10, 0, -6, 2, 4, -4, 2), (4,), ((7, 2), (6, 3))),
    (9, "01101001", "ARE", (105, 150), 105, (10, 0, -4, 6, -4, -2, 2), (4,), ((7, 2), (5, 3))),
    (10, "10100101", "RE", (90, 165), 165, (12, -6, 0, 6, -6, 4, -2), (), ((7, 1), (6, 3), (5, 2))),
    (11, "01010101", "ARE", (85, 170), 85, (14, -12, 10, -8, 6, -4, 2), (4,), ((7, 2), (6, 3), (5, 1))),
]]

UNSOLVED_ROWS: list[Mapping[str, Any]] = [dict(zip((*_CLASS_CELLS, "thresholds"), row, strict=True)) for row in [
    (12, "00011110", "ASY", (30, 120, 135, 225), 30, (4, 3, 3, 2, -2, -1, -1), (3, 7)),
    (13, "00011101", "ASY", (29, 71, 184, 226), 29, (6, 1, 2, -3, 1, 0, 1), (3, 6, 7)),
    (14, "00011011", "ASY", (27, 39, 216, 228), 27, (6, 2, -3, 1, 1, 1, 0), (3, 5, 6)),
    (15, "00111001", "ASY", (57, 99, 156, 198), 57, (6, 5, 0, -3, -3, 2, 1), (2, 5, 7)),
    (16, "00101110", "ASY", (46, 116, 139, 209), 46, (8, -1, 2, -1, 3, -2, -1), (2, 3, 4, 7)),
    (17, "00111010", "ASY", (58, 92, 163, 197), 58, (8, -1, 3, -2, 2, -1, -1), (2, 5, 6, 7)),
    (18, "01001110", "ASY", (78, 114, 141, 177), 78, (8, 2, -1, -1, -1, 3, -2), (1, 2, 4, 7)),
    (19, "00110110", "ASY", (54, 108, 147, 201), 54, (8, 3, -6, 3, 3, -2, -1), (2, 4, 5, 7)),
    (20, "00101101", "ASY", (45, 75, 180, 210), 45, (10, -3, -3, 6, -4, 1, 1), (2, 3, 4, 6, 7)),
    (21, "00110101", "ASY", (53, 83, 172, 202), 53, (10, -3, 1, 0, -2, 1, 1), (2, 4, 5, 6, 7)),
    (22, "01011001", "ASY", (89, 101, 154, 166), 89, (10, 0, -3, 1, 1, -3, 2), (1, 2, 3, 5, 7)),
    (23, "01010110", "ASY", (86, 106, 149, 169), 86, (12, -6, 3, -1, -1, 3, -2), (1, 2, 3, 4, 5, 7)),
]]

_CARDANO = {
    "roots": tuple(inner / (6 * c[1] * A**3) for inner in (
        T + 2 * cbrt(2) * C / B + cbrt(4) * B,
        T - cbrt(2) * (1 + sqrt(3) * I) * C / B - (1 - sqrt(3) * I) / cbrt(2) * B,
        T - cbrt(2) * (1 - sqrt(3) * I) * C / B - (1 + sqrt(3) * I) / cbrt(2) * B,
    )),
    "T": 2 * (c[8] * A**3 - c[2]),
    "radicand": sqrt(D**2 - 4 * C**3) - c[1] * c[8] * D,
    "C": 7 * A**6 + c[2] * c[8] * A**3 - 3 * c[1] * c[3] * A + 1,
    "D": 7 * c[1] * A**9 - 12 * c[1] * c[2] * c[8] * A**6 - 18 * c[3] * A**4
        + 3 * c[1] * (1 + 9 * c[4] * c[8]) * A**3 - 9 * c[2] * c[3] * c[8] * A + 2 * c[1] * c[2] * c[8],
}
THEOREM_6 = {**_CARDANO, "mirror": -1,
             "f": log(Abs((Abs(t) + sqrt(Abs(t) ** 2 - 4)) / 2, evaluate=False)) / (4 * gamma * d)}

_G = (p(k + 1) - p(k)) * (1 - 2 * p(i))
_POWER = (M / 2 - i) * (M / 2 + 1 - i) / 2
_MIDPOINT = -d * ((M - 2 * k + 1) + (M - 2 * (k + 1) + 1)) / 2
_TAIL = Q((beta - s) * sqrt(2 * gamma))
_THEOREM_1 = {"constant": Rational(1, 2), "g": _G, "term": _TAIL / M}
_EQ_40 = c[1] * A * z**3 + c[2] * z**2 + pm * c[2] * z + pm * c[1] * A
_ROOT_42 = c[1] * c[4] * A - c[1] * c[2]
_EQ_44 = (c[1] * A**6 * z**7 + c[2] * A**3 * z**6 + c[3] * A * z**5 + c[4] * z**4
          + pm * (c[4] * z**3 + c[3] * A * z**2 + c[2] * A**3 * z + c[1] * A**6))
# The coefficients that (45) and (46) share, from the outside in.
_H0, _H1 = c[1] * A**6, c[2] * A**3 - pm * c[1] * A**6
_H2 = c[1] * A**6 - pm * c[2] * A**3 + c[3] * A
_H3 = -pm * c[1] * A**6 + c[2] * A**3 - pm * c[3] * A + c[4]
_EQ_45 = (z + pm) * (_H0 * z**6 + _H1 * z**5 + _H2 * z**4 + _H3 * z**3 + _H2 * z**2 + _H1 * z + _H0)
_EQ_46 = z**3 * (z + pm) * (_H0 * (z**3 + z**-3) + _H1 * (z**2 + z**-2) + _H2 * (z + z**-1) + _H3)
_EQ_48 = z**3 * (z + pm) * (
    c[1] * A**6 * t**3 + (c[2] * A**3 - pm * c[1] * A**6) * t**2
    + (-2 * c[1] * A**6 - pm * c[2] * A**3 + c[3] * A) * t
    + (pm * c[1] * A**6 - c[2] * A**3 - pm * c[3] * A + c[4])
)

CLAIMS = [
    Claim("no-difference", "Abstract",
          "Whatever the labeling, the two demodulators perform alike once the BER is below 0.1.",
          results.check_negligible_gap, {"below": 0.1}),
    Claim("unit-energy", "Section II-B", "The stated spacing $d$ gives PAM unit mean energy.",
          theorems.check_unit_energy, {"point": -d * (M - 2 * i + 1), "spacing": sqrt(3 / (M**2 - 1))}),
    Claim("density", "Section II-B", "(1) is the density of Gaussian noise of variance $N_0/2$.",
          theorems.check_density, {"pdf": sqrt(gamma / pi) * exp(-gamma * (y - s) ** 2)}),
    Claim("pattern-5", "Section III", "The pattern 0101 has the index 5.",
          counting.check_pattern, {"bits": "0101", "index": 5}),
    Claim("pattern-54", "Section III-A", "Pattern 54 has thresholds at $k$ = 2, 4, 5 and 7.",
          counting.check_pattern, {"bits": "00110110", "index": 54, "thresholds": (2, 4, 5, 7)}),
    Claim("threshold-count", "Section III-A", "A pattern has from 1 to $M - 1$ thresholds.",
          partial(counting.check_counts, 8), {"thresholds": (1, 7)}),
    Claim("midpoints", "Section III-A", "The max-log thresholds are midpoints at every SNR.",
          theorems.check_maxlog_midpoints, {"threshold": _MIDPOINT}),
    Claim("figure-1-pattern", "Figure 1", "The pattern shown, 01010101, has the index 85.",
          counting.check_pattern, {"bits": "01010101", "index": 85}),
    Claim("figure-1-counts", "Figure 1", "Pattern 85 has seven real thresholds at 5.5 dB, and three at 4 dB.",
          partial(results.check_real_threshold_counts, 85), {"counts": ((5.5, 7), (4.0, 3))}),
    Claim("figure-1-first-merge", "Figure 1", "Its two outer pairs of thresholds merge near 4.9 dB.",
          partial(results.check_merge_caption, 85), {"snr_db": 4.9, "groups": ((1, 2), (6, 7))}),
    Claim("figure-1-second-merge", "Figure 1", "Its three inner thresholds meet near 2.2 dB.",
          partial(results.check_merge_caption, 85), {"snr_db": 2.2, "groups": ((3, 4, 5),)}),
    Claim("theorem-1", "Theorem 1",
          "On any real constellation, the PBER is one half plus a signed sum of Q-functions, (9) and (10).",
          pber_proofs.check_theorem_1, _THEOREM_1),
    Claim("theorem-2", "Theorem 2", "(9) still holds below a merge if the thresholds that met are kept equal.",
          pber_proofs.check_theorem_2, {**_THEOREM_1, "gap": 0}),
    Claim("theorem-2-proof", "Theorem 2",
          "Two thresholds that merge switch the bit in opposite directions, so that their terms in (11) cancel.",
          theorems.check_merging_bits, {"equal": ((1, 0), (0, 1))}),
    Claim("remark-1", "Remark 1", "Two virtual thresholds that met may take any common value.",
          partial(theorems.check_remark_1, _G, _TAIL / M), {"gap": 0}),
    Claim("maxlog-pber", "Section III-C", "(12) gives the max-log PBER from the vector $a$.",
          partial(theorems.check_maxlog_sum, False), {"term": Q((2 * n - 1) * d * sqrt(2 * gamma)) / M}),
    Claim("maxlog-coefficients", "Section III-C", "(13) gives the vector $a$ from the bits.",
          theorems.check_coefficients,
          {"summand": (p(k + 1) - p(k)) * (1 - 2 * p(k + 1 - n))
                      - (p(k + 2 - n) - p(k + 1 - n)) * (1 - 2 * p(k + 1))}),
    Claim("maxlog-ber", "Section III-C", "(14) gives the max-log BER of a labeling from the sum of its vectors.",
          partial(theorems.check_maxlog_sum, True), {"term": Q((2 * n - 1) * d * sqrt(2 * gamma)) / (m * M)}),
    Claim("pattern-216", "Section IV", "Pattern 216 is ASY, with the reflection 27 and the negation 39.",
          counting.check_pattern,
          {"bits": "11011000", "index": 216, "type": "ASY", "reflection": 27, "negation": 39}),
    Claim("pattern-60", "Section IV", "Pattern 60 is RE.",
          counting.check_pattern, {"bits": "00111100", "index": 60, "type": "RE"}),
    Claim("pattern-43", "Section IV", "Pattern 43 is ARE.",
          counting.check_pattern, {"bits": "00101011", "index": 43, "type": "ARE"}),
    Claim("class-pber", "Section IV", "Reflection and negation leave the PBER as it is.",
          counting.check_class_pber, {"difference": 0}),
    Claim("example-1", "Example 1", "4-PAM has 6 patterns in 3 classes, and its 24 labelings are of 3 kinds.",
          partial(counting.check_counts, 4),
          {"patterns": 6, "classes": 3, "RE patterns": 2, "ARE patterns": 4, "RE classes": 1, "ARE classes": 2,
           "ASY classes": 0, "labelings": 24, "list of q": ((1, 2), (1, 3), (2, 3))}),
    Claim("example-1-order", "Example 1", "The 4-PAM rows of Tables I and II run from best to worst at high SNR.",
          partial(counting.check_ranking, 4), {"groups": ((1, 2, 3), ("BRGC", "NBC", "AGC"))}),
    *(Claim(f"table-1-class-{row['q']}", "Table I", f"The row of class {row['q']}.", counting.check_table_1_row, row)
      for row in TABLE_1),
    Claim("theorem-3", "Theorem 3", "(15) to (18) count the classes of each symmetry.", counting.check_count_formulas,
          {"classes": (binomial(M, M / 2) + binomial(M / 2, M / 4) + 2 ** (M / 2)) / 4,
           "RE classes": binomial(M / 2, M / 4) / 2,
           "ARE classes": 2 ** (M / 2 - 1),
           "ASY classes": (binomial(M, M / 2) - binomial(M / 2, M / 4) - 2 ** (M / 2)) / 4}),
    Claim("theorem-3-proof", "Theorem 3", "The proof counts the patterns of each symmetry.",
          counting.check_count_formulas,
          {"patterns": binomial(M, M / 2), "RE patterns": binomial(M / 2, M / 4), "ARE patterns": 2 ** (M / 2)}),
    *(Claim(f"table-2-{size}pam-{name.lower()}", "Table II", f"The row of the {name} of {size}-PAM.",
            partial(counting.check_table_2_row, size), {"name": name, "q": classes, "W": patterns, "alpha": alpha})
      for size, name, classes, patterns, alpha in TABLE_2),
    Claim("example-2", "Example 2", "8-PAM has 23 classes, and its 40320 labelings have 460 vectors $q$.",
          partial(counting.check_counts, 8),
          {"classes": 23, "RE classes": 3, "ARE classes": 8, "ASY classes": 12, "RE class sizes": (2,),
           "ARE class sizes": (2,), "ASY class sizes": (4,), "labelings": 40320, "vectors q": 460}),
    Claim("example-2-different", "Example 2", "So 8-PAM has 460 labelings whose BERs differ.",
          counting.check_distinct_ber_count, {"count": 460}),
    Claim("example-2-order", "Example 2", "The 8-PAM rows of Tables II and III run from best to worst at high SNR.",
          partial(counting.check_ranking, 8),
          {"groups": (tuple(range(1, 12)), tuple(range(12, 24)), ("BRGC", "FBC", "NBC", "BSGC", "AGC"))}),
    *(Claim(f"table-3-class-{row['q']}", "Table III", f"The row of class {row['q']}.",
            partial(counting.check_table_3_row, THEOREM_6), row)
      for row in SOLVED_ROWS + UNSOLVED_ROWS),
    Claim("example-3", "Example 3", "16-PAM has 3299 classes.", partial(counting.check_counts, 16),
          {"classes": 3299, "RE classes": 35, "ARE classes": 128, "ASY classes": 3136}),
    Claim("theorem-4", "Theorem 4", "The thresholds are logarithms of the positive roots of the polynomial (20).",
          theorems.check_theorem_4,
          {"term": A**_POWER * z ** (i - 1), "parameter": exp(-8 * gamma * d**2),
           "threshold": log(z) / (4 * gamma * d)}),
    Claim("theorem-4-proof", "Theorem 4", "(23) takes a common factor out of (22).", theorems.check_factored_exponent,
          {"total": -gamma * (y + d * (M - 2 * i + 1)) ** 2,
           "common": -gamma * y**2 - 2 * gamma * d * y * (M - 1) - gamma * d**2,
           "remainder": 4 * gamma * d * y * (i - 1) - 8 * gamma * d**2 * _POWER}),
    Claim("theorem-4-footnote", "Theorem 4", "The powers of $A$ in (20) are triangular numbers.",
          theorems.check_triangular_powers, {"power": _POWER}),
    Claim("figure-2", "Figure 2", "The 16-PAM pattern shown is ASY, with the index 45745.",
          counting.check_pattern, {"bits": "1011001010110001", "index": 45745, "type": "ASY"}),
    Claim("theorem-5", "Theorem 5", "(24) to (26) give the thresholds of every 4-PAM pattern.",
          threshold_proofs.check_theorem_5,
          {"mirror": -1, "beta_2": 0,
           "beta_3": log(Abs((1 + c[1] * c[4] * A + sqrt((1 + c[1] * c[4] * A) ** 2 - 4 * A**2)) / (2 * A),
                             evaluate=False)) / (4 * gamma * d)}),
    Claim("theorem-6", "Theorem 6", "(27) to (31) give the thresholds of the symmetric classes of 8-PAM.",
          partial(threshold_proofs.check_theorem_6, SOLVED_ROWS), THEOREM_6),
    Claim("solved-counts", "Section V-C", "That solves 11 of the 23 classes, and with them 56 labelings.",
          partial(counting.check_counts, 8), {"solved classes": 11, "classes": 23, "solved labelings": 56}),
    Claim("remark-2", "Remark 2", "At high SNR the thresholds tend to the midpoints.",
          theorems.check_remark_2, {"limit": _MIDPOINT}),
    Claim("figure-3-pattern", "Figure 3", "The pattern shown has the index 165, and is of class 10.",
          counting.check_pattern, {"bits": "10100101", "index": 165, "q": 10}),
    Claim("figure-3-merge", "Section VI", "Two pairs of its thresholds merge near 5.3 dB.",
          partial(results.check_merge_caption, 165), {"snr_db": 5.3, "groups": ((2, 3), (5, 6))}),
    Claim("figure-4", "Figure 4", "Class 3 is ARE, class 10 is RE, and classes 16 and 22 are ASY.",
          results.check_class_types, {"types": ((3, "ARE"), (10, "RE"), (16, "ASY"), (22, "ASY"))}),
    Claim("low-snr-gap", "Section VI",
          "Max-log loses several dB (taken as 3) at very low SNR and less as the SNR grows; class 1 loses nothing.",
          results.check_pattern_gaps, {"several_db": 3.0, "without_gap": (1,)}),
    Claim("exact-is-better", "Section VI", "The exact demodulator beats max-log.",
          results.check_exact_beats_maxlog, {"sign": -1}),
    Claim("equations-32-34", "Appendix A", "(32) to (34) are the probabilities of the decision intervals.",
          appendix.check_region_probabilities,
          {"tail": _TAIL, "first": 1 - q(1), "middle": q(k - 1) - q(k), "last": q(M - 1)}),
    Claim("equations-35-36", "Appendix A", "Collecting the terms of (35) by threshold gives (36).",
          appendix.check_summation_by_parts,
          {"constant": Rational(1, 2), "first_column": M / 2, "term": (e(k + 1) - e(k)) * q(k) / M}),
    Claim("equations-37-38", "Appendix A", "The difference of two error indicators is the weight (10).",
          appendix.check_bit_identities, {"difference": _G, "exclusive_or": p(i) * (1 - p(k)) + (1 - p(i)) * p(k)}),
    Claim("equation-39", "Appendix B", "(39) is the threshold polynomial of 4-PAM.",
          partial(appendix.check_polynomial, 4, False), {"h": c[4] * A * z**3 + c[3] * z**2 + c[2] * z + c[1] * A}),
    Claim("equation-40", "Appendix B", "With the symmetry put in, (39) becomes (40).",
          partial(appendix.check_polynomial, 4, True), {"h": _EQ_40}, {"h": pm * _EQ_40}),
    Claim("equation-41", "Appendix B", "(41) factors (40).", partial(appendix.check_rewritten_polynomial, 4, _EQ_40),
          {"h": c[1] * (z + c[1] * c[4]) * (A * z**2 + (c[1] * c[2] - A * c[1] * c[4]) * z + A)}),
    Claim("equation-42", "Appendix B", "The roots are $z_1$ and the two of (42).", appendix.check_4pam_roots,
          {"roots": (-c[1] * c[4], *((_ROOT_42 + sign * sqrt(_ROOT_42**2 - 4 * A**2)) / (2 * A) for sign in (1, -1)))}),
    Claim("class-signs", "Appendix B", "Each class has the stated products of bits, and the stated $z_1$.",
          appendix.check_class_signs, {"cases": ((1, 1, -1, 1), (2, -1, 1, -1), (3, -1, -1, 1))}),
    Claim("class-1-roots", "Appendix B", "For class 1, the roots (42) are complex at every SNR.",
          partial(appendix.check_quadratic_roots, 1), {"kinds": ("complex",)}, {"kinds": ("negative",)}),
    Claim("class-3-roots", "Appendix B",
          "For class 3, they are positive up to $A = 1/3$, and beyond it complex with magnitude 1.",
          partial(appendix.check_quadratic_roots, 3),
          {"kinds": ("positive", "complex, of magnitude 1"), "borders": (Rational(1, 3),)}),
    Claim("class-3-merge", "Appendix B", r"That border is $\gamma = 5 \ln(3)/8$, about $-1.63$ dB.",
          appendix.check_4pam_merge, {"snr": 5 * log(3) / 8, "snr_db": -1.63}),
    Claim("class-2-roots", "Appendix B", "For class 2, they are positive at every SNR.",
          partial(appendix.check_quadratic_roots, 2), {"kinds": ("positive",)}),
    Claim("equation-43", "Appendix C", "(43) is the threshold polynomial of 8-PAM.",
          partial(appendix.check_polynomial, 8, False),
          {"h": c[8] * A**6 * z**7 + c[7] * A**3 * z**6 + c[6] * A * z**5 + c[5] * z**4 + c[4] * z**3
                + c[3] * A * z**2 + c[2] * A**3 * z + c[1] * A**6}),
    Claim("equation-44", "Appendix C", "With the symmetry put in, (43) becomes (44).",
          partial(appendix.check_polynomial, 8, True), {"h": _EQ_44}, {"h": pm * _EQ_44}),
    Claim("equation-45", "Appendix C", "(45) factors (44).",
          partial(appendix.check_rewritten_polynomial, 8, _EQ_44), {"h": _EQ_45}),
    Claim("equation-46", "Appendix C", "(46) pairs the powers of (45).",
          partial(appendix.check_rewritten_polynomial, 8, _EQ_45), {"h": _EQ_46}),
    Claim("equation-48", "Appendix C", "With $t = z + 1/z$, (46) becomes the cubic (48).",
          partial(appendix.check_rewritten_polynomial, 8, _EQ_46), {"h": _EQ_48}),
    Claim("root-at-one", "Appendix C", "Every ARE pattern has the root $z = 1$.",
          appendix.check_common_root, {"root": 1}),
    Claim("cardano", "Appendix C", "(29) to (31) are the roots of that cubic.", appendix.check_cardano, _CARDANO),
    Claim("one-real-root", "Appendix C", "Two roots can be a conjugate pair, but one is always real.",
          partial(appendix.check_real_root_count, THEOREM_6, SOLVED_ROWS), {"min_count": 1}),
    Claim("equation-49", "Appendix C",
          r"(49) gives two reciprocal roots $z$: positive for $t \ge 2$, and of magnitude 1 for $0 \le t < 2$.",
          appendix.check_reciprocal_roots,
          {"roots": ((t + sqrt(t**2 - 4)) / 2, (t - sqrt(t**2 - 4)) / 2), "product": 1, "border": 2}),
    Claim("never-negative", "Appendix C", "No root $t_n$ listed in Table III is ever a negative real number.",
          partial(appendix.check_lower_bound, THEOREM_6, SOLVED_ROWS), {"bound": 0}, {"bound": -2}),
    Claim("small-roots", "Appendix C",
          "A listed root lies between 0 and 2 for $k = 5$ in classes 3, 6, 9 and 11, and for $k = 6$ in class 5.",
          partial(appendix.check_small_roots, THEOREM_6, SOLVED_ROWS),
          {"cases": ((3, 5), (6, 5), (9, 5), (11, 5), (5, 6))}),
    Claim("conjugate-roots", "Appendix C",
          "The conjugate of a complex listed root belongs to another threshold, which then has the same value.",
          partial(appendix.check_conjugate_roots, THEOREM_6, SOLVED_ROWS), {"magnitude_ratio": 1}),
    Claim("complex-roots", "Appendix C",
          "Listed roots are complex for $k$ = 6 and 7 in classes 8 and 11, and for $k$ = 5 and 6 in classes 7 and 10.",
          partial(appendix.check_complex_roots, THEOREM_6, SOLVED_ROWS),
          {"cases": ((8, 6), (8, 7), (11, 6), (11, 7), (7, 5), (7, 6), (10, 5), (10, 6))}),
]
# fmt: on


def list_paper_labelings() -> list[Labeling]:
    return [Labeling(name, size) for size, name, *_ in TABLE_2]


def get_table_entries(number: int) -> Sequence[PatternClass] | Sequence[Labeling]:
    """Return the classes or labelings in the rows of a table. The cells are derived from them, not copied."""
    return list_paper_labelings() if number == 2 else pattern_classes(4 if number == 1 else 8)
