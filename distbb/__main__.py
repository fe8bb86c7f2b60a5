"""`python -m distbb` is the `distbb` command."""

from distbb.cli import main

if __name__ == "__main__":
    main()
