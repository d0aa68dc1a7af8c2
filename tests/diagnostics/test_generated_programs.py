"""The parser computes what Python, GCC and Octave compute for a random program, or rejects the text."""

import math
import random
from functools import partial

import pytest
from flint import acb
from support import program_generators
from support.external_tools import require_tools

from symber.diagnostics.evaluation.compiled_formula import estimate_value
from symber.diagnostics.evaluation.steps import evaluate_balls
from symber.diagnostics.parsing.formula_parser import parse_formula

LANGUAGES = {
    "python": (program_generators.PythonGenerator, []),
    "c": (program_generators.CGenerator, ["gcc"]),
    "octave": (program_generators.OctaveGenerator, ["octave-cli"]),
}


def evaluate_text(text, snr):
    """Return None if the text is rejected, or if its value has no error bound."""
    try:
        formula = parse_formula(text, program_generators.POINT_COUNT).formula
        unknowns = {formula.variable: acb(snr)}
        enclose = partial(evaluate_balls, formula.steps, unknowns, formula.branch_cuts)
        value, error = estimate_value(lambda: enclose()[formula.result], 512)
    except ValueError:
        return None
    return value if math.isfinite(error) else None


@pytest.mark.quick("python-100", "c-100")
@pytest.mark.parametrize("count", [100, pytest.param(1000, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("language", LANGUAGES)
def test_parsed_program_matches_native_execution(language, count, tmp_path):
    generator_class, tools = LANGUAGES[language]
    require_tools(*tools)
    generators = [generator_class(random.Random(f"{count} {seed}")) for seed in range(count)]
    texts = [(generator.generate_text(), generator.snr) for generator in generators]
    compared_count = 0
    for (text, snr), expected in zip(texts, generator_class.run(texts, tmp_path), strict=True):
        actual = evaluate_text(text, snr)
        if expected is None:
            assert actual is None, text
        # A division by zero or the root of a negative number has no value to compare.
        elif actual is not None and math.isfinite(expected):
            compared_count += 1
            assert math.isclose(actual, expected, rel_tol=1e-9, abs_tol=1e-9), text
    print(f"{language}: {compared_count} of {count} were parsed and compared")
    assert compared_count >= count / 2
