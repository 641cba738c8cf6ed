"""Entry point: parses the command line, and turns errors into messages and exit codes."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from pipeline.cli.parser import parse
from pipeline.errors import InputError, SakError
from pipeline.records.names import printable

_SERVICES = ("probe", "run", "watch")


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
        arguments = parse(argv)
        _set_up_output(timed=arguments.command in _SERVICES)
        import_module(f"pipeline.cli.{arguments.command}").main(arguments)
        sys.stdout.flush()
    except SakError as error:
        print(f"sak: error: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"sak: error: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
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
