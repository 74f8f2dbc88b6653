"""`python -m srgm_fast` is the `srgm` command."""

from srgm_fast.cli import main

if __name__ == "__main__":
    main()
