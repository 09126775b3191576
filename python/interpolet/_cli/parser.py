"""The `interpolet` command: its arguments, and errors as one line."""

import argparse
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import _core
from .._base import checks
from .._errors import PrecisionError, SimulationError
from .._files import suffixes
from .._posterior.history import Design
from . import commands, dependence, knowledge, models, questions, ranges, report, summary
from .streams import refuse_overwriting, say

# These get one line. Any other error is a bug, and keeps its traceback.
_USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ImportError, PrecisionError, SimulationError)
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_STORED = "The study keeps it, and aims its runs at it. With none of these, the last one goes on."
_EXAMPLES = {
    "fit": "interpolet fit tests.csv --output strength -o strength.model",
    "init": "interpolet init wing.db --input span=8:12 --input Re=1e5:1e7:log --output lift drag",
    "ask": "interpolet ask wing.db -n 50 -o todo.csv",
    "tell": "interpolet tell wing.db results.csv",
    "run": "interpolet run wing.db --budget 500 --jobs 4 -- ./solver {span} {Re}",
    "add": "interpolet add wing.db old-runs.xlsx",
    "forget": "interpolet forget wing.db 17 23",
    "edit": "interpolet edit wing.db --input span=6:14 --output moment",
    "export": "interpolet export wing.db -o wing.c\n  interpolet export wing.db -o runs.xlsx",
    "save": "interpolet save wing.db -o wing.model",
    "predict": "interpolet predict wing.db designs.csv --std",
    "status": "interpolet status wing.db --json",
    "summary": "interpolet summary wing.db",
    "report": "interpolet report wing.db -o wing.html",
    "demo": "interpolet demo",
    "paper": "interpolet paper -o paper",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: {message}; see {self.prog} --help")
        self.exit(2)


def deviation(text: str) -> float:
    return checks.not_negative("noise", float(text))


def deviation_or_column(text: str) -> float | str:
    try:
        float(text)
    except ValueError:
        return text
    return deviation(text)


def count(text: str) -> int:
    """argparse names this function in its message."""
    return checks.whole("count", int(text), 1)


def positive(text: str) -> float:
    return checks.positive("number", float(text))


def lines(text: str) -> list[range]:
    """Such as 3-40,45,50-."""
    spans = []
    for part in text.split(","):
        if not (found := re.fullmatch(r"(\d+)(?:(-)(\d*))?", part.strip())):
            raise ValueError(part)
        last = int(found[3] or sys.maxsize - 1) if found[2] else int(found[1])
        spans.append(range(int(found[1]), checks.whole("the last line", last, int(found[1])) + 1))
    return spans


def _demo(args: argparse.Namespace) -> None:
    from .demo import demo

    demo(args.output)


def _paper(args: argparse.Namespace) -> None:
    from .paper import reproduce

    reproduce(args.output, quick=args.quick)


def _parser() -> _Parser:
    style = argparse.RawDescriptionHelpFormatter
    examples = "examples:\n  " + "\n  ".join(_EXAMPLES.values())
    parser = _Parser(
        prog="interpolet",
        description="Surrogates of simulators, with error bars.",
        epilog=examples,
        formatter_class=style,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=_core.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    subcommands = _Subcommands(subparsers)
    for declare in (
        _add_fit,
        _add_init,
        _add_ask,
        _add_tell,
        _add_run,
        _add_corrections,
        _add_predict,
        _add_summaries,
        _add_showcases,
    ):
        declare(subcommands)
    return parser


class _Subcommands:
    def __init__(self, subparsers: "argparse._SubParsersAction[_Parser]") -> None:
        self._subparsers = subparsers

    def add(
        self,
        name: str,
        action: Callable[[argparse.Namespace], None],
        purpose: str,
        source: str | None = "study",
    ) -> argparse.ArgumentParser:
        command = self._subparsers.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=f"example:\n  {_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(action=action)
        if source:
            command.add_argument(source, metavar="STUDY" if source == "study" else "STUDY_OR_MODEL")
        return command


def _takes_table(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="text, a workbook or Parquet, with a header; or - for standard input"
    )
    command.add_argument(
        "--decimal", choices=("point", "comma"), help="the decimal mark, where the file leaves it open"
    )
    command.add_argument("--dates", choices=("dmy", "mdy"), help="the order in dates such as 03/04/2021")
    command.add_argument("--sheet", metavar="NAME", help="the workbook's sheet to read")
    command.add_argument(
        "--lines", type=lines, metavar="A-B,C-", help="read only these lines, the header among them"
    )


def _takes_map(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--matrix",
        nargs=2,
        metavar=("DOWN", "ACROSS"),
        help="the file is a map of the output, with these inputs down its side and along its top",
    )


def _writes_table(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", metavar="FILE", help="write here, as the suffix says: .csv, .tsv, .xlsx or .parquet"
    )
    command.set_defaults(writes=suffixes.TABLE)


def _add_fit(subcommands: _Subcommands) -> None:
    fit = subcommands.add("fit", models.fit, "fit a model to the rows of a table", None)
    _takes_table(fit)
    _takes_map(fit)
    fit.set_defaults(writes=suffixes.MODEL)
    fit.add_argument(
        "--output", dest="outputs", required=True, metavar="NAME", help="an output's column", **_SEVERAL
    )
    fit.add_argument(
        "--input",
        type=ranges.column,
        metavar="NAME[=RANGE]",
        help="an input's column, and perhaps its range (default: all other columns)",
        **_SEVERAL,
    )
    fit.add_argument(
        "--noise",
        type=deviation_or_column,
        metavar="SD|COLUMN",
        help="its standard deviation, or the column that has each row's (default: learn it)",
    )
    fit.add_argument(
        "--group",
        metavar="COLUMN",
        help="the column that names each row's specimen or run (default: look for groups)",
    )
    knowledge.add_flags(fit)
    fit.add_argument("-o", dest="output", required=True, metavar="MODEL", help="the model file to write")


def _add_init(subcommands: _Subcommands) -> None:
    init = subcommands.add("init", commands.init, "create a study")
    init.add_argument(
        "--input",
        type=ranges.named_range,
        nargs="+",
        action="extend",
        metavar="NAME=RANGE",
        help=f"an input; RANGE is {ranges.SPELLINGS}",
    )
    init.add_argument("--output", nargs="+", action="extend", required=True, metavar="NAME", help="an output")
    dependence.add_init_flags(init)
    init.add_argument(
        "--along",
        type=ranges.along,
        metavar="NAME=PLACES",
        help=f"each output is a curve along this column; PLACES is {ranges.PLACES}",
    )
    init.add_argument(
        "--design", choices=[design.value for design in Design], help="how points are chosen (default auto)"
    )
    knowledge.add_flags(init)


def _add_ask(subcommands: _Subcommands) -> None:
    ask = subcommands.add("ask", commands.ask, "hand out points to run, as CSV: id, then the inputs")
    which = ask.add_mutually_exclusive_group()
    which.add_argument("-n", "--count", type=count, default=16, help="how many new points (default 16)")
    which.add_argument("--pending", action="store_true", help="list the points that have no result yet")
    which.add_argument("--retry-failed", action="store_true", help="hand out the failed points again")
    _writes_table(ask)
    questions.add_flags(ask, _STORED)


def _add_tell(subcommands: _Subcommands) -> None:
    tell = subcommands.add(
        "tell",
        commands.tell,
        "record results from a table with id and the outputs; an empty cell is a failed run",
    )
    _takes_table(tell)
    tell.add_argument(
        "--replace", action="store_true", help="correct earlier results; the study keeps the old ones"
    )


def _add_run(subcommands: _Subcommands) -> None:
    run = subcommands.add("run", commands.run, "run a solver at each point, and read its results")
    run.usage = "%(prog)s STUDY --budget N [options] -- COMMAND {NAME} ..."
    run.add_argument(
        "--budget", type=count, required=True, metavar="N", help="the most runs, counting earlier ones"
    )
    run.add_argument(
        "--rtol",
        type=positive,
        metavar="R",
        help="stop early at this estimated error over the output's spread, or this much left of a question",
    )
    run.add_argument("-j", "--jobs", type=count, default=1, metavar="J", help="runs at a time (default 1)")
    run.add_argument(
        "--timeout",
        type=positive,
        metavar="S",
        help="seconds after which a run is ended and counts as failed",
    )
    run.add_argument(
        "--template", metavar="FILE_OR_FOLDER", help="copy this into each run's folder, with {NAME} filled in"
    )
    run.add_argument(
        "--workdir", metavar="FOLDER", help="run each in FOLDER/ID (with --template: beside the study)"
    )
    run.add_argument("--result", metavar="FILE", help="read the results here, not from standard output")
    run.add_argument("--retry-failed", action="store_true", help="first run the failed points again")
    questions.add_flags(run, _STORED)


def _add_corrections(subcommands: _Subcommands) -> None:
    add = subcommands.add("add", commands.add, "record runs that nobody asked for: inputs and outputs")
    _takes_table(add)
    _takes_map(add)
    forget = subcommands.add("forget", commands.forget, "leave runs out of the model; the study keeps them")
    forget.add_argument("ids", type=count, nargs="+", metavar="ID")
    edit = subcommands.add("edit", commands.edit, "change ranges, or add outputs")
    edit.add_argument(
        "--input", type=ranges.named_range, metavar="NAME=RANGE", help="a new range, as for init", **_SEVERAL
    )
    edit.add_argument("--output", dest="outputs", metavar="NAME", help="a new output", **_SEVERAL)
    export = subcommands.add(
        "export", models.export, "write the model for other programs, or every run", "source"
    )
    export.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="the model as .c, .py, .fmu or .html; or the runs as .csv, .tsv, .xlsx or .parquet",
    )
    export.set_defaults(writes=suffixes.TABLE_OR_EXPORT)
    save = subcommands.add("save", commands.save, "write the study's model to a file")
    save.add_argument("-o", "--output", required=True, metavar="MODEL")
    save.set_defaults(writes=suffixes.MODEL)


def _add_predict(subcommands: _Subcommands) -> None:
    predict = subcommands.add(
        "predict",
        models.predict,
        "predict at the rows of a table, as CSV: the inputs, then the outputs",
        "source",
    )
    predict.add_argument(
        "--std", action="store_true", help="add each output's standard deviation, as NAME_std"
    )
    predict.add_argument(
        "--outside",
        choices=("raise", "clip", "nan"),
        default="raise",
        help="what to do with points outside the bounds",
    )
    _takes_table(predict)
    _writes_table(predict)


def _add_summaries(subcommands: _Subcommands) -> None:
    subcommands.add("status", commands.status, "count the runs and estimate the error").add_argument(
        "--json", action="store_true", help="print JSON"
    )
    facts = subcommands.add(
        "summary", summary.command, "give the answer, the error, moments, Sobol indices and optima", "source"
    )
    facts.add_argument("--json", action="store_true", help="print JSON")
    dependence.add_under_flags(facts)
    questions.add_flags(
        facts, "It is answered and not kept. With none of these, the study's own is answered."
    )
    page = subcommands.add("report", report.command, "write one self-contained HTML page", "source")
    page.add_argument("-o", "--output", required=True, metavar="FILE.html")
    page.set_defaults(writes=suffixes.PAGE)
    dependence.add_under_flags(page)


def _add_showcases(subcommands: _Subcommands) -> None:
    demo = subcommands.add(
        "demo", _demo, "fit a built-in engineering model, test it and write its report", None
    )
    demo.add_argument(
        "-o",
        "--output",
        default="interpolet-demo.html",
        metavar="FILE.html",
        help="the report (default %(default)s)",
    )
    demo.set_defaults(writes=suffixes.PAGE)
    paper = subcommands.add("paper", _paper, "rerun the experiments of Harbrecht and Rosi", None)
    paper.add_argument(
        "-o",
        "--output",
        default="paper",
        metavar="DIR",
        help="the folder for tables and figures (default %(default)s)",
    )
    paper.add_argument("--quick", action="store_true", help="only the lower levels")


def _ending_signals() -> list[signal.Signals]:
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def _interrupt(*_: object) -> NoReturn:
    """Only the first signal counts.

    A closed terminal sends two, and the second must not stop the clean-up.
    """
    for signum in _ending_signals():
        signal.signal(signum, lambda *_: None)
    raise KeyboardInterrupt


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _parser()
    # argparse would drop every "--" of the user's command, not only ours.
    split = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    args = parser.parse_args(words[:split])
    args.command = words[split + 1 :]
    if args.action is commands.run and not args.command:
        parser.error("run needs a command after --")
    if args.action is commands.init and not (args.input or args.sample):
        parser.error("init needs --input or --sample")
    if args.action is commands.edit and not (args.input or args.outputs):
        parser.error("edit needs --input or --output")
    if args.action in (commands.init, commands.edit) and len(dict(args.input or ())) < len(args.input or ()):
        parser.error("two inputs have the same name")
    if "everywhere" in args and (contradiction := questions.contradiction(args)):
        parser.error(contradiction)
    if args.action is models.fit:
        names = [*args.outputs, *(name for name, _ in args.input or ())]
        if len(set(names)) < len(names):
            parser.error("a column is named twice")
    return args


def _check_target(args: argparse.Namespace) -> None:
    """Before any work is done. A study that exists keeps its name."""
    if "writes" in args and args.output:
        source = next((vars(args)[name] for name in ("study", "source", "file") if name in args), "-")
        refuse_overwriting(source, args.output)
        refuse_overwriting(getattr(args, "under", None) or "-", args.output)
        suffixes.check(args.output, args.writes)
    if args.action is commands.init and not os.path.exists(args.study):
        suffixes.check(args.study, suffixes.STUDY)


def _end_on_signals() -> None:
    """A queue's time limit or a closed terminal ends the running commands too."""
    for signum in _ending_signals():
        if signal.getsignal(signum) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(signum, _interrupt)


def _describe(error: Exception) -> str:
    is_about_a_file = isinstance(error, OSError) and error.filename is not None
    return (
        f"{error.filename}: {error.strerror}"
        if isinstance(error, OSError) and is_about_a_file
        else str(error)
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for a failure, 2 for wrong usage, or 130 after Ctrl-C."""
    args = _parse(list(sys.argv[1:] if argv is None else argv))
    if args.action is commands.run:
        _end_on_signals()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            _check_target(args)
            args.action(args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except _USER_ERRORS as error:
        say(f"interpolet: {_describe(error)}")
        return 1
    except KeyboardInterrupt:
        say("interpolet: interrupted; finished runs are stored, and the same command resumes")
        return 130
    return 0
