"""The `streamapt` command, and `python -m streamapt`: signals first, and then the slow imports."""

import os
import signal
import sys


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Nothing needs saving until a command sets a handler of its own. An exception might land
        # in an import, which would print it or swallow it.
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(128 + number))
    if sys.argv[1:2] in (["watch"], ["serve"]):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # until they can reload
    from streamapt import cli

    cli.main(prog_name="streamapt")


if __name__ == "__main__":
    main()
