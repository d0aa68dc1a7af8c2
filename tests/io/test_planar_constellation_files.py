"""Files of two-dimensional constellations."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import approx
from support.planar_constellations import POINTS

import symber as sb


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("c.csv", "I,Q,label\n0.5,0.25,0\n-1,1,1\n-0.75,-1.5,2\n2,0,3", {}),
        ("c.csv", "bits;imag;real\n00;0,25;0,5\n01;1;-1\n10;-1,5;-0,75\n11;0;2", {}),
        ("c.txt", "0.5 0.25 00\n-1 1 01\n-0.75 -1.5 10\n2 0 11", {}),
        ("c.mod", "#Symbol\tI\t\tQ\n# 00\n0.5\t0.25\n-0.75 -1.5\n-1 1\n2 0", {}),
        ("c.txt", str(POINTS), {"row_labels": "natural"}),
        ("c.txt", repr(POINTS), {"row_labels": "natural"}),
        ("c.txt", str(POINTS.tolist()), {"row_labels": "natural"}),
        ("c.txt", "".join(f" ({p.real:.18e}{p.imag:+.18e}j)\n" for p in POINTS), {"row_labels": "natural"}),
        (
            "c.txt",
            "ans =\n\n   0.5000 + 0.2500i\n  -1.0000 + 1.0000i\n  -0.7500 - 1.5000i\n   2.0000 + 0.0000i\n",
            {"row_labels": "natural"},
        ),
        (
            "c.txt",
            "   0.5000 + 0.2500i  -1.0000 + 1.0000i  -0.7500 - 1.5000i   2.0000 + 0.0000i\n",
            {"row_labels": "natural"},
        ),
        ("c.txt", "(0.5,0.25)\n(-1,1)\n(-0.75,-1.5)\n(2,0)", {"row_labels": "natural"}),
        ("c.txt", "((0.5+0.25j), (-1+1j), (-0.75-1.5j), (2+0j))", {"row_labels": "natural"}),
        ("c.csv", "point,label\n0.5+0.25j,0\n-1+1j,1\n-0.75-1.5j,2\n2,3", {}),
    ],
    ids=range(13),
)
def test_from_file_reads_complex_points_from_text(name, text, options):
    Path(name).write_text(text)
    assert (
        sb.Modulation.from_file(name, **options).symbols.tolist() == sb.Modulation("natural", POINTS).symbols.tolist()
    )


def test_from_file_reads_iq_matrices_and_rejects_four_dimensions():
    Path("iq.csv").write_text("I,Q,label\n-1,-1,0\n-1,1,1\n1,1,3\n1,-1,2\n")
    assert sb.ber(sb.Modulation.from_file("iq.csv"), 14) == approx(2.695148117e-7, rel=1e-9)
    matrix, bits = np.column_stack([POINTS.real, POINTS.imag]), [[0, 0], [0, 1], [1, 0], [1, 1]]
    np.save("c.npy", POINTS)
    np.savetxt("x.txt", matrix)
    savemat("both.mat", {"X": matrix, "Lbin": bits})
    savemat("labels.mat", {"Lbin": bits})
    for name, labels in {"c.npy": "natural", "both.mat": None, "x.txt": "labels.mat"}.items():
        assert sb.Modulation.from_file(name, row_labels=labels) == sb.Modulation("natural", POINTS)
    savemat("four.mat", {"X": np.tile(sb.Modulation("4pam").symbols, (4, 2)).T, "L": np.arange(8)})
    with pytest.raises(ValueError, match="four-dimensional"):
        sb.Modulation.from_file("four.mat")
