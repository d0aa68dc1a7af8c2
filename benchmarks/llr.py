"""Compares exact LLRs with komm, OptiCommPy and Sionna. Install ``benchmarks/requirements.txt`` first."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import komm
import numpy as np
import torch
from constellations import APSK32
from numpy.typing import NDArray
from optic.comm.metrics import calcLLR
from sionna.phy.mapping import Constellation, Demapper
from timing import describe_machine, measure_min_times, report

import symber as sb

FloatArray = NDArray[np.float64]
SAMPLES = 10**6
# The peers store a value for every sample and point, and are faster with fewer samples.
PEER_SAMPLES = 50_000
BERS = (1e-1, 3e-2, 1e-2, 1e-3, 1e-6, 1e-9, 1e-15)


def verify_komm_compatibility() -> None:
    rng, snr_db = np.random.default_rng(0), 9.0
    y, noise = rng.normal(size=1000), 10 ** (-snr_db / 10)
    for labeling in (
        komm.ReflectedLabeling(3),
        komm.NaturalLabeling(3),
        komm.Labeling(np.array(rng.permutation(komm.NaturalLabeling(3).matrix))),
    ):
        for constellation in (komm.PAMConstellation(8), komm.Constellation(rng.normal(size=(8, 1)))):
            for priors in (np.full(8, 1 / 8), rng.dirichlet(np.ones(8))):
                # komm does not normalise the energy, so its samples and its noise are in its own scale.
                scale = np.sqrt(priors @ constellation.matrix[:, 0] ** 2)
                expected = labeling.marginalize(constellation.posteriors(scale * y, scale**2 * noise / 2, priors))
                modulation = sb.Modulation(sb.Labeling(labeling.matrix), constellation.matrix, priors)
                np.testing.assert_allclose(sb.llr(modulation, y, snr_db).ravel(), -expected, rtol=1e-10, atol=1e-10)
    qam, z = komm.QAMConstellation(16), (y + 1j * y[::-1]) / 2
    expected = komm.ReflectedRectangularLabeling(4).marginalize(qam.posteriors(np.sqrt(10) * z, 10 * noise))
    actual = sb.llr(sb.Modulation(sb.Labeling("gray", 4), qam=True), z, snr_db)
    np.testing.assert_allclose(actual.ravel(), -expected, rtol=1e-10, atol=1e-10)
    print("komm's labelings and constellations give komm's LLRs, with the opposite sign.\n")


def create_peer_calls(
    modulation: sb.Modulation, priors: FloatArray, y: Any, noise: float
) -> dict[str, Callable[[], FloatArray]]:
    """Return each peer's LLR function. ``priors`` are in the order of ``modulation.symbols``, and ``noise`` is N0."""
    m, points = modulation.bits_per_symbol, np.array(modulation.symbols)
    constellation, labeling = komm.Constellation(points[:, None]), komm.NaturalLabeling(m)
    variance = noise if np.iscomplexobj(points) else noise / 2
    functions = {
        "komm": lambda: labeling.marginalize(constellation.posteriors(y, variance, priors)),
        "OptiCommPy": lambda: calcLLR(y, noise, points, labeling.matrix, priors),
    }
    # Sionna's demapper takes no priors of symbols.
    if np.ptp(priors) == 0:
        custom = Constellation("custom", m, points=torch.tensor(points, dtype=torch.complex128), precision="double")
        demapper = Demapper("app", constellation=custom, precision="double")
        samples, power = torch.tensor(y, dtype=torch.complex128), torch.tensor(noise, dtype=torch.float64)
        functions["Sionna"] = lambda: demapper(samples, power).numpy()
    return functions


def compare_with_peers(modulation: sb.Modulation, ber: float) -> tuple[float, float, float]:
    """Return the time per sample, in ns, of the fastest peer, the NumPy backend and the C backend."""
    rng, snr_db = np.random.default_rng(0), sb.required_snr(modulation, ber, demodulator="maxlog")
    noise, priors = 10 ** (-snr_db / 10), np.array(modulation.priors)[np.argsort(modulation.labeling.labels)]
    y = rng.choice(modulation.symbols, SAMPLES, p=priors) + np.sqrt(noise / 2) * rng.normal(size=SAMPLES)
    y = y + 1j * np.sqrt(noise / 2) * rng.normal(size=SAMPLES) if np.iscomplexobj(y) else y
    peer_calls = create_peer_calls(modulation, priors, y[:PEER_SAMPLES], noise)
    symber_calls = [partial(sb.llr, modulation, y, snr_db, backend=backend) for backend in ("numpy", "c")]
    expected = symber_calls[0]()
    np.testing.assert_allclose(symber_calls[1](), expected, rtol=1e-11, atol=1e-11)
    # This also serves as the warm-up. Peers that do not scale their sums lose large LLRs.
    for name, run in peer_calls.items():
        values, reference = run().ravel() * (1 if name == "Sionna" else -1), expected[:PEER_SAMPLES].ravel()
        comparable = np.abs(reference) < (np.inf if name == "Sionna" else 600)
        np.testing.assert_allclose(values[comparable], reference[comparable], rtol=1e-9, atol=1e-9, err_msg=name)
    *peer_times, numpy, compiled = measure_min_times(*peer_calls.values(), *symber_calls, rounds=3)
    return 1e9 * min(peer_times) / PEER_SAMPLES, 1e9 * numpy / SAMPLES, 1e9 * compiled / SAMPLES


def sweep_bers(name: str, modulation: sb.Modulation, targets: tuple[float, float]) -> None:
    peer, numpy, compiled = np.transpose([compare_with_peers(modulation, ber) for ber in BERS])
    for backend, times, target in (("NumPy", numpy, targets[0]), ("C", compiled, targets[1])):
        ratios = " ".join(f"{ratio:.1f}" for ratio in peer / times)
        report(
            f"{name}: fastest peer / {backend}, at worst",
            min(peer / times),
            f"{ratios}; {times[1]:.1f} ns at 1e-2",
            target,
        )


def iter_cases(kind: str) -> Iterator[tuple[str, sb.Modulation, tuple[float, float]]]:
    if kind == "plane":
        yield from (("8-PSK", sb.Modulation("8psk"), (1, 8)), ("32-APSK", APSK32, (1, 8)))
    for M in (4, 8, 16, 32, 64):
        levels = np.arange(1.0 - M, M, 2)
        if kind in ("gray", "natural"):
            yield f"{kind} {M}-PAM", sb.Modulation(f"{M}pam:{kind}"), (2, 15)
        elif kind == "levels":
            yield (
                f"{M} unequal levels",
                sb.Modulation(points=levels + np.random.default_rng(M).uniform(-0.3, 0.3, M)),
                (1, 7.5),
            )
        elif kind == "priors":
            yield f"shaped {M}-PAM", sb.Modulation(priors=np.exp(-2 * (levels / M) ** 2)), (1, 7.5)


if __name__ == "__main__":
    describe_machine()
    with np.errstate(all="ignore"):
        verify_komm_compatibility()
        print("The ratios are at the BERs", *BERS)
        for chosen in sys.argv[1:] or ("gray", "natural", "levels", "priors", "plane"):
            for case in iter_cases(chosen):
                sweep_bers(*case)
