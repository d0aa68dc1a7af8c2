"""LLRs, rates and the BER of PyTorch and JAX tensors."""

import math
import subprocess
import sys
from functools import partial

import mpmath
import numpy as np
import pytest
from support import approx, assert_allclose, assert_close
from support.references.llr import compute_reference_llrs
from support.tensors import import_library, to_array

import symber as sb

LEVELS = [-1, -0.36, 1, 0.3]  # Gray labels, so the last two are swapped.
LEFT_TO_RIGHT = [0, 1, 3, 2]


@pytest.fixture
def torch():
    return import_library("torch").module


@pytest.fixture
def library(array_library):
    return import_library(array_library)


def draw_complex(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("is_traced", [False, True])
def test_llr_returns_tensor_in_precision_of_samples(library, dtype, is_traced):
    y = draw_complex(np.random.default_rng(0), 2, 3).astype(dtype)
    demap = partial(sb.llr, "16qam:3gpp", noise_var=np.array([0.1, 0.2, 0.3]))
    actual = (library.trace(demap) if is_traced else demap)(library.convert(y))
    assert type(actual) is type(library.convert(y))
    assert (to_array(actual).dtype, actual.shape) == (y.real.dtype, (2, 3, 4))
    expected = compute_reference_llrs(sb.Modulation("16qam:3gpp"), y, np.array([0.1, 0.2, 0.3]))
    assert_close(to_array(actual), expected, 1e-4 if dtype == "complex64" else 1e-12)


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_llr_of_half_precision_samples_is_rounded_once(torch, dtype):
    y = torch.tensor([0.25, -1.5], dtype=getattr(torch, dtype))
    assert torch.equal(sb.llr("8pam", y, 12.0), torch.tensor(sb.llr("8pam", [0.25, -1.5], 12.0)).to(y.dtype))


@pytest.mark.parametrize("shape", [(), (0,), (2, 0, 3), (2, 1, 3)])
def test_llr_takes_any_batch_shape(torch, shape):
    y = torch.ones(shape, dtype=torch.complex64, requires_grad=True)
    for name in "8x4qam", "32apsk:3/4":
        assert sb.llr(name, y, 3, apriori=torch.ones(5)).shape == (*shape, 5)


@pytest.mark.parametrize("name", ["bpsk", "3pam", "16qam", "8psk"])
@pytest.mark.parametrize("demodulator", ["exact", "maxlog"])
def test_llr_passes_gradcheck(torch, name, demodulator):
    rng, bit_count = np.random.default_rng(1), sb.Modulation(name).bits_per_symbol
    arrays = draw_complex(rng, 2), rng.uniform(0.1, 1, 2), draw_complex(rng, 2), rng.normal(size=(2, bit_count))
    if demodulator == "exact":
        # Max-log has a kink at each of these.
        arrays[0][0], arrays[2][1], arrays[3][0, 0] = 0, 0, 0

    def demap(y, noise_var, h, apriori):
        return sb.llr(name, y, noise_var=noise_var, h=h, apriori=apriori, demodulator=demodulator)

    assert torch.autograd.gradcheck(demap, [torch.tensor(v, requires_grad=True) for v in arrays], fast_mode=True)


@pytest.mark.quick("torch-6pam-complex64", "torch-64qam-complex64")
@pytest.mark.sample(one_in=2)
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("name", ["6pam", "64qam", "8psk"])
def test_llr_gradients_are_finite_at_extremes(library, name, dtype):
    y, h, noise_var = np.meshgrid([0, 1e-20, 0.3 + 1j, 1e6 - 1e6j], [0, 1e-10, 1j, 1e4], [1e-9, 1, 1e9])
    apriori = np.zeros((*y.shape, sb.Modulation(name).bits_per_symbol)) + np.array([[0], [1e6], [-3]])
    arrays = y.astype(dtype), h.astype(dtype), noise_var.real, apriori

    def sum_llrs(y, h, noise_var, apriori):
        return sb.llr(name, y, noise_var=noise_var, h=h, apriori=apriori).sum()

    value, gradients = library.differentiate(sum_llrs, *arrays)
    assert all(np.isfinite(values).all() for values in (value, *gradients))


@mpmath.workdps(900)
def compute_gray_pam_llrs(name, y, h, noise_var):
    """Return the LLRs from their definition. The exponents span up to 840 digits."""
    y, h, noise_var = (mpmath.mpf(float(value)) for value in (y, h, noise_var))
    levels = {"bpsk": [-1, 1], "4pam": [level / mpmath.sqrt(5) for level in (-3, -1, 3, 1)]}[name]
    exponents = [-((y - h * level) ** 2) / (2 * noise_var) for level in levels]

    def compute_log_sum(mask, value):
        *others, peak = sorted(exponent for label, exponent in enumerate(exponents) if label & mask == value)
        return peak + sum(math.log1p(math.exp(other - peak)) for other in others)

    return [float(compute_log_sum(mask, mask) - compute_log_sum(mask, 0)) for mask in (2, 1) if mask < len(levels)]


@pytest.mark.parametrize(("dtype", "exponent", "tolerance"), [("float32", 30, 1e-4), ("float64", 280, 1e-12)])
@pytest.mark.parametrize("name", ["bpsk", "4pam"])
def test_llr_keeps_bound_over_documented_range(torch, name, dtype, exponent, tolerance):
    sizes = 10.0 ** (exponent * np.array([-1, -0.5, 0, 0.5, 1]))
    y, h, noise_var = (grid.ravel().astype(dtype) for grid in np.meshgrid(0.7 * sizes, sizes, sizes))
    expected = np.array([compute_gray_pam_llrs(name, *row) for row in zip(y, h, noise_var, strict=True)])
    is_in_range = (np.abs(expected) < 10.0**exponent).all(axis=1)
    actual = sb.llr(name, torch.tensor(y, requires_grad=True), noise_var=noise_var, h=h)
    assert is_in_range.sum() > 60
    assert_close(to_array(actual)[is_in_range], expected[is_in_range], tolerance)


def test_llr_of_degenerate_input(torch):
    y = torch.tensor([0.3, np.nan, np.inf], dtype=torch.float64, requires_grad=True)
    assert_close(to_array(sb.llr("4pam", y, -np.inf))[:2], [[0, 0], [np.nan, np.nan]], 1e-12)
    assert (to_array(sb.llr("4pam", y, noise_var=0))[::2] * [[1, 1], [1, -1]] > 1e300).all()
    assert sb.llr("4pam", y, noise_var=-1).isnan().all()
    assert sb.llr("4pam", y, 10, dtype=torch.int8)[1:].tolist() == [[0, 0], [127, -127]]
    assert sb.llr("4pam", y[0], 10, apriori=[np.inf, 0]).tolist() == approx([np.inf, 10.63343685])
    assert sb.llr("3pam", y[0] - 0.1, 5, apriori=[1e17, -1e17])[0].item() == approx(3.09838668, rel=1e-8)


@pytest.mark.parametrize("points", [[3, -1, 0.5], [2, 2j, -1, -1 - 3j, 0.5, 1j, 1 + 1j, -2]], ids=["real", "complex"])
@pytest.mark.parametrize("kind", ["numpy", "torch"])
def test_point_array_is_taken_in_its_own_unit(points, kind):
    points, priors, y = np.array(points), np.arange(len(points)) + (len(points) == 3), np.array([0.2 - 1j, 2.5 + 0.1j])
    modulation, energy = (
        sb.Modulation(sb.Labeling(range(len(points))), points, priors),
        np.average(abs(points) ** 2, 0, priors),
    )
    x = points if kind == "numpy" else import_library(kind).convert(points)
    expected = compute_reference_llrs(modulation, y / energy**0.5, 0.1)
    assert_close(to_array(sb.llr(x, y, 10, priors=priors)), expected, 1e-12)
    assert_close(to_array(sb.llr(x, y, noise_var=0.1 * energy, priors=priors)), expected, 1e-12)
    for decisions in "soft", "symbol":
        options = {"decisions": decisions, "snr_type": "ebn0", "code_rate": 0.5}
        actual = sb.information_rate(x, [-20, 6, 15, np.inf], priors=priors, **options)
        assert_allclose(to_array(actual), sb.information_rate(modulation, [-20, 6, 15, np.inf], **options), atol=1e-10)


@pytest.mark.parametrize(
    "x",
    ["bpsk", "6pam", "64qam:3gpp", "8x4qam", sb.Pattern("001111111100"), sb.Modulation("4pam", priors=[1, 2, 3, 0])],
    ids=str,
)
@pytest.mark.parametrize(
    ("dtype", "ber_tolerance", "rate_tolerance"), [("float64", 1e-10, 1e-12), ("float32", 1e-4, 1e-5)]
)
def test_ber_and_rate_of_named_modulation_match_numpy(torch, x, dtype, ber_tolerance, rate_tolerance):
    snr_db = np.array([[-np.inf, -25, -3], [4, 11, 17]])
    tensor = torch.tensor(snr_db.astype(dtype), requires_grad=True)
    for options in {"per_bit": True}, {"demodulator": "maxlog"}:
        assert_allclose(to_array(sb.ber(x, tensor, **options)), sb.ber(x, snr_db, **options), rtol=ber_tolerance)
    assert_allclose(to_array(sb.information_rate(x, tensor)), sb.information_rate(x, snr_db), atol=rate_tolerance)
    assert sb.ber(x, tensor.detach(), channel="rayleigh").dtype == tensor.dtype


@pytest.mark.quick("torch")
def test_gradients_match_256_bit_reference(library):
    value, (gradient,) = library.differentiate(lambda levels: sb.ber(levels, 6), LEVELS)
    assert value == approx(7.774798680940e-2, rel=1e-11)
    expected = [1.4064581551e-2, -3.1640887885e-2, 1.4701161138e-2, -1.7364864285e-3]
    assert gradient[LEFT_TO_RIGHT] == approx(expected, rel=1e-9)

    value, (gradient,) = library.differentiate(
        lambda priors: sb.ber(np.array(LEVELS), 6, priors=priors), [1.0, 2, 1, 2]
    )
    assert value == approx(5.621988517046e-2, rel=1e-11)
    expected = [1.9801697396e-2, -8.2508541304e-3, -1.0377294565e-2, 1.7454599995e-2]
    assert gradient[LEFT_TO_RIGHT] == approx(expected, rel=1e-9)

    value, (gradient,) = library.differentiate(lambda levels: sb.information_rate(levels, 6), LEVELS)
    assert value == approx(1.463540229736, rel=1e-11)
    assert gradient[LEFT_TO_RIGHT] == approx([-0.07504499122, 0.1807192557, -0.09588546864, 0.01877958142], rel=1e-9)


@pytest.mark.parametrize(
    ("function", "points"),
    [
        pytest.param(sb.ber, [-1, -0.3, 1.2, 0.4, 2], id="ber"),
        pytest.param(lambda *a, **k: sb.ber(*a, **k, demodulator="maxlog"), [-1, -0.3, 1.2, 0.4, 2], id="maxlog"),
        pytest.param(sb.information_rate, [1, 1j, -0.8 - 0.2j, 0.3 - 1j], id="rate"),
        pytest.param(lambda x, snr_db, **k: sb.llr(x, 0.3 - 0.2j, snr_db, **k), [1, 1j, -0.8, 0.3 - 1j], id="llr"),
    ],
)
@pytest.mark.parametrize("check", ["gradcheck", pytest.param("gradgradcheck", marks=pytest.mark.exhaustive)])
def test_trainable_constellation_passes_gradient_checks(torch, function, points, check):
    inputs = [torch.tensor(np.array(v), requires_grad=True) for v in (points, np.linspace(1, 2, len(points)), [3.0])]

    def evaluate(points, priors, snr_db):
        return function(points, snr_db, priors=priors, snr_type="ebn0")

    assert getattr(torch.autograd, check)(evaluate, inputs, fast_mode=True)


def test_ber_of_colliding_points_is_continuous(torch):
    for gap in 0, 1e-12:
        levels = torch.tensor([-1, -1 + gap, 1, 0.3], dtype=torch.float64, requires_grad=True)
        for demodulator in "exact", "maxlog":
            ber = sb.ber(levels, 6, priors=[1, 2, 1, 2], demodulator=demodulator)
            modulation = sb.Modulation(sb.Labeling(range(4)), [-1, -1, 1, 0.3], [1, 2, 1, 2])
            assert ber.item() == approx(sb.ber(modulation, 6, demodulator=demodulator), rel=1e-10)
            assert torch.autograd.grad(ber, levels)[0].isfinite().all()


def test_invalid_tensor_values_give_nan(torch):
    for levels, priors, snr_db in (LEVELS, [1, -1, 1, 1], 6), ([np.nan, 1.0], None, 6), (LEVELS, None, np.nan):
        for function in sb.ber, sb.information_rate, lambda x, snr_db, **k: sb.llr(x, 0.3, snr_db, **k):
            assert function(torch.tensor(levels), snr_db, priors=priors).isnan().all()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize("transform", ["compile", "vmap"])
def test_transformed_call_matches_plain_call(library, transform):
    natural, rng = sb.Modulation("16qam:natural"), np.random.default_rng(2)

    def run_receiver(y, noise_var, levels):
        llrs = sb.llr("16qam:3gpp", y, noise_var=noise_var, h=0.5j * y) - sb.llr(natural, y, 7)
        return llrs + sb.llr(levels, y, 5).sum() + sb.ber(levels, 6) + sb.information_rate(levels, 6)

    arrays = [
        library.convert(v) for v in (draw_complex(rng, 2, 5), rng.uniform(0.1, 1, (2, 5)), rng.normal(size=(2, 4)))
    ]
    rows = list(zip(*arrays, strict=True))
    if transform == "vmap":
        actual = to_array(library.vectorize(run_receiver)(*arrays))
    else:
        compiled = library.compile(run_receiver)
        actual = [to_array(compiled(*row)) for row in rows]
    assert_close(actual, [run_receiver(*map(to_array, row)) for row in rows], 1e-11)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
def test_compiled_call_follows_changed_modulation(torch):
    demap = torch.compile(lambda x, y: sb.llr(x, y, 8.0), fullgraph=True, backend="eager")
    for x in (
        "4pam",
        "4pam:natural",
        sb.Modulation("4pam"),
        sb.Modulation("4pam:natural"),
        sb.Pattern("0110"),
        sb.Pattern("0101"),
    ):
        assert_close(to_array(demap(x, torch.tensor([0.3, 1.0]))), sb.llr(x, [0.3, 1.0], 8), 1e-4)


def test_forward_mode_and_graph_tracing_bypass_numpy(torch):
    from torch.fx.experimental.proxy_tensor import make_fx

    def demap(y):
        return sb.llr("bpsk", y, 0)

    assert make_fx(demap)(torch.zeros(1))(torch.ones(1)).item() == approx(4)
    assert torch.func.jacrev(demap)(torch.ones(())).item() == approx(4)


def test_tables_cached_in_inference_mode_serve_autograd(torch):
    x, y = sb.Modulation("4pam", priors=[3, 1, 4, 1]), torch.ones(2, requires_grad=True)
    with torch.inference_mode():
        sb.information_rate(torch.tensor(LEVELS), 3), torch.vmap(lambda y: sb.llr(x, y, 3))(torch.ones(2))
    assert torch.autograd.grad(sb.llr(x, y, 3).sum() + sb.information_rate(x, y).sum(), y)[0].isfinite().all()


@pytest.mark.parametrize("x", ["6pam", "256qam:3gpp", "32apsk:3/4"])
def test_no_value_is_read_on_host(torch, x):
    # A tensor on the meta device has no values, so reading one raises.
    y, bit_count = torch.empty(7, dtype=torch.complex64, device="meta"), sb.Modulation(x).bits_per_symbol
    llrs = sb.llr(x, y, noise_var=y.real, h=y, apriori=np.ones(bit_count), dtype=torch.int8)
    assert (llrs.device.type, llrs.shape, llrs.dtype) == ("meta", (7, bit_count), torch.int8)
    points = torch.empty(16, dtype=torch.complex64, device="meta", requires_grad=True)
    (sb.llr(points, y, 3, priors=points.real).sum() + sb.information_rate(points, y.real).sum()).backward()
    assert points.grad.is_meta


def test_qam_memory_grows_with_levels_of_one_axis(torch):
    def list_saved_sizes(name):
        y, sizes = torch.zeros(100, dtype=torch.complex64, requires_grad=True), []
        with torch.autograd.graph.saved_tensors_hooks(lambda tensor: sizes.append(tensor.numel()), lambda _: None):
            sb.llr(name, y, 30)
        return np.array(sizes) / len(y)

    # 4096-QAM has 4 times the levels of 256-QAM, and 16 times the points.
    small, large = list_saved_sizes("256qam"), list_saved_sizes("4096qam")
    assert (small.max(), large.max()) == (2 * 16, 2 * 64)
    assert large.sum() < 5 * small.sum()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("llr", {"out": np.empty(2)}, "out"),
        ("llr", {"backend": "c"}, "backend='c'"),
        ("llr", {"threads": 2}, "threads=2"),
        ("llr", {"scale": 4}, "scale"),
        ("llr", {"dtype": "int32"}, "dtype"),
        ("llr", {"demodulator": "best"}, "demodulator"),
        ("llr", {"apriori": [1, 2, 3]}, "last axis of 2"),
        ("llr", {"h": [1, 2, 3]}, r"h of shape \(3,\)"),
        ("llr", {"h": 1j}, "h is complex"),
        ("llr", {"h": "1"}, "h must be a number"),
        ("llr", {"priors": [1, 2]}, "priors must hold 4"),
        ("ber", {"channel": "rayleigh"}, "channel='rayleigh'"),
        ("ber", {"impairments": sb.Impairments(gain_db=1)}, "impairments="),
        ("ber", {"dps": 30}, "dps"),
        ("ber", {"code_rate": 0.5}, "code_rate"),
        ("information_rate", {"decisions": "hard"}, "decisions='hard'"),
        ("information_rate", {"channel": "rice:3"}, "channel='rice:3'"),
    ],
)
def test_unsupported_option_is_rejected_by_name(torch, function, options, message):
    samples = [torch.ones(2)] if function == "llr" else []
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(sb, function)(torch.tensor(LEVELS), *samples, 6, **options)


def test_invalid_constellation_is_rejected(torch):
    with pytest.raises(TypeError, match="needs real points"):
        sb.ber(torch.tensor([1, 1j]), 6)
    with pytest.raises(TypeError, match="y is real"):
        sb.llr("16qam", torch.ones(2, requires_grad=True), 6)
    for points in np.ones((4, 2)), torch.ones(4, 2):
        with pytest.raises(ValueError, match=r"one axis.*\(4, 2\)"):
            sb.information_rate(points, 6)
    for snr_db in 6, torch.tensor(6.0, requires_grad=True):
        with pytest.raises(ValueError, match="priors requires an array of points"):
            sb.ber("4pam", snr_db, priors=[1, 2, 2, 1])
    with pytest.raises(TypeError, match="mix PyTorch tensors and JAX arrays"):
        sb.ber(torch.tensor(LEVELS), import_library("jax").convert(6.0))


@pytest.mark.exhaustive
def test_numpy_calls_import_no_tensor_library():
    script = """
import sys, numpy as np, symber as sb
points = np.array([-1, 1.5])
sb.llr(points, 0.3, 5), sb.ber(points, 5), sb.information_rate(points, 5)
print(*{"torch", "jax"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
