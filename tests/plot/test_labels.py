"""User text in a legend is drawn verbatim."""

import io
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

import symber as sb

LABELS = ["_mine", "a$x^$", "from $5 to $6", r"a\$b", 16]


def list_svg_texts(svg):
    return [element.text.strip() for element in ElementTree.fromstring(svg).findall(".//{*}text") if element.text]


def list_figure_texts(ax):
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream, format="svg")
    return list_svg_texts(stream.getvalue())


@pytest.mark.exhaustive
@pytest.mark.parametrize("function", ["ber", "ser", "rate"])
def test_legend_keys_are_plain_text(function):
    ax = getattr(sb.plot, function)(dict.fromkeys(LABELS, "qpsk"), [0, 5])
    assert set(map(str, LABELS)) <= set(list_figure_texts(ax))
    # Users call legend() again after they add a curve.
    ax.legend()
    assert set(map(str, LABELS)) <= set(list_figure_texts(ax))


def test_legend_title_is_plain_text():
    assert "a$x^$" in list_figure_texts(sb.plot.rate({"a$x^$": "bpsk"}, [0, 5], channel=["awgn", "rayleigh"]))


@pytest.mark.exhaustive
def test_file_names_are_plain_text(run):
    names = ["_mine.csv", "a$x^$.csv"]
    for name in names:
        Path(name).write_text("point,label\n-1,0\n1,1\n")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        run(f"plot {' '.join(names)} --esn0 0,5 -o out.svg")
    assert set(names) <= set(list_svg_texts(Path("out.svg").read_bytes()))
