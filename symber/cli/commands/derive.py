"""``symber derive``. SymPy is imported only when it runs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from symber.cli import formula_options, options
from symber.cli.command_classes import Command
from symber.cli.modulation_options import get_single, modulation_or_eye_options
from symber.cli.output import echo, get_snr_column
from symber.model.limits import MAX_SERIES_ORDER
from symber.model.modulation import Modulation
from symber.model.quantities import QUANTITIES
from symber.model.scalar_validation import validate_integer
from symber.utils.files import write_atomically

if TYPE_CHECKING:
    from symber.analysis.eye import Eye
    from symber.derivation.modulation import Derivation
    from symber.symbolic.roots.galois import Certificate

_JSON_ORDER = 6
_FORMATS_BY_SUFFIX = {".txt": "text", ".tex": "latex", ".md": "markdown", ".json": "json"}


def _serialize_certificate(proof: "Certificate") -> dict[str, Any]:
    from symber.symbolic.roots.galois import LatticeCertificate

    record = {name: getattr(proof, name) for name in ("group", "variable", "A", "primes", "degrees")}
    if isinstance(proof, LatticeCertificate):
        record |= {"weights": proof.weights, "product": proof.product and str(proof.product)}
    return record


def _serialize_bit(derivation: "Derivation", order: int) -> dict[str, Any]:
    """Return the JSON object of one bit, with each formula as SymPy prints it."""
    from symber.symbolic.builders import radical_formulas, tails
    from symber.symbolic.roots.root_sum import define_variable
    from symber.symbolic.roots.solvability import Status, classify_bit

    axis = derivation._axis
    (pattern,), result = axis.columns, classify_bit(axis, 0)
    snr_column = get_snr_column(derivation.snr_type)
    merges = [{snr_column: m.snr_db, "indices": m.indices, "A": m.A and str(m.A)} for m in derivation.merges]
    record: dict[str, Any] = {"bits": str(pattern), "merges": merges, "solvability": result.status.name.lower()}
    if axis.has_polynomials:
        record |= {"symmetry": pattern.symmetry, "threshold_indices": pattern.threshold_indices}
    elif result.polynomial:
        record["z"] = str(define_variable(axis, result.polynomial))
    if axis.has_polynomials or result.polynomial:
        record["polynomial"] = str(derivation.polynomial.as_expr())
        record["reduced"] = derivation.reduced and str(derivation.reduced.as_expr())
    if result.polynomial:
        is_solved, proof = result.status in (Status.STABLE_FORM, Status.RADICALS), derivation.certificate
        parts = derivation.parts if is_solved else radical_formulas.build_constants(axis, result.polynomial)
        record["parts"] = {str(symbol): str(value.doit()) for symbol, value in parts.items()}
        record["certificate"] = proof and _serialize_certificate(proof)
    if axis.lattice:
        record["series"] = {k: str(u) for k, u in derivation.series(order).items()}
        for name, terms in tails.list_paper_terms(axis).items():
            record[name] = " + ".join(map(str, terms))
    return record


def _validate_order(order: int, derivation: "Derivation", formula: str | None, demodulator: str | None) -> None:
    validate_integer(order, "the series order", 0, MAX_SERIES_ORDER)
    if not QUANTITIES[formula or "ber"].has_thresholds or derivation._resolve_demodulator(demodulator) != "exact":
        raise ValueError("--order gives the series of the exact thresholds, which this result does not contain")
    if not any(axis.lattice for axis in derivation._results.axes_to_solve("ber", True)):
        raise ValueError("--order requires equally spaced points with equal or Maxwell-Boltzmann priors")


@click.command(cls=Command)
@modulation_or_eye_options
@formula_options.add_options
@click.option("--order", type=int, help="Give the series of the thresholds up to this power of A.")
@click.option(
    "--format",
    type=options.Choice(["text", "latex", "markdown", "json"]),
    help="[default: by the suffix of --output, else text]",
)
@options.output
def derive(
    modulations: list["Modulation | Eye"],
    formula: str | None,
    label: str | None,
    demodulator: str,
    order: int | None,
    format: str | None,
    output: Path | None,
    **link: Any,
) -> None:
    """Print the BER as a formula, with its derivation.

    FILE may also be a measured eye, as for symber eye.
    """
    from symber.derivation import factory
    from symber.derivation.exporting import build_document, export, render_blocks, validate_label

    x, explicit_demodulator = get_single(modulations), formula_options.get_explicit_demodulator(demodulator)
    format = format or formula_options.infer_format(output, _FORMATS_BY_SUFFIX, "text")
    if isinstance(x, Modulation):
        bit = link.pop("bit")
        derivation = factory.derive(x, **link)._select_bit(bit)
        if order is not None:
            _validate_order(order, derivation, formula, explicit_demodulator)
        is_restricted = formula or label or demodulator != "exact" or bit is not None
        if format != "json":
            validate_label(label, format)
            text = render_blocks(build_document(derivation, explicit_demodulator, formula, label, order), format)
        elif is_restricted or derivation._fading or derivation._free or derivation._impairments:
            raise ValueError(
                "JSON holds every result of both demodulators, so it cannot be combined with "
                "--formula, --label, --bit, --channel, --free, --demodulator or impairments"
            )
        else:
            order = _JSON_ORDER if order is None else order
            text = json.dumps([_serialize_bit(entry, order) for entry in derivation.bits], indent=2)
    elif order is not None or format == "json":
        raise ValueError("--order and --format json do not apply to an eye")
    else:
        text = export(x, format, formula=formula, label=label, demodulator=explicit_demodulator, **link)
    if output:
        write_atomically(output, text.removesuffix("\n") + "\n")
    else:
        echo(text)
