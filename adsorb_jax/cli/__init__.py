"""The `adsorb-jax` command."""

from adsorb_jax.cli.commands import app


def main() -> None:
    app(prog_name="adsorb-jax")
