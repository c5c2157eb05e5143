"""The options of a command in groups, with those of a first job on top."""

from __future__ import annotations

import click

GROUPS = {
    "Start with": "--frequency --unit --out",
    "The system": "--force --response --mirror --time-step",
    "Heads": "--left --right --grid --distance --step",
    "Sources (by default a plane wave)": "--drive --along --velocity --direction --azimuths --source",
    "The body and its surroundings": (
        "--boundary --impedance --soft --fluid --symmetry --ground --soft-ground --interior --sheets"
    ),
    "The medium": "--medium --sound-speed --density --loss --loss-factor",
    "Loudspeakers": "--spectrum --axis --up --angle-step",
    "Listeners": "--observe --microphone --microphone-file --cross-section",
    "Responses in time": "--impulse --signal --rate",
    "Pictures at one frequency": "--at --plane --slice-center --slice-normal --slice-width",
    "Frequencies and phases": "--wavenumber --omega --points --log --convention",
    "For other programs": "--modes --state-space --touchstone",
    "Accuracy": "--accuracy --tol --output-tol --galerkin --no-remesh --triangles --max-iterations",
    "Running": "--overwrite --checkpoint --memory --threads --mpi --help",
}


class Grouped(click.Command):
    """A command whose help has :data:`GROUPS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [item for item in self.get_params(ctx) if isinstance(item, click.Option)]
        records = {min(item.opts): record for item in options if (record := item.get_help_record(ctx))}
        for title, flags in GROUPS.items():
            if rows := [records.pop(flag) for flag in flags.split() if flag in records]:
                with formatter.section(title):
                    formatter.write_dl(rows)
        assert not records, f"{list(records)} have no group"


def was_given(name: str) -> bool:
    """Return whether the option with this name was on the command line."""
    return click.get_current_context().get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE
