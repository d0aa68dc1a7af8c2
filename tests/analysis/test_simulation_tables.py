"""The tables of ``simulate`` leave its result as that of ``rng.choice`` and the signs of all LLRs."""

import numpy as np
import pytest
from support import GRAY4, GRAY8, create_shaped_modulation

import symber as sb
from symber.analysis import simulation
from symber.analysis.simulation_tables import UNRESOLVED, DecisionTable, IndexSampler

MODULATIONS = {
    "bpsk": sb.Modulation("bpsk"),
    "3pam": sb.Modulation("3pam"),
    "natural": sb.Modulation("16pam:natural"),
    "3gpp": sb.Modulation("64qam:3gpp"),
    "rectangular": sb.Modulation("8x2qam"),
    "shaped": create_shaped_modulation(GRAY8, 0.04, qam=True),
    "shared-point": sb.Modulation(GRAY4, [-1, 0, 0, 1]),
    "zero-prior": sb.Modulation(GRAY4, priors=[1, 0, 2, 1]),
}


@pytest.mark.parametrize("priors", [[1] * 64, [1] * 3, [0, 1, 0, 2, 0], [1e-100, 1, 1e-4], np.arange(256)])
def test_index_sampler_draws_indices_of_choice(priors):
    priors = np.divide(priors, np.sum(priors))
    expected = np.random.default_rng(0).choice(len(priors), 50_000, p=priors)
    assert np.array_equal(IndexSampler(priors).draw_indices(np.random.default_rng(0), 50_000), expected)


@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
@pytest.mark.parametrize("name", MODULATIONS)
def test_decision_tables_do_not_change_simulation(monkeypatch, name, demodulator):
    def count_errors():
        snrs = [-np.inf, -5, 8, 20, np.inf]
        impairments = sb.Impairments(gain_db=1, offset=0.05)
        result = sb.simulate(
            MODULATIONS[name], snrs, symbols=1e4, seed=1, demodulator=demodulator, impairments=impairments
        )
        return result.errors, *result.interval

    actual = count_errors()
    monkeypatch.setattr(simulation, "_MIN_TABLE_SYMBOLS", np.inf)
    assert np.array_equal(actual, count_errors())


def test_decision_table_leaves_only_cells_near_sign_changes_unresolved():
    points, weights = np.array([-1.0, 1.0]), np.array([4])
    # This LLR has the largest possible slope.
    table = DecisionTable(points, 0.5, 100, lambda y: 8 * (y[:, None] - 0.123), weights)
    y = np.linspace(-3, 3, 10_001)
    labels = table.get_labels(y)
    assert np.array_equal(labels[labels != UNRESOLVED], 4 * (y >= 0.123)[labels != UNRESOLVED])
    assert np.abs(y[labels == UNRESOLVED] - 0.123).max() < 0.07
    assert table.get_labels(np.array([-1e300, 1e300])).tolist() == [UNRESOLVED] * 2
