"""`python -m emore` is the `emore` command."""

from emore.cli.main import main

if __name__ == "__main__":
    main()
