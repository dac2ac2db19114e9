"""The entry point. It sets the process up before anything heavy is imported."""

import gc
import os
import sys
import warnings


def main() -> None:
    if sys.argv[1:2] in (["node"], ["relay"]):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would add a quarter to a node's start
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    gc.disable()  # imports leave no garbage, so looking for some only takes time
    from . import cli

    program = cli.load(sys.argv[1:])
    gc.freeze()
    gc.enable()
    cli.main(program)


if __name__ == "__main__":
    main()
