"""Files of PAM whose number of points is no power of two."""

from pathlib import Path

import numpy as np
import pytest

import symber as sb

PAM6 = sb.Modulation("6pam")
ROWS = list(zip(range(-5, 6, 2), PAM6.labeling.labels, strict=True))


def read_modulation(text, name="levels.csv", **options):
    Path(name).write_text(text)
    return sb.Modulation.from_file(name, **options)


def format_rows(template, rows=ROWS):
    return "".join(
        template.format(point, label, n=n, bits=",".join(f"{label:03b}")) + "\n"
        for n, (point, label) in enumerate(rows, 1)
    )


@pytest.mark.parametrize(
    "text",
    [
        format_rows("{},{}"),
        format_rows("{1:03b} {0}"),
        "point,b0,b1,b2\n" + format_rows("{0},{bits}"),
        "index;level;label\n" + format_rows("{n};{0};{1}"),
        "-5,-3,-1,1,3,5\n1,3,2,6,7,5\n",
    ],
)
def test_from_file_reads_six_points(text):
    assert read_modulation(text) == PAM6


def test_point_count_need_not_be_power_of_two_in_arrays_and_eyes():
    np.savez("six.npz", points=PAM6.points, labels=np.transpose([pattern.bits for pattern in PAM6.patterns]))
    assert sb.Modulation.from_file("six.npz") == PAM6
    assert read_modulation(format_rows("{}"), row_labels="gray") == PAM6
    assert read_modulation("level,label\n0,1\n1,3\n2,2\n3,6\n4,7\n").labeling.M == 5
    Path("eye.csv").write_text("level,sigma\n-1,0.1\n0,0.1\n1,0.12\n")
    assert sb.Eye.from_file("eye.csv") == sb.Eye([-1, 0, 1], [0.1, 0.1, 0.12])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (format_rows("{n},{0}"), "no labels"),
        ("0,1\n" + format_rows("{},{}"), "header that pandas gives"),
        ("-3,0\n-1,1\n1,3\n", "4-PAM without 3"),
        ("point,label\n-7,0\n-5,1\n-3,3\n1,6\n3,7\n5,5\n7,4\n", "8-PAM without -1"),
        (format_rows("{},{}", [(2 * n - 15, n) for n in range(15)]), "2 to 12 or a power of two, got 15"),
        ("I,Q,label\n1,0,0\n0,1,1\n-1,0,2\n", "power of two"),
    ],
)
def test_from_file_rejects_incomplete_or_ambiguous_table(text, message):
    with pytest.raises(ValueError, match=message):
        read_modulation(text)
