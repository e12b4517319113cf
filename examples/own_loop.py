"""jaxtree inside your own optax loop, on minibatches of windows. The data are synthetic.

python examples/own_loop.py
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxtree as jt

HOURS = np.arange(73.0)  # every window has the same three days of times
SPIN_UP = 12  # hours
TRUE = {"max_conductance": 0.25, "half_light": 450.0, "capacitance": 350.0}


def sap_flow(logs: dict[str, jax.Array], weather: dict[str, jax.Array]) -> jax.Array:
    model = jt.set_parameters(jt.StorageModel(), jax.tree.map(jnp.exp, logs))
    return jt.simulate(model, jt.Forcing(HOURS, **weather), hours=HOURS).mean("sap_flow")


def windows(season: jax.Array, starts: np.ndarray, length: int) -> jax.Array:
    return season[starts[:, None] + np.arange(length)]


def main(steps: int = 800) -> dict[str, float]:
    rng, hours = np.random.default_rng(0), np.arange(24 * 60 + 1.0)
    sampled = jt.synthetic_weather(60).sample(hours)
    weather = {name: sampled[name] for name in ("shortwave", "vpd", "air_temperature")}
    truth = jt.set_parameters(jt.StorageModel(), TRUE)
    measured = jt.simulate(truth, jt.Forcing(hours, **weather), hours=hours).mean("sap_flow")
    measured += 0.2 * rng.normal(size=measured.shape)

    logs = {name: jnp.log(jt.get_parameter(jt.StorageModel(), name)) for name in TRUE}
    optimiser = optax.adam(optax.cosine_decay_schedule(0.08, steps), b2=0.95)
    state = optimiser.init(logs)

    @eqx.filter_jit
    def step(logs, state, weather, measured):
        def loss(logs):
            simulated = jax.vmap(sap_flow, in_axes=(None, 0))(logs, weather)
            return jnp.mean((simulated - measured)[:, SPIN_UP:] ** 2)

        value, gradient = jax.value_and_grad(loss)(logs)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(logs, updates), state, value

    for i in range(steps):
        starts = 24 * rng.integers(58, size=8)
        batch = {name: windows(values, starts, 73) for name, values in weather.items()}
        logs, state, value = step(logs, state, batch, windows(measured, starts, 72))
        if i % 100 == 0:
            print(f"step {i:3}: RMSE {value**0.5:.3f} kg/h")
    found = {name: float(jnp.exp(value)) for name, value in logs.items()}
    for name, value in found.items():
        print(f"{name}: {value:.3g} (true {TRUE[name]:g})")
    return found


if __name__ == "__main__":
    main()
