"""Every family with every standard's name has the mapping of the standard, or is rejected.

References:
    IEEE Std 802.11, clause 17.3.5.8 (BPSK to 64-QAM), and the constellations of 802.11ac, ax and be.
    3GPP TS 38.211, clause 5.1.
    ETSI EN 302 307-1, clause 5.4.
"""

import json
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc
from support import assert_close, assert_relative

import symber as sb

# The bits of one axis from the lowest level up, as the encoding tables of IEEE 802.11 list them.
WIFI_AXES = {
    1: "0 1",
    2: "00 01 11 10",
    3: "000 001 011 010 110 111 101 100",
    4: "0000 0001 0011 0010 0110 0111 0101 0100 1100 1101 1111 1110 1010 1011 1001 1000",
}
# The 1024- and 4096-QAM of 802.11ax and be continue these tables: the first bit is the sign, and the rest is mirrored.
for bit_count in (5, 6):
    half = WIFI_AXES[bit_count - 1].split()
    WIFI_AXES[bit_count] = " ".join([*("0" + bits for bits in half), *("1" + bits for bits in reversed(half))])
QAM_ENERGIES = {2: 2, 4: 10, 6: 42, 8: 170, 10: 682, 12: 2730}

# The labels of each ring from the innermost, anticlockwise, and the angle of the first in degrees.
DVBS2_RINGS = {
    "qpsk": [(45, [0, 2, 3, 1])],
    "8psk": [(0, [1, 0, 4, 6, 2, 3, 7, 5])],
    "16apsk": [(45, [12, 14, 15, 13]), (15, [4, 0, 8, 10, 2, 6, 7, 3, 11, 9, 1, 5])],
    "32apsk": [
        (45, [17, 21, 23, 19]),
        (15, [16, 0, 1, 5, 4, 20, 22, 6, 7, 3, 2, 18]),
        (0, [24, 8, 25, 9, 13, 29, 12, 28, 30, 14, 31, 15, 11, 27, 10, 26]),
    ],
}
DVBS2_RADIUS_RATIOS = {
    "qpsk:dvbs2": [],
    "8psk:dvbs2": [],
    "16apsk:2/3": [3.15],
    "16apsk:3/4": [2.85],
    "16apsk:4/5": [2.75],
    "16apsk:5/6": [2.70],
    "16apsk:8/9": [2.60],
    "16apsk:9/10": [2.57],
    "32apsk:3/4": [2.84, 5.27],
    "32apsk:4/5": [2.72, 4.87],
    "32apsk:5/6": [2.64, 4.64],
    "32apsk:8/9": [2.54, 4.33],
    "32apsk:9/10": [2.53, 4.30],
}


def map_wifi_symbols(bit_count):
    """Return the symbol of each label."""
    if bit_count == 1:
        return np.array([-1, 1])
    rows = WIFI_AXES[bit_count // 2].split()
    levels = [2 * rows.index(bits) + 1 - len(rows) for bits in sorted(rows)]
    return np.array([complex(i, q) for i, q in product(levels, levels)]) / np.sqrt(QAM_ENERGIES[bit_count])


def map_3gpp_symbols(bit_count):
    """Return the symbol of each label. s[n] is the standard's 1 − 2 b(n)."""
    s = 1 - 2 * np.array(list(product((0, 1), repeat=bit_count))).T
    if bit_count == 1:
        return (s[0] + 1j * s[0]) / np.sqrt(2)
    i, q = {
        2: lambda: (s[0], s[1]),
        4: lambda: (s[0] * (2 - s[2]), s[1] * (2 - s[3])),
        6: lambda: (s[0] * (4 - s[2] * (2 - s[4])), s[1] * (4 - s[3] * (2 - s[5]))),
        8: lambda: (s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6]))), s[1] * (8 - s[3] * (4 - s[5] * (2 - s[7])))),
        10: lambda: (
            s[0] * (16 - s[2] * (8 - s[4] * (4 - s[6] * (2 - s[8])))),
            s[1] * (16 - s[3] * (8 - s[5] * (4 - s[7] * (2 - s[9])))),
        ),
    }[bit_count]()
    return (i + 1j * q) / np.sqrt(QAM_ENERGIES[bit_count])


def map_dvbs2_symbols(name):
    symbols = {}
    for radius, (degrees, labels) in zip([1, *DVBS2_RADIUS_RATIOS[name]], DVBS2_RINGS[name.split(":")[0]], strict=True):
        for index, label in enumerate(labels):
            symbols[label] = radius * np.exp(1j * np.radians(degrees + 360 * index / len(labels)))
    points = np.array([symbols[label] for label in range(len(symbols))])
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


def list_defined_modulations():
    """Return {name: its symbols in the order of their labels} for all that the standards define."""
    defined = {name: map_dvbs2_symbols(name) for name in DVBS2_RADIUS_RATIOS}
    defined["4psk:dvbs2"] = defined["qpsk:dvbs2"]
    for standard, map_symbols, max_axis_bits in (("802.11", map_wifi_symbols, 6), ("3gpp", map_3gpp_symbols, 5)):
        for axis_bits in range(1, max_axis_bits + 1):
            size, symbols = 2**axis_bits, map_symbols(2 * axis_bits)
            defined[f"{size**2}qam:{standard}"] = defined[f"{size}x{size}qam:{standard}"] = symbols
            # PAM is the I axis. Its levels first appear in the order of its own labels.
            defined[f"{size}pam:{standard}"] = np.sqrt(2) * np.array(list(dict.fromkeys(symbols.real)))
        defined[f"nrz:{standard}"] = defined[f"2pam:{standard}"]
        defined[f"bpsk:{standard}"] = defined[f"2psk:{standard}"] = map_symbols(1)
        defined[f"qpsk:{standard}"] = defined[f"4psk:{standard}"] = map_symbols(2)
    return defined


DEFINED = list_defined_modulations()
FAMILIES = [
    *("bpsk", "qpsk", "nrz", "ook", "32cross", "128cross", "16apsk", "32apsk", "3pam", "6pam"),
    *("4x2qam", "2x4qam", "8x4qam", "32x16qam", "8qam"),
    *(name for n in range(1, 9) for name in (f"{2**n}pam", f"{2**n}psk", f"{4**n}qam", f"{2**n}x{2**n}qam")),
]


@pytest.mark.parametrize("name", DEFINED)
def test_named_symbols_match_standard(name):
    assert_close(sb.Modulation(name).symbols, DEFINED[name], 1e-14)


@pytest.mark.parametrize("standard", ["802.11", "3gpp", "3GPP", "dvbs2"])
def test_names_undefined_in_standard_are_rejected(standard, run):
    undefined = [family for family in FAMILIES if f"{family}:{standard.lower()}" not in DEFINED]
    assert {"ook", "16psk", "8x4qam", "32cross", "16apsk", "6pam", "16384qam"} <= set(undefined)
    for family in undefined:
        with pytest.raises(ValueError, match=r"(?i)802\.11|3gpp|dvb-?s2|8qam"):
            sb.Modulation(f"{family}:{standard}")
        run(f"ber {family} --labeling {standard}", code=2)


@pytest.mark.parametrize(("standard", "M"), [*product(["802.11", "3gpp"], [2, 4, 8, 16, 32]), ("802.11", 64)])
def test_labeling_with_qam_matches_standard(standard, M):
    expected = DEFINED[f"{M**2}qam:{standard}"]
    assert_close(sb.Modulation(sb.Labeling(standard, M), qam=True).symbols, expected, 1e-14)
    assert_close(sb.Modulation(standard, range(1 - M, M, 2), qam=True).symbols, expected, 1e-14)


@pytest.mark.parametrize(
    "name",
    [
        *map(":".join, product(["bpsk", "qpsk", "16qam", "4pam"], ["802.11", "3gpp"])),
        *("qpsk:dvbs2", "8psk:dvbs2"),
    ],
)
def test_labeling_option_demaps_standard_symbols(name, run):
    symbols = DEFINED[name]
    samples = ",".join(f"{symbol:.12f}" for symbol in symbols)
    rows = json.loads(run(f"llr {name.replace(':', ' --labeling ')} --y={samples} --esn0 20 --format json"))
    bits = ["".join(str(int(value > 0)) for key, value in row.items() if key.startswith("bit")) for row in rows]
    assert [int(word, 2) for word in bits] == list(range(len(symbols)))


def test_3gpp_bpsk_llr_uses_diagonal_projection():
    y = np.array([0.5 + 0.2j, -1 + 0.3j])
    projection = (y.real + y.imag) / np.sqrt(2)
    for name, samples in (("bpsk:3gpp", y), ("2pam:3gpp", projection)):
        assert_relative(sb.llr(name, samples, 10)[:, 0], -40 * projection, 1e-12)
    assert_relative(sb.ber("bpsk:3gpp", 10), erfc(np.sqrt(10)) / 2, 1e-12)


@pytest.mark.parametrize("name", ["gray", "natural", "fbc", "bsgc", "agc", "3gpp", "802.11"])
def test_named_labeling_refuses_unsorted_real_points(name, run):
    points = [-7, 7, -5, 5, -3, 3, -1, 1]
    for labeling in (name, f"8pam:{name}", f"64qam:{name}"):
        with pytest.raises(ValueError, match="requires points in ascending order"):
            sb.Modulation(labeling, points)
    for arguments in ("", "8pam", "-M 8"):
        command = f"ber {arguments} --labeling {name} --points={','.join(map(str, points))}"
        assert "ascending order" in run(command, code=2)


def test_unsorted_points_take_default_or_explicit_labels(run):
    points, expected = [-3, 3, -1, 1], sb.ber("4pam", 12)
    assert sb.ber(sb.Modulation(points=points), 12) == expected
    assert sb.ber(sb.Modulation(sb.Labeling([0, 2, 1, 3]), points), 12) == expected
    for arguments in ("", "4pam"):
        output = run(f"ber {arguments} --points=-3,3,-1,1 --labeling 0,2,1,3 --esn0 12 --format json")
        assert json.loads(output)[0]["ber"] == expected


def test_labeling_object_on_unsorted_points_keeps_its_labels_and_loses_its_name():
    labeling = sb.Modulation(sb.Labeling("gray", 4), [-3, 3, -1, 1]).labeling
    assert (labeling.labels, labeling.name) == ((0, 1, 3, 2), None)
    with pytest.raises(ValueError, match="ascending order"):
        sb.Modulation(sb.Labeling("3gpp", 4), [-3, 3, -1, 1], qam=True)


def test_eye_with_named_row_labels_rejects_unsorted_rows():
    Path("eye.csv").write_text("level,sigma\n-3,0.1\n3,0.2\n-1,0.3\n1,0.4\n")
    with pytest.raises(ValueError, match="ascending order"):
        sb.Eye.from_file("eye.csv", row_labels="gray")
    assert sb.Eye.from_file("eye.csv", row_labels="natural").labeling.labels == (0, 2, 3, 1)


def test_descending_points_mirror_only_nonstandard_labelings():
    assert_relative(sb.ber(sb.Modulation("gray", [3, 1, -1, -3]), 12), sb.ber("4pam", 12), 1e-14)
    with pytest.raises(ValueError, match="ascending order"):
        sb.Modulation("802.11", [3, 1, -1, -3])


def test_named_labeling_must_match_complex_point_order():
    ring = np.exp(2j * np.pi * np.arange(8) / 8)
    grid = np.add.outer([-3, -1, 1, 3], [-1.5j, -0.5j, 0.5j, 1.5j])
    for name in ("gray", "agc"):
        assert_close(sb.Modulation(name, ring).symbols, sb.Modulation(f"8psk:{name}").symbols, 1e-15)
        for points in (ring[[0, 2, 1, 3, 4, 5, 6, 7]], grid.ravel()):
            with pytest.raises(ValueError, match="are neighbours"):
                sb.Modulation(name, points)
    with pytest.raises(ValueError, match="complex points"):
        sb.Modulation("3gpp", ring)
    # Reversing every other column makes the same grid Gray.
    grid[1::2] = grid[1::2, ::-1]
    labels = np.reshape(sb.Modulation("gray", grid.ravel()).labeling.labels, (4, 4))
    labels[1::2] = labels[1::2, ::-1]
    assert all(int(a ^ b).bit_count() == 1 for line in (*labels, *labels.T) for a, b in pairwise(line))


def test_ambiguous_size_option_with_qam_is_rejected(run):
    assert "write 16qam, or 256qam" in run("ber -M 16 --qam", code=2)
    assert run("ber -M 8 --qam --esn0 9") == run("ber 64qam --esn0 9")


def test_named_row_labels_reject_unsorted_rows():
    Path("levels.txt").write_text("level\n-3\n3\n-1\n1\n")
    with pytest.raises(ValueError, match="ascending order"):
        sb.Modulation.from_file("levels.txt", row_labels="gray")
