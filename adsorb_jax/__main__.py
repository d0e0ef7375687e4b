from adsorb_jax.cli import main

main()
