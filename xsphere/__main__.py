"""`python -m xsphere` is the `xsphere` command."""

from xsphere.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
