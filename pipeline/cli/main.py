"""Entry point: parses the command line, and turns errors into messages and exit codes."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from importlib import import_module

from pipeline.cli.parser import parse
from pipeline.errors import InputError, SakError
from pipeline.records.names import printable

_SERVICES = ("probe", "run", "serve", "watch")
_ALERTING = ("replay", "run", "serve", "watch")


def program() -> int:
    """`main`, for a process of its own."""
    # Imports and records make many objects and few cycles. Collecting seldom, and not at exit,
    # saves about a third of both the start-up time and the cost of a record.
    gc.set_threshold(200_000, 5, 5)
    # Idle BLAS threads spin, and take from the consumer the little time that they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    code = main()
    gc.freeze()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with ExitStack() as stack:  # it outlasts the message of an error
            return _run(argv, stack)
    except KeyboardInterrupt:
        return 130


def _run(argv: Sequence[str] | None, stack: ExitStack) -> int:
    try:
        arguments = parse(argv)
        _set_up_output(timed=arguments.command in _SERVICES)
        output: AbstractContextManager[None] = nullcontext()
        if arguments.command in _ALERTING:
            from pipeline.cli.unblocked import queued_log, queued_output

            stack.enter_context(queued_log())
            output = queued_output()
        with output:
            import_module(f"pipeline.cli.{arguments.command}").main(arguments)
            sys.stdout.flush()
    except SakError as error:
        print(f"sak: error: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:  # in a light install
        print(f"sak: error: this needs the package {error.name}; install it", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"sak: error: {printable(str(error))}", file=sys.stderr)
        return 1
    return 0


def _set_up_output(timed: bool) -> None:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    layout = "%(asctime)s %(levelname)s %(message)s" if timed else "sak: %(message)s"
    logging.basicConfig(format=layout, level=logging.WARNING)
    for package in ("pipeline", "producers"):
        logging.getLogger(package).setLevel(logging.INFO)
    # It logs every retry of an outage, which we report once.
    logging.getLogger("aiokafka").propagate = False
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
