"""`python -m streamapt` is the `streamapt` command."""

from streamapt.cli import main

if __name__ == "__main__":
    main(prog_name="streamapt")
