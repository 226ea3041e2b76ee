"""`python -m fenxr`."""

from fenxr.cli import main

if __name__ == "__main__":
    main(prog_name="fenxr")
