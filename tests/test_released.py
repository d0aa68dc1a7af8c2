"""What users stored with any release still opens."""

import pickle
import re
import sys
from pathlib import Path

import pytest
import sympy as sp
from support import GRAY4, ROOT, approx, assert_allclose, assert_relative

import symber as sb
from symber.symbols import gamma, y
from symber.utils import pickling
from symber.utils.files import MANIFEST, write_directory


def load_pickle(name):
    return pickle.loads((ROOT / f"tests/released/{name}.pickle").read_bytes())


@pytest.fixture(scope="module")
def first_release():
    return load_pickle("objects")


def test_first_pickles_equal_new_objects(first_release):
    pattern = sb.Pattern(102, M=8)
    new = {
        "pattern": pattern,
        "labeling": sb.Labeling("3gpp", M=8),
        "class": sb.pattern_classes(4)[1],
        "modulation": sb.Modulation(GRAY4, [-1, -0.36, 0.3, 1], [1, 2, 3, 4]),
        "qam": sb.Modulation(sb.Labeling("3gpp", M=4), qam=True),
        "derivation": sb.derive(pattern),
        "merge": sb.derive(pattern).merges[0],
        "certificate": sb.derive(sb.Pattern(46, M=8)).certificate,
        "parts": sb.derive(pattern).parts,
    }
    assert {name: first_release[name] for name in new} == new
    old, run = first_release["simulation"], sb.simulate(GRAY4, [0, 3], symbols=1000, seed=0)
    assert (old.bits, old.errors.tolist()) == (run.bits, run.errors.tolist())
    # The interval comes from a quantile, whose last bit depends on the version of SciPy.
    assert_relative(old.interval, run.interval, 1e-15)


def test_first_pickles_still_work(first_release):
    assert sb.ber(first_release["modulation"], 14) == approx(5.104513874157617e-4, rel=1e-13)
    assert (sb.llr(first_release["qam"], 1 - 0.3j, 20) > 0).tolist() == [False, True, True, False]
    assert float(first_release["merge"].precise_snr_db(20)) == approx(-1.318560333, abs=1e-9)
    for formula in (first_release["ber"], first_release["derivation"].ber):
        assert str(formula.evalf(20, subs={gamma: sp.Integer(100)})) == "0.0010141155742260401162"
    assert first_release["audit"].ok
    assert first_release["certificate"].check()
    assert isinstance(first_release["error"], sb.NoClosedForm)


def test_manifest_of_format_1_is_honoured():
    digest = "6b86b273ff34fce19d6b804eff5a3f5747ada4eaa22f1d49c01e52ddb7875b4b"
    Path(MANIFEST).write_text(f'{{\n "symber": 1,\n "files": {{\n  "a.md": "{digest}"\n }}\n}}\n')
    Path("a.md").write_text("1")
    assert write_directory(Path(), {"a.md": b"2"}) == 1


@pytest.fixture(scope="module")
def release_0_1():
    """Pickled by the commit f81682b, each expression and modulation beside the values that it gave then."""
    return load_pickle("objects-f81682b")


@pytest.mark.exhaustive
def test_expressions_of_release_0_1_keep_their_values(release_0_1):
    assert len(release_0_1["expressions"]) == 14
    for name, (expression, value) in release_0_1["expressions"].items():
        actual = [
            expression.evalf(subs={gamma: 10, y: sp.Rational(3, 10)}),
            sp.lambdify((gamma, y), expression)(10, 0.3),
        ]
        assert actual == approx([value] * 2, rel=1e-10, abs=0), name


@pytest.mark.exhaustive
def test_objects_of_release_0_1_still_work(release_0_1):
    for name, (modulation, text, rates) in release_0_1["modulations"].items():
        assert repr(modulation) == text
        assert sb.ber(modulation, 10, per_bit=True) == approx(rates, rel=1e-9, abs=0), name
    assert release_0_1["modulations"]["rectangle"][0] == sb.Modulation("8x4qam")
    assert release_0_1["fading"] == sb.Fading(K=5, branches=2)
    link = {"snr_type": "ebn0", "code_rate": 0.75, "channel": "rice:5"}
    assert release_0_1["derivation"] == sb.derive("16qam", **link)
    assert float(release_0_1["derivation"].ser.subs(gamma, 10)) == approx(sb.ser("16qam", 10, **link), rel=1e-10, abs=0)
    assert float(release_0_1["merge"].precise_snr_db(20)) == release_0_1["merge"].snr_db
    assert release_0_1["simulation"].bits == 3000


@pytest.fixture(scope="module")
def release_0_2():
    """Pickled by the commit b0134b0, each expression beside the value that it gave then."""
    return load_pickle("objects-b0134b0")


@pytest.mark.exhaustive
def test_expressions_of_release_0_2_keep_their_values(release_0_2):
    assert len(release_0_2["expressions"]) == 28
    values = release_0_2["values"]
    for name, (expression, value) in release_0_2["expressions"].items():
        assert sp.lambdify(list(values), expression)(*map(float, values.values())) == approx(value, rel=1e-10), name
    assert sp.lambdify(gamma, release_0_2["expressions"]["slope"][0])(0) == -sp.oo
    assert float(release_0_2["expressions"]["cubic"][0].subs(values)) == approx(
        release_0_2["expressions"]["cubic"][1], rel=1e-10
    )


def test_objects_of_release_0_2_still_work(release_0_2):
    assert release_0_2["eye"] == sb.Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2])
    assert release_0_2["derivations"]["m"] == sb.derive("16qam", channel="nakagami:2", free="m")
    assert release_0_2["derivations"]["bit"].maxlog_ber == sb.derive("8x4qam").bits[3].maxlog_ber
    assert release_0_2["derivations"]["eye"].ber == sb.derive(release_0_2["eye"]).ber
    assert release_0_2["formulas"]["ber"].doit() == sb.derive("64qam").ber
    assert str(release_0_2["formulas"]["fading"]) == str(sb.derive("8psk", channel="rice:3").formula("ser"))
    expr, where = release_0_2["parts"]["nakagami"]
    assert float(expr.subs(list(where.items())[::-1]).subs(gamma, 10)) == approx(
        sb.ber("bpsk", 10, channel="nakagami:2.5"), rel=1e-10
    )
    assert float(release_0_2["merge"].precise_snr_db(20)) == release_0_2["merge"].snr_db
    assert release_0_2["certificate"].check()
    assert (release_0_2["quantizer"].limit, release_0_2["simulation"].bits) == (1, 200)


@pytest.fixture(scope="module")
def release_0_3():
    """Pickled by the commit 509977d, each expression beside its parameters and the value that it gave at γ = 10."""
    return load_pickle("objects-509977d")


@pytest.mark.exhaustive
def test_expressions_of_release_0_3_keep_their_values(release_0_3):
    assert len(release_0_3["expressions"]) == 13
    for name, (expression, parameters, value) in release_0_3["expressions"].items():
        actual = sp.lambdify([gamma, *parameters], expression)(10.0, *parameters.values())
        assert actual == approx(value, rel=1e-10), name


@pytest.mark.exhaustive
def test_objects_of_release_0_3_still_work(release_0_3):
    assert release_0_3["impairments"] == sb.Impairments(2, 1, -0.3, 0.4, -3, 0.02 - 0.01j, (0.1, 0.05j))
    assert release_0_3["derivation"] == sb.derive("16qam", impairments=sb.Impairments(phase_deg=5), free="gain")
    assert str(release_0_3["formula"]) == str(sb.derive("qam").formula("ber", bit=1))
    assert (release_0_3["quantizer"].limit, release_0_3["simulation"].bits, release_0_3["audit"].ok) == (3, 200, True)
    assert release_0_3["eye"] == sb.Eye([0, 1], [0.1, 0.2])
    for check, verdict, causes, offset_db, _ in release_0_3["checks"].values():
        assert (check.verdict, check.causes, check.offset_db) == (verdict, causes, offset_db)
        assert "QAM" in str(check) or "PSK" in str(check)
        sb.plot.check(check)


@pytest.fixture(scope="module")
def release_0_4():
    """Pickled by the commit 67b4651, each expression beside the value that it gave at γ = 10."""
    return load_pickle("objects-67b4651")


@pytest.mark.exhaustive
def test_expressions_of_release_0_4_keep_their_values(release_0_4):
    assert len(release_0_4["expressions"]) == 6
    for name, (expression, value) in release_0_4["expressions"].items():
        assert sp.lambdify(gamma, expression)(10.0) == approx(value, rel=1e-10), name


@pytest.mark.exhaustive
def test_objects_of_release_0_4_still_work(release_0_4):
    fit, as_json = release_0_4["fit"]
    assert fit._as_json() == {**as_json, "ber_source": "model", "ber_reason": None}
    assert "Es/N0" in str(fit)
    sb.plot.fit(fit)
    for check, verdict, causes in release_0_4["checks"]:
        assert (check.verdict, check.causes) == (verdict, causes)
        assert "BPSK" in str(check)
        sb.plot.check(check)
    assert (release_0_4["derivation"], release_0_4["modulation"]) == (sb.derive("8pam"), sb.Modulation("8pam:natural"))
    assert str(release_0_4["formula"]) == str(sb.derive("16qam").formula("thresholds"))
    assert release_0_4["parts"] == sb.derive(sb.Pattern(102, M=8)).parts
    assert float(release_0_4["merge"].precise_snr_db(20)) == release_0_4["merge"].snr_db
    assert release_0_4["certificate"].check()


@pytest.fixture(scope="module")
def release_0_5():
    """Pickled by the commit 72c8003, each expression beside its arguments and the value that it gave then."""
    return load_pickle("objects-72c8003")


@pytest.mark.exhaustive
def test_expressions_of_release_0_5_keep_their_values(release_0_5):
    assert len(release_0_5["expressions"]) == 36
    for name, (expression, arguments, value) in release_0_5["expressions"].items():
        assert sp.lambdify(list(arguments), expression)(*arguments.values()) == approx(value, rel=1e-10), name


@pytest.mark.exhaustive
def test_objects_of_release_0_5_still_work(release_0_5):
    stored = release_0_5
    for modulation, symbols, rates in stored["modulations"]:
        for copy in modulation, pickle.loads(pickle.dumps(modulation)):
            assert_allclose(copy.symbols, symbols, atol=1e-15)
            assert sb.ber(copy, 10, per_bit=True) == approx(rates, rel=1e-9)
    assert stored["labelings"] == [sb.Labeling("gray", M=6), sb.Labeling("802.11", M=4), sb.Pattern("00110")]
    assert (stored["fading"], stored["pattern_class"]) == (sb.Fading(m=2, branches=3), sb.pattern_classes(4)[1])
    assert stored["impairments"] == sb.Impairments(2, 1, -0.3, 0.4, -3, 0.02 - 0.01j, (0.1, 0.05j))
    assert stored["eye"] == sb.Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2], priors=[1, 2, 2, 1])
    assert stored["eye_formula"].doit() == stored["eye_derivation"].ber == sb.derive(stored["eye"]).ber
    assert stored["derivations"]["priors"] == sb.derive("4pam", free="priors", snr_type="ebn0")
    assert stored["formula"].doit() == stored["derivations"]["qam"].ber == sb.derive("16qam").ber
    assert stored["parts"] == sb.derive(sb.Pattern(102, M=8)).parts
    assert all(sp.latex(list(parts.values())) for parts in stored["where"])
    for merge in stored["merges"]:
        assert float(merge.precise_snr_db(20)) == merge.snr_db
    assert stored["certificate"].check() and stored["audit"].ok
    fit, as_json = stored["fit"]
    assert as_json.items() <= fit._as_json().items() and "Es/N0" in str(fit)
    sb.plot.fit(fit)
    for check, *outcome in stored["checks"]:
        assert [check.verdict, check.causes, check.offset_db] == outcome
        assert "The check read" in str(check)
        sb.plot.check(check)
    assert ([quantizer.limit for quantizer in stored["quantizers"]], stored["simulation"].bits) == ([3, None], 200)
    assert [isinstance(error, sb.NoClosedForm) for error in stored["errors"]] == [True, True, False]


@pytest.mark.parametrize(
    "value",
    [
        sb.Pattern("00110"),
        sb.Labeling("3gpp", M=4),
        sb.Labeling([2, 0, 1]),
        sb.Modulation("16qam:3gpp"),
        sb.Modulation("natural", ["0.1", "1j", "-1/3", "-1j"], [1, 2, 3, 4]),
        sb.Fading(K=5, branches=2),
        sb.Impairments(phase_deg=3, offset=0.1j, isi=[0.1, 0.02]),
        sb.Eye([0, 1, 3], [0.1, 0.2, 0.3], priors=[1, 2, 4]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_public_object_is_pickled_without_its_module(value):
    data = pickle.dumps(value, protocol=0)
    assert set(re.findall(rb"symber[.\w]*", data)) == {b"symber.utils.pickling"}
    assert (pickle.loads(data), repr(pickle.loads(data))) == (value, repr(value))


def test_every_old_name_resolves():
    module = sys.modules["symber.algebra.craig"]
    assert all(callable(getattr(module, name)) for name in pickling._CURRENT_LOCATIONS)
