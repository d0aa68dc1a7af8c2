"""The proofs of Theorems 1, 2, 5 and 6: they reject mutations, and agree with the mpmath reference."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import flint
import pytest
import sympy as sp

import symber as sb
from symber.paper import evaluation, threshold_proofs
from symber.paper.isolation import find_cells, is_less, isolate_zeros
from symber.paper.notation import C, D, M, beta, c, get_bipolar_values, i, k, p, s
from symber.paper.residuals import ResidualTracker
from symber.paper.root_regimes import compute_snr_db, partition_cardano_roots, partition_roots
from symber.paper.threshold_proofs import find_row_failures
from symber.paper.transcription import CLAIMS, SOLVED_ROWS, THEOREM_6
from symber.symbolic.constellation.lattice import d
from symber.symbols import A, Q, gamma, t

CLAIMS_BY_ID = {claim.id: claim for claim in CLAIMS}
DPS = 50


def run_check(claim_id, **changes):
    claim = CLAIMS_BY_ID[claim_id]
    return claim.check(DPS, **{**claim.printed, **changes})


def build_threshold(argument, scale=4):
    return sp.log(sp.Abs(argument, evaluate=False)) / (scale * gamma * d)


def build_4pam_root(sign=1, bit_product=c[1] * c[4]):
    return (1 + bit_product * A + sign * sp.sqrt((1 + bit_product * A) ** 2 - 4 * A**2)) / (2 * A)


PBER_MUTATIONS = {
    "constant": {"constant": sp.Rational(-1, 2)},
    "weight-sign": {"g": (p(k) - p(k + 1)) * (1 - 2 * p(i))},
    "weight-without-transmitted-bit": {"g": p(k + 1) - p(k)},
    "weight-without-direction": {"g": 1 - 2 * p(i)},
    "lower-tail": {"term": Q((s - beta) * sp.sqrt(2 * gamma)) / M},
    "negated-lower-tail": {"term": -Q((s - beta) * sp.sqrt(2 * gamma)) / M},
    "point-sign": {"term": Q((beta + s) * sp.sqrt(2 * gamma)) / M},
    "variance": {"term": Q((beta - s) * sp.sqrt(gamma)) / M},
    "only-8-pam": {"term": Q((beta - s) * sp.sqrt(2 * gamma)) / 8},
}
THEOREM_5_MUTATIONS = {
    "mirror": {"mirror": 1},
    "mirror-scale": {"mirror": -2},
    "middle": {"beta_2": 1},
    "other-root": {"beta_3": build_threshold(build_4pam_root(sign=-1))},
    "symmetry-sign": {"beta_3": build_threshold(build_4pam_root(bit_product=-c[1] * c[4]))},
    "wrong-bits": {"beta_3": build_threshold(build_4pam_root(bit_product=c[1] * c[2]))},
    "scale": {"beta_3": build_threshold(build_4pam_root(), scale=2)},
    "no-magnitude": {"beta_3": sp.log(build_4pam_root()) / (4 * gamma * d)},
}
THEOREM_6_MUTATIONS = {
    "mirror": {"mirror": 1},
    "swapped-roots": {"roots": tuple(THEOREM_6["roots"][n] for n in (0, 2, 1))},
    "rotated-roots": {"roots": tuple(THEOREM_6["roots"][n] for n in (1, 2, 0))},
    "square-root-sign": {"radicand": -sp.sqrt(D**2 - 4 * C**3) - c[1] * c[8] * D},
    "other-root": {"f": build_threshold((sp.Abs(t) - sp.sqrt(sp.Abs(t) ** 2 - 4)) / 2)},
    "no-inner-magnitude": {"f": build_threshold((t + sp.sqrt(t**2 - 4)) / 2)},
    "T-sign": {"T": -THEOREM_6["T"]},
    "tiny-term": {"D": THEOREM_6["D"] + A**9 / 10**100},
}


@pytest.mark.parametrize("claim_id", ["theorem-1", "theorem-2", "theorem-5"])
def test_proof_accepts_printed_theorem(claim_id):
    actual = run_check(claim_id)
    assert actual.verdict == "holds"
    assert "every SNR" in actual.evidence
    assert "mpmath" not in actual.method


@pytest.mark.parametrize("claim_id", ["theorem-1", "theorem-2"])
@pytest.mark.parametrize("mutation", PBER_MUTATIONS)
def test_pber_proof_rejects_mutation(claim_id, mutation):
    assert run_check(claim_id, **PBER_MUTATIONS[mutation]).verdict == "erratum"


def test_theorem_2_proof_rejects_unequal_thresholds():
    assert run_check("theorem-2", gap=sp.Rational(1, 10**100)).verdict == "erratum"


@pytest.mark.parametrize("mutation", THEOREM_5_MUTATIONS)
def test_theorem_5_proof_rejects_mutation(mutation):
    assert run_check("theorem-5", beta_3=build_threshold(build_4pam_root())).verdict == "holds"
    assert run_check("theorem-5", **THEOREM_5_MUTATIONS[mutation]).verdict == "erratum"


@pytest.mark.exhaustive
@pytest.mark.parametrize("mutation", THEOREM_6_MUTATIONS)
def test_theorem_6_proof_rejects_mutation(mutation):
    assert run_check("theorem-6", **THEOREM_6_MUTATIONS[mutation]).verdict == "erratum"


@pytest.mark.parametrize("row", SOLVED_ROWS, ids=lambda row: row["bits"])
def test_row_proof_accepts_only_printed_assignment(row):
    indices = [index for index, _ in row["roots"]]
    candidates = [tuple(zip(indices, roots, strict=True)) for roots in product((1, 2, 3), repeat=len(indices))]
    assert [roots for roots in candidates if not find_row_failures(THEOREM_6, row | {"roots": roots})] == [row["roots"]]


def test_row_proof_rejects_wrong_assignment_in_single_cell(monkeypatch):
    row = SOLVED_ROWS[-1]
    partition = partition_cardano_roots(THEOREM_6, sb.Pattern(row["bits"]))
    cells = [cell for cell, roots in partition.cells.items() if any(abs(root) > 2 for root in roots)]
    assert len(cells) >= 3
    for cell in cells:
        first, *others = partition.cells[cell]
        mutated = partition._replace(cells=partition.cells | {cell: [*others, first]})
        monkeypatch.setattr(threshold_proofs, "partition_cardano_roots", lambda *_, result=mutated: result)
        assert find_row_failures(THEOREM_6, row) == [f"pattern 85 at {compute_snr_db(cell.sample, 8):.3f} dB"]


@pytest.mark.exhaustive
def test_theorem_6_proof_reports_singularity_of_class_11():
    values = get_bipolar_values(sb.Pattern(85, M=8))
    parts = {C: THEOREM_6["C"].xreplace(values), D: THEOREM_6["D"].xreplace(values)}
    radicand = THEOREM_6["radicand"].xreplace(values | {C: 0, D: parts[D]})
    zeros = [root.evalf(DPS) for root in sp.Poly(parts[C], A).real_roots() if 0 < root < 1]
    (singularity,) = (zero for zero in zeros if abs(radicand.subs(A, zero)) < 1e-40)
    assert len(zeros) == 2
    assert run_check("theorem-6").evidence.endswith(f": class 11 at {compute_snr_db(singularity, 8):.3f} dB.")


def assert_thresholds_match_reference(pattern, partition, evaluate_thresholds):
    """Compare near both ends of each cell, away from the sample that the proof uses."""
    tracker = ResidualTracker(DPS)
    for cell, weight in product(partition.cells, (0.01, 0.99)):
        snr_db = compute_snr_db(cell.low + weight * (cell.high - cell.low), pattern.M)
        actual = evaluate_thresholds(snr_db)
        for index, expected in evaluation.compute_reference_thresholds(pattern, snr_db, DPS).items():
            assert math.isnan(expected) or not tracker.differs(actual[index], expected, snr_db, 1)
        pber = evaluation.evaluate_pber(pattern, actual, snr_db, DPS)
        assert not tracker.differs(pber, evaluation.compute_reference_ber(pattern, snr_db, DPS), snr_db)


@pytest.mark.parametrize("index", [5, 6, 9, 10])
def test_theorem_5_matches_reference_in_every_cell(index):
    pattern, ctx = sb.Pattern(index, M=4), evaluation.get_working_context(DPS)
    formula = evaluation.lambdify_mpmath(CLAIMS_BY_ID["theorem-5"].printed["beta_3"], (gamma, d, A, *c[1:5]), ctx)

    def evaluate_thresholds(snr_db):
        upper = formula(*evaluation.compute_channel_values(4, snr_db, ctx), *(2 * bit - 1 for bit in pattern.bits))
        return {j: (j - 2) * upper for j in pattern.threshold_indices}

    assert_thresholds_match_reference(pattern, partition_roots(pattern), evaluate_thresholds)


@pytest.mark.quick("00111100")
@pytest.mark.parametrize("row", SOLVED_ROWS, ids=lambda row: row["bits"])
def test_theorem_6_matches_reference_in_every_cell(row):
    pattern = sb.Pattern(row["bits"])
    partition = partition_cardano_roots(THEOREM_6, pattern)
    assert_thresholds_match_reference(
        pattern, partition, lambda snr_db: evaluation.evaluate_theorem_6(THEOREM_6, row, snr_db, DPS)
    )


def test_cells_separate_close_and_repeated_zeros():
    scale = 10**14
    zeros = isolate_zeros([A * (A - 1) * (A + 2), (3 * A - 1) ** 2, 3 * scale * A - scale - 3, 2 * A**2 - 1, 3 * A - 1])
    expected = [0, sp.Rational(1, 3), sp.Rational(1, 3) + sp.Rational(1, scale), 1 / sp.sqrt(2), 1]
    cells = find_cells(zeros)
    assert len(cells) == 4
    assert all(expected[j] < cell.sample < expected[j + 1] for j, cell in enumerate(cells))
    assert [zero.is_zero_of(4 * A**4 - 1) for zero in zeros] == [False, False, True]


def test_isolation_refuses_undecidable_input():
    with pytest.raises(ValueError, match="must be nonzero"):
        isolate_zeros([A - 2, sp.S.Zero])
    with pytest.raises(ArithmeticError, match="cannot order"):
        is_less(flint.arb(2, 1e-30), 2)
    with pytest.raises(ArithmeticError, match="no float separates"):
        find_cells(isolate_zeros([3 * A - 1, 3 * 10**30 * A - 10**30 - 3]))


def test_isolation_restores_precision_in_threads():
    with flint.ctx.workprec(10), ThreadPoolExecutor(4) as executor:
        results = list(executor.map(lambda n: isolate_zeros([n * A**2 - 1]), range(2, 40)))
        assert flint.ctx.prec == 10
    assert all(zero.ball.rad() < 1e-70 for (zero,) in results)


def test_residual_tracker_reports_snrs_and_largest_residual():
    tracker = ResidualTracker(6)
    assert not tracker.differs(1.0, 1.0, 3.0)
    assert tracker.describe() == "At 3 dB, the largest relative residual is at most 1e-11."
    assert not tracker.differs(2e-8, 0.0, -1.5, min_scale=1)
    assert tracker.differs(100.003, 100.0, 3.0)
    assert not tracker.differs(1 + 1e-9, 1.0, 10.0)
    assert tracker.describe() == "At -1.5, 3, 10 dB, the largest relative residual is at most 1e-4."


@pytest.mark.parametrize(("actual", "expected"), [(math.nan, 1.0), (1.0, math.nan), (math.inf, 1.0), (1.0, 0.0)])
def test_residual_tracker_rejects_nonfinite_residual(actual, expected):
    tracker = ResidualTracker(6)
    assert tracker.differs(actual, expected, 0.0)
    assert tracker.format_bound() == "not finite"
