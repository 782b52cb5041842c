# %% [markdown]
# # A decaying flow
#
# Eddies in a square with periodic edges turn and stretch one another, and fade. Their vorticity ω obeys the
# Navier-Stokes equation ∂ω/∂t + ∇·(**u**ω) = νΔω, where the velocity **u** is the one whose curl is ω.
#
# ## The program
#
# This is the usual spectral method, in plain NumPy. Derivatives are taken in Fourier space and products on the grid.
# Viscosity is applied exactly, and the rest by the midpoint rule. `xp` is the module that creates the first two arrays:
# `numpy` or `ttarray`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy.fft import fft2, ifft2

import ttarray as tt

nu, dt, steps = 0.05, 0.0625, 20


def flow(xp, n):
    """The vorticity on n × n points, the energy and the enstrophy, at each time."""
    y, ky = xp.linspace(0, 2 * np.pi, n, endpoint=False), xp.fft.fftfreq(n, 1 / n)
    x, kx = y[:, None], ky[:, None]
    k2 = kx**2 + ky**2
    inverse, half_decay = 1 / np.maximum(k2, 1), np.exp(-nu * k2 * dt / 2)

    def fields(spectrum):
        return [ifft2(factor * spectrum).real for factor in (1j * ky * inverse, -1j * kx * inverse, 1)]

    def advection(u, v, omega):
        return -1j * (kx * fft2(u * omega) + ky * fft2(v * omega))

    def half_mean_square(field):
        return np.vdot(field, field) / field.size / 2

    spectrum, history = fft2(2 * np.sin(x) * np.sin(y) + 1.5 * np.cos(2 * x + y) + np.sin(y + 1)), []
    while True:
        u, v, omega = fields(spectrum)
        history.append((omega, half_mean_square(u) + half_mean_square(v), half_mean_square(omega)))
        if len(history) > steps:
            return zip(*history, strict=True)
        middle = half_decay * (spectrum + dt / 2 * advection(u, v, omega))
        spectrum = half_decay * (half_decay * spectrum + dt * advection(*fields(middle)))


# %% [markdown]
# ## On a fine grid
#
# With `ttarray`, each large array is stored as a *tensor train*, a compressed form in which a smooth field is small.
# `rtol` is the relative error that each operation may add. The cost depends on the detail in the flow and hardly on the
# grid, so [65,536 points a side](../benchmarks.md#three-simulations) take under twice as long as these 4,096.

# %% tags=["parameters"]
n = 2**12

# %% tags=["simulation"]
with tt.options(rtol=1e-6):
    frames, energy, enstrophy = flow(tt, n)
final = frames[-1]
print(f"{final.size:,} values in {final.nbytes:,} bytes")
assert final.nbytes < final.size * final.itemsize / 100

# %% tags=["picture"]
_, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained", sharey=True)
for ax, step in zip(axes, (0, steps // 2, steps), strict=True):
    picture = frames[step][:: n // 256, :: n // 256].T
    image = ax.imshow(picture, origin="lower", extent=(0, 2 * np.pi) * 2, cmap="RdBu_r", vmin=-4, vmax=4)
    ax.set(title=f"t = {step * dt:g}", xlabel="x")
axes[0].set_ylabel("y")
plt.colorbar(image, ax=axes, label="vorticity", shrink=0.8)
plt.show()

# %% [markdown]
# ## Against NumPy
#
# A flow as viscous as this is resolved by 128 points a side, so the same function on ndarrays must give the same
# values there. Viscosity alone would give quite another field: the flow is far from linear.

# %%
dense, _, _ = flow(np, 128)
gap = np.linalg.norm(final[:: n // 128, :: n // 128].to_numpy() - dense[-1]) / np.linalg.norm(dense[-1])

k = np.fft.fftfreq(128, 1 / 128)
diffused = ifft2(np.exp(-nu * (k[:, None] ** 2 + k**2) * steps * dt) * fft2(dense[0])).real
nonlinearity = np.linalg.norm(diffused - dense[-1]) / np.linalg.norm(dense[-1])
print(f"relative distance from NumPy's flow: {gap:.0e}, and of pure diffusion from it: {nonlinearity:.2f}")
assert gap < 1e-5 and nonlinearity > 0.5

# %% [markdown]
# ## Against the energy law
#
# Advection only moves energy about. So the energy E = ⟨**u**²⟩/2 falls at the rate dE/dt = -2νZ, where Z = ⟨ω²⟩/2 is
# the enstrophy. What misfit there is comes from the length of the time step.

# %%
energy, enstrophy = np.array(energy), np.array(enstrophy)
loss, law = -np.diff(energy) / dt, nu * (enstrophy[1:] + enstrophy[:-1])
misfit = abs(loss / law - 1).max()
print(f"largest relative misfit: {misfit:.0e}")
assert misfit < 1e-3

# %% tags=["picture"]
t = dt * np.arange(steps + 1)
_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
ax.plot(t, 2 * nu * enstrophy, "k", label="2νZ")
ax.plot(t[1:] - dt / 2, loss, "o", label="−dE/dt")
ax.set_xlabel("t")
ax.legend()
plt.show()
