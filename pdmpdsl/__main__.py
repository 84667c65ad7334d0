"""`python -m pdmpdsl` is the command line."""

from pdmpdsl.cli import main

if __name__ == "__main__":
    main()
