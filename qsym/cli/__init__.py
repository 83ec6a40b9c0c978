"""The command line. Exit status: 0 fine, 1 refuted, 2 bad input, 3 undecided."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

import qsym
from qsym.cli.output import FORMATS, render
from qsym.cli.settings import read_pairs, read_settings, result_at
from qsym.errors import QsymError

_EXITS = {"proved": 0, "agrees": 0, "refuted": 1, "undecided": 3}
_WITH_VALUE = ("--set", "--format", "--notation", "--given")
_BAD_INPUT, _INTERRUPTED = 2, 130
_MODEL = "Kendall notation (M/M/c), a chain as a .csv file, or a network as a .toml file"
_DERIVE_EXAMPLES = """examples:
  qsym derive M/M/c                          a table of the main measures
  qsym derive M/M/c mean_wait                one measure, with its derivation
  qsym derive M/E2/1 wait.cdf --format latex
  qsym derive M/M/1 'wait.quantile(0.99)' --set lambda=2 --set mu=3
  qsym derive shop.toml 'mean_number(cpu)'
  qsym derive weather.csv stationary"""
_CHECK_EXAMPLES = """examples:
  qsym check M/M/1 mean_number 'rho/(1-rho)'
  qsym check claims.toml

exit status: 0 proved or agrees, 1 refuted, 2 bad input, 3 undecided"""


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and "utf" not in stream.encoding.lower():
            stream.reconfigure(encoding="utf-8")
    options = _parser().parse_args(_arranged(sys.argv[1:] if arguments is None else arguments))
    try:
        return int(options.run(options))
    except QsymError as error:
        print(f"qsym: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _arranged(arguments: Sequence[str]) -> list[str]:
    """Move the options behind the other arguments, so that they may be typed anywhere.

    A formula may start with a minus sign. It gets a leading space, so that argparse does not take
    it for an option.
    """
    plain: list[str] = []
    options: list[str] = []
    previous = option = ""
    for argument in arguments:
        if argument.startswith("--") or argument == "-h":
            option = argument
        elif not (previous in _WITH_VALUE or option == "--set" and "=" in argument):
            option = ""
        (options if option else plain).append(" " * (not option and argument[:1] == "-") + argument)
        previous = argument
    return plain + [option for option in options if option != "--"]


def _derive(options: argparse.Namespace) -> int:
    result = result_at(options.model, options.measure or "summary", read_settings(options.set))
    print(render(result, options.format, steps=not options.no_steps, standalone=options.standalone))
    return 0


def _check(options: argparse.Namespace) -> int:
    from qsym.checking import check
    from qsym.files.claims import read_claims

    outcome: Any
    if options.measure is None and options.model.lower().endswith(".toml") and not options.set:
        outcome = read_claims(options.model)
    elif options.formula is None:
        raise QsymError("check takes MODEL MEASURE FORMULA, or one .toml file of claims.")
    else:
        result = result_at(options.model, options.measure, read_settings(options.set))
        notation = read_pairs(options.notation, "--notation takes NAME=MEANING, as in r=rho")
        outcome = check(options.formula, result, notation=notation, given=options.given)
    print(render(outcome, options.format))
    return _EXITS[outcome.status]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qsym", description="Derive and check the formulas of queueing theory."
    )
    parser.add_argument("--version", action="version", version=f"qsym {qsym.__version__}")
    commands = parser.add_subparsers(required=True, metavar="{derive,check}")
    derive, check = (
        commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        for name, summary, examples in (
            ("derive", "derive a measure of a model", _DERIVE_EXAMPLES),
            ("check", "check a formula, or a file of claims", _CHECK_EXAMPLES),
        )
    )
    derive.set_defaults(run=_derive)
    derive.add_argument("model", metavar="MODEL", help=_MODEL)
    check.set_defaults(run=_check)
    check.add_argument("model", metavar="MODEL|FILE", help=_MODEL + "; or a .toml file of claims")
    for command in (derive, check):
        command.add_argument(
            "measure",
            metavar="MEASURE",
            nargs="?",
            help="such as mean_wait, prob_block or wait.cdf",
        )
        command.add_argument(
            "--set",
            metavar="NAME=VALUE",
            action="extend",
            nargs="+",
            default=[],
            help="substitute values for symbols, as in --set lambda=2 mu=5/2",
        )
        command.add_argument("--format", choices=FORMATS, default="text", help="default: text")
    derive.add_argument("--no-steps", action="store_true", help="show the result alone")
    derive.add_argument("--standalone", action="store_true", help="make LaTeX a whole document")
    check.add_argument("formula", metavar="FORMULA", nargs="?", help="in LaTeX or plain text")
    check.add_argument(
        "--notation",
        metavar="NAME=MEANING",
        action="append",
        default=[],
        help="what a symbol of the formula means in the model, as in --notation r=lambda/mu",
    )
    check.add_argument(
        "--given",
        metavar="CONDITION",
        action="append",
        default=[],
        help="a further condition to assume",
    )
    return parser
