"""A command's help, with its many options under a few headings."""

from typing import Any

from typer.core import TyperCommand

from stoptables.datafiles.source import FILE_OPTIONS
from stoptables.inputs.keywords import SAMPLE_OPTIONS
from stoptables.model.options import OPTIONS

_ARGUMENTS, _OPTIONS = "Arguments", "Options"
_OF_THE_PROBLEM, _OF_A_FILE = "Options that change the problem", "Options for reading a data file"
_HEADINGS = dict.fromkeys((*OPTIONS, "grid"), _OF_THE_PROBLEM) | dict.fromkeys(
    (*FILE_OPTIONS, *SAMPLE_OPTIONS), _OF_A_FILE
)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """typer would put brackets and braces around the arguments' own."""
        return ["[OPTIONS]", *(str(each.metavar) for each in self.params if each.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {_ARGUMENTS: [], _OPTIONS: [], _OF_THE_PROBLEM: [], _OF_A_FILE: []}
        for each in self.get_params(ctx):
            if each.param_type_name == "argument":
                sections[_ARGUMENTS].append((str(each.metavar).strip("[]."), getattr(each, "help", "")))
            elif record := each.get_help_record(ctx):
                sections[_HEADINGS.get(each.name or "", _OPTIONS)].append(record)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
