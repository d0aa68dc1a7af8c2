"""Plots and commands for two-dimensional constellations."""

import numpy as np
import pytest
from support.planar_constellations import APSK

import symber as sb


@pytest.mark.exhaustive
def test_constellation_plot_shades_negative_llr_regions(run):
    ax = sb.plot.constellation(APSK, 6, bit=3)
    (shaded,) = ax.collections[0].get_paths()
    samples = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    inside = sum(type(shaded)(loop).contains_points(samples) for loop in shaded.to_polygons()) % 2
    np.testing.assert_array_equal(inside, sb.llr(APSK, samples @ [1, 1j], 6)[:, 3] < 0)
    assert [text.get_text() for text in ax.texts][:2] == ["0000", "0001"]
    for command in ("constellation 32cross", "constellation 16qam --bit 1", "8psk 8x4qam"):
        run(f"plot {command} -o f.png")
    assert run("ber 8psk --labeling natural --esn0 3").startswith("8-PSK, natural")
    assert "bit_4_beta_3" in run("thresholds 8x4qam --esn0 20")
