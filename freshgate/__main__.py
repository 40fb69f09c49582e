"""Where the `freshgate` command starts."""

import sys

from shared.stop import hold_hangup


def main() -> None:
    if sys.argv[1:2] == ["gateway"]:
        hold_hangup()  # before the imports, which take seconds on a small board
    from freshgate import cli

    cli.main(prog_name="freshgate")


if __name__ == "__main__":
    main()
