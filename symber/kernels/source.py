"""Assembles the source file of an export from the kernels of the requested quantities."""

from symber.codegen import c_target, matlab_target, python_target
from symber.codegen.c_target import EntryPoint
from symber.kernels.header_comment import build_header_comment
from symber.kernels.llr.demapper import DemapperOptions, build_llr_program
from symber.kernels.programs import build_ber_program, build_thresholds_program
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.modulation import Modulation, get_geometry, rationalize_modulation

LANGUAGES = ("python", "c", "c-header", "matlab")
QUANTITIES = ("ber", "thresholds", "llr")


def _list_c_demappers(layout: Geometry, options: DemapperOptions, name: str, limit: int) -> list[EntryPoint]:
    double, single = build_llr_program(layout, options), options._replace(noise="noise_var", single=True)
    integer = build_llr_program(layout, single._replace(limit=limit), "llr_i8")
    return [
        EntryPoint(f"{name}_llr", double, frozenset({"snr_db"})),
        EntryPoint(f"{name}_llr_varying", double),
        EntryPoint(f"{name}_llr_f32", build_llr_program(layout, single, "llr_f32"), output="float"),
        EntryPoint(f"{name}_llr_i8", integer, frozenset({"scale"}), "int8_t"),
    ]


def generate_source(x: Modulation, language: str, name: str, exact: bool, only: str | None, limit: int = 127) -> str:
    """Return the text of a kernel file. With ``only``, it contains that quantity alone."""
    # The command in the header comment has the points as decimals, and must reproduce the file.
    modulation = rationalize_modulation(x)
    layout = get_geometry(modulation)
    supported = QUANTITIES if isinstance(layout, SeparableGeometry) else ("llr",)
    quantities: tuple[str, ...] = (only,) if only else supported
    builders = {"ber": build_ber_program, "thresholds": build_thresholds_program}
    programs = [
        builders[key](layout.require_separable(f"a kernel for the {key}"), exact)
        for key in builders
        if key in quantities
    ]
    comment = build_header_comment(modulation, exact, language.removesuffix("-header"), name, quantities, limit)
    options = DemapperOptions(exact, layout.is_complex)
    if language.startswith("c"):
        entries = [EntryPoint(f"{name}_{program.name}", program) for program in programs]
        entries += _list_c_demappers(layout, options, name, limit) if "llr" in quantities else []
        return (c_target.print_source if language == "c" else c_target.print_header)(name, entries, comment)
    if "llr" in quantities:
        with_apriori = build_llr_program(layout, options._replace(has_apriori=True), "llr_apriori")
        programs += [build_llr_program(layout, options), with_apriori]
    printer = python_target.print_source if language == "python" else matlab_target.print_source
    return printer(name, programs, comment)
