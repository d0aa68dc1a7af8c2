"""LLRs of PyTorch tensors beside Sionna's Demapper. Install ``benchmarks/requirements.txt`` first.

Usage: tensors.py [cpu | cuda] [eager | compiled]...
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from sionna.phy.mapping import Constellation, Demapper
from timing import describe_machine, measure_min_times, report

import symber as sb

DEVICE = "cuda:0" if "cuda" in sys.argv else "cpu"
SYMBOL_COUNT = 20_000 if DEVICE == "cpu" else 10**6
#: The minimum of Sionna's time over symber's, for 16-, 64- and 256-QAM.
TARGETS = {("cpu", "eager", False): (8, 30, 150), ("cpu", "eager", True): (6, 12, 40)} | {
    ("cuda:0", mode, False): (2, 5, 15) for mode in ("eager", "compiled")
}
Demap = Callable[..., torch.Tensor]


def draw_samples(name: str, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Return samples in single precision and their variances, which vary by ±3 dB around a BER of 0.01."""
    rng = np.random.default_rng(0)
    variances = 10 ** (-sb.required_snr(name, 0.01, demodulator="maxlog") / 10) * 2 ** rng.uniform(-1, 1, count)
    y = rng.choice(sb.Modulation(name).symbols, count) + np.sqrt(variances / 2) * (
        rng.normal(size=(count, 2)) @ [1, 1j]
    )
    return torch.tensor(y, dtype=torch.complex64, device=DEVICE), torch.tensor(variances, device=DEVICE).float()


def run_and_wait(function: Callable[[], Any]) -> None:
    function()
    if DEVICE != "cpu":
        torch.cuda.synchronize()


def run_backward(demap: Demap, y: torch.Tensor, variances: torch.Tensor) -> None:
    demap(y.detach().requires_grad_(), variances).sum().backward()


def compare(title: str, name: str, peer: Demap, ours: Demap, mode: str, backward: bool, target: float) -> None:
    y, variances = draw_samples(name, SYMBOL_COUNT)
    if mode == "compiled":
        torch.compiler.reset()
        peer, ours = (torch.compile(demap, fullgraph=True) for demap in (peer, ours))
    llrs = ours(y, variances).detach()
    torch.testing.assert_close(llrs.flatten(), peer(y, variances).detach(), rtol=1e-4, atol=1e-4)
    jobs = [
        partial(run_backward, demap, y, variances) if backward else partial(demap, y, variances)
        for demap in (peer, ours)
    ]
    # A copy reads and writes its tensor, so this one moves as many bytes as the input and the output together.
    buffer = torch.empty((y.nbytes + variances.nbytes + llrs.nbytes) // 2, dtype=torch.uint8, device=DEVICE)
    peer_time, our_time, copy_time = measure_min_times(
        *(partial(run_and_wait, job) for job in [*jobs, buffer.clone]), rounds=15
    )
    detail = f"{1e9 * our_time / SYMBOL_COUNT:.3g} ns a symbol, {our_time / copy_time:.3g} times a copy"
    passes = "forward and backward" if backward else "forward"
    report(f"{title}, {mode}, {passes}", peer_time / our_time, detail, at_least=target)


def demap_with_symber(x: Any, y: torch.Tensor, variances: torch.Tensor) -> torch.Tensor:
    return sb.llr(x, y, noise_var=variances)


def create_custom_demapper(points: torch.Tensor) -> Demap:
    constellation = Constellation("custom", len(points).bit_length() - 1, points=points, device=DEVICE)
    return Demapper("app", constellation=constellation, device=DEVICE)


def measure_memory(name: str) -> None:
    """Print the bytes a symbol that autograd keeps, and on a GPU the peak of a forward pass."""
    y, variances = draw_samples(name, 20_000)
    storages = {}

    def record(tensor: torch.Tensor) -> torch.Tensor:
        storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(record, lambda tensor: tensor):
        demap_with_symber(name, y.clone().requires_grad_(), variances)
    text = f"{name}: {sum(storages.values()) / len(y):.0f} bytes a symbol saved for the backward pass"
    if DEVICE != "cpu":
        torch.cuda.reset_peak_memory_stats()
        baseline = torch.cuda.memory_allocated()
        demap_with_symber(name, y, variances)
        text += f", {(torch.cuda.max_memory_allocated() - baseline) / len(y):.0f} at the peak of a forward pass"
    print(text)


def main() -> None:
    # Inductor warns of every complex input.
    warnings.filterwarnings("ignore", module="torch")
    describe_machine()
    print(f"PyTorch {torch.__version__} on {'the CPU' if DEVICE == 'cpu' else torch.cuda.get_device_name()}\n")
    for mode in [mode for mode in ("eager", "compiled") if mode in sys.argv] or ["eager"]:
        for backward in (False, True) if mode == "eager" else (False,):
            for bit_count, target in zip((4, 6, 8), TARGETS.get((DEVICE, mode, backward), (2, 2, 2)), strict=True):
                name, peer = f"{2**bit_count}qam:3gpp", Demapper("app", "qam", bit_count, device=DEVICE)
                compare(name, name, peer, partial(demap_with_symber, name), mode, backward, target)
            for name, is_trainable in ("32apsk:3/4", False), ("64qam", True):
                points = torch.tensor(sb.Modulation(name).symbols, dtype=torch.complex64, device=DEVICE)
                points.requires_grad_(is_trainable and backward)
                ours = partial(demap_with_symber, points if is_trainable else name)
                title = "64 trainable points" if is_trainable else name
                compare(title, name, create_custom_demapper(points), ours, mode, backward, 2)
    for name in "256qam", "4096qam":
        measure_memory(name)


if __name__ == "__main__":
    main()
