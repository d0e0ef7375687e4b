"""The moments in a vessel that is fed, heated or cooled as the run goes on."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from adsorb_jax import Accuracy
from adsorb_jax.toolkit import Values
from kinetics.polymerization.moments import Moments, advance
from kinetics.polymerization.steps import Batch
from kinetics.vessel import Vessel

_TOLERANCES, _MOST_STEPS = (1e-4, 1e-7), (2000, 20_000)  # to screen, and in full


def moments_in_vessel(
    batch_of: Callable[[Values], Batch], vessel: Vessel, values: Values, accuracy: Accuracy
) -> tuple[Moments, Array, dict[str, Array], Array]:
    """At each sample the moments, the monomer supplied and the vessel's own responses; and the status."""
    charges = [name for name in ("monomer", "agent") if name in values]
    start, unravel = ravel_pytree((Moments.empty(batch_of(values)), {name: 0.0 * values[name] for name in charges}))

    def changes(contents: Array, now: Mapping[str, Array], swelling: Array) -> tuple[Array, Array]:
        moments, fed = unravel(contents)
        batch = batch_of(
            {**now, **{name: now[name] + fed[name] for name in charges}, "volume": now["volume"] * swelling}
        )
        # The rates are the slope of a step of no length, so each elementary step is still written once.
        _, rates = jax.jvp(lambda size: advance(batch, moments, size), (jnp.zeros(()),), (jnp.ones(()),))
        feeds = {name: now[f"feed_{name}"] * now["feed_rate"] / 1000 if vessel.is_fed else 0.0 for name in charges}
        return ravel_pytree((rates, feeds))[0], -now.get("heat_of_reaction", 0.0) * rates.totals[1]

    limits = accuracy.pick(*_TOLERANCES), accuracy.pick(*_MOST_STEPS)
    contents, _, own, status = vessel.course(changes, start, values, "min", *limits)
    moments, fed = jax.vmap(unravel)(contents)
    return moments, values["monomer"] + fed["monomer"], own, status
