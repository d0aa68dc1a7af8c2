import numpy as np
import pytest
from matplotlib.figure import Figure
from support import GRAY8

import symber as sb


def test_ber_plot_matches_numeric_results():
    ax, snr = Figure().subplots(), np.linspace(0, 20, 5)
    assert sb.plot.ber(GRAY8, snr, ax=ax, demodulator="both", symbols=2000) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), sb.ber(GRAY8, snr))
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), sb.ber(GRAY8, snr, demodulator="maxlog"))
    assert (ax.get_yscale(), len(ax.containers)) == ("log", 1)


def test_threshold_plot_shades_zero_regions_and_dashes_virtual_thresholds():
    pattern = sb.Pattern(165, M=8)
    ax = sb.plot.thresholds(pattern, np.linspace(0, 15, 61))
    regions = [path for shape in ax.collections[:-1] for path in shape.get_paths()]
    for snr_db in (2, 12):
        for y in np.linspace(-1.9, 1.9, 12):
            assert any(path.contains_point((snr_db, y)) for path in regions) == (sb.llr(pattern, y, snr_db)[0] < 0)
    dashed = [line for line in ax.lines if line.get_linestyle() == "--" and np.isfinite(line.get_ydata()).any()]
    assert [round(line.get_xdata()[np.isfinite(line.get_ydata())].max(), 2) for line in dashed] == [5.28, 5.28]


def test_llr_plot_has_one_curve_per_bit():
    y = np.linspace(-1, 1, 9)
    curves = [line.get_ydata() for line in sb.plot.llr(GRAY8, 8, y=y).lines[1:4]]
    np.testing.assert_array_equal(np.transpose(curves), sb.llr(GRAY8, y, 8))


def test_curves_differ_in_greyscale():
    curves = sb.plot.ber([sb.Labeling(name, M=8) for name in ("gray", "nbc", "agc")], [0, 5, 10]).lines
    for lines in (curves, sb.plot.llr(GRAY8, 8).lines[1:4]):
        assert len({str(line._unscaled_dash_pattern) for line in lines}) == 3
        assert {line.get_marker() for line in lines} == {"None"}


@pytest.mark.quick("names1-channels1")
@pytest.mark.parametrize(
    ("names", "channels"), [(["bpsk", "1024qam"], "awgn"), (["16qam"], ["awgn", "rayleigh"]), (["8psk"], "rice:5")]
)
def test_default_snr_range_spans_curves_and_legend_covers_none(names, channels):
    ax = sb.plot.ber(names, channel=channels)
    starts, ends = (np.array([line.get_ydata()[index] for line in ax.lines]) for index in (0, -1))
    assert 0.2 <= starts.min() < 0.26 and 1e-9 < ends.max() <= 1e-7 and ax.get_ylim()[0] < ends.max()
    ax.figure.draw_without_rendering()
    for line in ax.lines:
        coordinates = ax.transData.transform(line.get_xydata()[line.get_ydata() > 0])
        assert not ax.get_legend().get_window_extent().count_contains(coordinates)


@pytest.mark.exhaustive
def test_legend_moves_above_crowded_axes():
    ax = Figure(figsize=(3, 2), layout="constrained").subplots()
    sb.plot.ber(["bpsk", "16qam", "64qam", "256qam"], channel=["awgn", "rayleigh"], ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1 - 1


def test_simulated_points_lie_at_requested_snrs():
    assert list(sb.plot.ber("qpsk", [0, 1, 2.5, 6], symbols=5000).containers[0][0].get_xdata()) == [0, 1, 2.5, 6]
    dense = np.linspace(-10, 5, 151)
    snrs = sb.plot.ber("qpsk", dense, symbols=2000).containers[0][0].get_xdata()
    assert 15 <= len(snrs) <= 21 and np.isin(snrs, dense).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["ber", "ser"])
def test_impaired_plot_includes_ideal_curve_and_reaches_floor(name):
    impairments = sb.Impairments(phase_noise_deg=5)
    impaired, ideal, _ = getattr(sb.plot, name)("16qam", impairments=impairments).lines
    snr, function = impaired.get_xdata(), getattr(sb, name)
    np.testing.assert_array_equal(impaired.get_ydata(), function("16qam", snr, impairments=impairments))
    np.testing.assert_array_equal(ideal.get_ydata(), function("16qam", snr))
    assert 1 < impaired.get_ydata()[-1] / function("16qam", np.inf, impairments=impairments) < 1.2
