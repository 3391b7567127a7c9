"""`python -m spp_env` is the `spp` command."""

from spp_env.cli import main

if __name__ == "__main__":
    main()
