"""The click classes of the commands, whose help lists commands and options in groups, the most common first."""

from collections import Counter
from typing import Any

import click

from symber.cli.paths import validate_output_paths
from symber.model.formatting import format_suggestion, format_value

#: Every command. Its module in ``commands/`` and its function have its name, with underscores for hyphens.
COMMAND_GROUPS = {
    "Error rates": ("ber", "ser", "required-snr", "plot", "simulate", "check", "fit", "eye"),
    "Formulas and code": ("derive", "export", "thresholds"),
    "Soft bits": ("llr", "information-rate", "quantizer"),
    "Labelings and the paper": ("rank", "classes", "verify", "regenerate"),
}
# The options that several commands share. Those of a single command form the group "Options".
_OPTION_GROUPS = {
    "SNR": "--esn0 --ebn0 --snr --evm --snr-type --code-rate",
    "Options": "",
    "Output": "--output --format --help",
    "Channel": "--channel --branches",
    "Impairments of the receiver": "--phase-deg --phase-noise-deg --gain-db --iq-gain-db --iq-phase-deg --offset --isi",
    "Other points and labels": "--labeling --points --priors --qam --columns --row-labels -M --pattern",
    "Precision and speed": "--dps --backend --threads",
}


class CommandGroup(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and (suggestion := format_suggestion(args[0], self.commands)):
            ctx.fail(f"No such command {format_value(args[0])}{suggestion}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in COMMAND_GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(16), self.commands[name].get_short_help_str(76)) for name in names])


def _find_option_group(option: click.Parameter) -> str:
    return next((title for title, flags in _OPTION_GROUPS.items() if set(flags.split()) & set(option.opts)), "Options")


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Reject a repeated option that takes one value, of which click would keep the last."""
        for option, use_count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if use_count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                raise click.UsageError(f"{option.opts[-1]} is given {use_count} times, and takes one value")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        validate_output_paths(ctx)
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for title in _OPTION_GROUPS:
            records = (option.get_help_record(ctx) for option in options if _find_option_group(option) == title)
            if rows := [record for record in records if record]:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)
