"""`python -m stcp_jax` is the `stcp` command."""

from stcp_jax.cli import main

if __name__ == "__main__":
    main()
