"""The entry point: it picks the command, and turns errors into one message and a status."""

import argparse
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TextIO

import ddmprgp
from ddmprgp.cli import doctor, example, inspect, plot, solve, study
from ddmprgp.cli.status import Status
from ddmprgp.errors import InputError, OutputError
from ddmprgp.parallel.placement import launched

_COMMANDS = {
    "solve": solve,
    "example": example,
    "inspect": inspect,
    "plot": plot,
    "study": study,
    "doctor": doctor,
}
_GRACE = 3.0  # seconds for the first rank to speak before the launcher ends it


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        if is_first_rank():
            super().print_help(file)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    set_up_process()
    return guarded(lambda: _run(words))


def guarded(command: Callable[[], int], prefix: str = "") -> int:
    """Its status. An error becomes one message, after the prefix."""
    try:
        return int(command())
    except InputError as error:
        return _fail(error, f"{prefix}{error}", Status.BAD_INPUT)
    except OutputError as error:
        return _fail(error, f"{prefix}{error}")
    except MemoryError as error:
        mend = "Use more machines, smaller subdomains or a coarser mesh."
        return _fail(error, f"{prefix}ddmprgp: out of memory. {mend}")
    except BrokenPipeError as error:  # as into `head`
        return _fail(error, f"{prefix}ddmprgp: the reader of the output has closed it.")
    except KeyboardInterrupt as error:
        return _fail(error, f"{prefix}ddmprgp: interrupted.")
    except Exception as error:
        return _fail(error, prefix + traceback.format_exc())


def _run(words: list[str]) -> int:
    own = words[: words.index("--")] if "--" in words else words
    arguments = _parser().parse_args(own)
    arguments.petsc_options = words[len(own) + 1 :]
    if arguments.version:
        print(f"ddmprgp {ddmprgp.__version__}")
        return 0
    if arguments.command is None:
        raise InputError(f"ddmprgp: name a command: {', '.join(_COMMANDS)}. See --help.")
    return int(_COMMANDS[arguments.command].run(arguments))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser("ddmprgp", description="Contact problems by Total FETI and MPRGP.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        purpose = (module.__doc__ or "").splitlines()[0]
        module.add_arguments(commands.add_parser(name, help=purpose, description=purpose))
    return parser


def set_up_process() -> None:
    stream: TextIO | Any
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Where a system's matplotlib lies beside pip's. No picture of ours has 3D axes.
    warnings.filterwarnings("ignore", "Unable to import Axes3D")
    if not any(name.endswith("_NUM_THREADS") for name in os.environ):
        # Set before NumPy loads, this also spares starting a pool of idle threads.
        os.environ["OMP_NUM_THREADS"] = "1"


def is_first_rank() -> bool:
    launch = launched()
    return launch is None or launch.rank == 0


def _fail(error: BaseException, message: str, status: Status = Status.FAILED) -> int:
    from ddmprgp.parallel.comm import is_agreed
    from ddmprgp.parallel.world import ranks_started, world

    in_company = ranks_started() > 1
    alone = in_company and not is_agreed(error) and not isinstance(error, InputError)
    if alone or is_first_rank():
        print(message.rstrip(), file=sys.stderr, flush=True)
    elif not in_company:
        time.sleep(_GRACE)
    if alone:
        world().abort(status)
    return status
