# %% [markdown]
# # Landau damping
#
# A ripple in a plasma dies away even though its electrons never collide. Their density f(x, v) over position and
# velocity obeys the Vlasov equation ∂f/∂t + v ∂f/∂x + E ∂f/∂v = 0, in their own field: ∂E/∂x = ∫f dv - 1.
#
# ## The program
#
# A step moves the electrons for half of its time, accelerates them, and moves them again. Each of these shifts f along
# one axis, which an FFT does exactly. It is plain NumPy, and `xp` is the module that creates the first three arrays:
# `numpy` or `ttarray`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy.fft import fft, ifft

import ttarray as tt

k, dt, steps = 0.5, 0.2, 75


def plasma(xp, n):
    """The last f on n × n points, and the amplitude of the field in the middle of each step."""
    turns, v, modes = xp.arange(n) / n, xp.linspace(-8, 8, n, endpoint=False), xp.fft.fftfreq(n, 1 / n)
    x, kx, kv = 2 * np.pi / k * turns[:, None], k * modes[:, None], 2 * np.pi / 16 * modes
    half_drift, integral = np.exp(-0.5j * dt * kx * v), -1j * kx / np.maximum(kx**2, k**2)

    def filtered(f, factor, axis):
        return ifft(factor * fft(f, axis=axis), axis=axis).real

    f, amplitudes = (1 + 0.01 * np.cos(k * x)) * np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi), []
    for _ in range(steps):
        f = filtered(f, half_drift, 0)
        field = filtered(16 * f.mean(axis=1, keepdims=True) - 1, integral, 0)
        f = filtered(f, np.exp(-1j * dt * field * kv), 1)
        f = filtered(f, half_drift, 0)
        amplitudes.append(2 * np.mean(field * np.sin(k * x)))
    return f, np.array(amplitudes)


# %% [markdown]
# ## On a fine grid
#
# With `ttarray`, each large array is stored as a *tensor train*, a compressed form in which a smooth function is small.
# `rtol` is the error that each operation may add, relative to the whole of f. The ripple is a hundredth of f and its
# field will shrink tenfold, so we ask for eight digits. [65,536 points a side](../benchmarks.md#three-simulations)
# take little longer than these 16,384.

# %% tags=["parameters"]
n = 2**14

# %% tags=["simulation"]
with tt.options(rtol=1e-8):
    final, amplitudes = plasma(tt, n)
print(f"{final.size:,} values in {final.nbytes:,} bytes")
assert final.nbytes < final.size * final.itemsize / 100

# %% [markdown]
# The ripple is still there. Fast electrons have outrun slow ones and sheared it into stripes, which cancel in the
# integral over v, and so make no field.

# %% tags=["picture"]
picture = final[:: n // 256, :: n // 512].to_numpy()
_, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
image = ax.imshow((picture - picture.mean(axis=0)).T, origin="lower", extent=(0, 2 * np.pi / k, -8, 8), cmap="RdBu_r")
ax.set(xlabel="x", ylabel="v", ylim=(-4, 4), aspect="auto", title=f"t = {steps * dt:g}")
plt.colorbar(image, label="f less its mean over x")
plt.show()

# %% [markdown]
# ## Against NumPy
#
# So far 256 points a side resolve the stripes, so the same function on ndarrays must give the same values there. We
# measure the difference against the ripple, since the background would hide it.

# %%
dense, _ = plasma(np, 256)
gap = np.linalg.norm(final[:: n // 256, :: n // 256].to_numpy() - dense) / np.linalg.norm(dense - dense.mean(axis=0))
print(f"distance from NumPy's f, relative to the ripple: {gap:.0e}")
assert gap < 2e-5

# %% [markdown]
# ## Against Landau's rate
#
# For the wave number k = 0.5, linear theory says that the field soon goes as exp(γt) cos(ωt + φ), with γ = -0.1533 and
# ω = 1.4156. Each sample of such a wave is a fixed combination of the two before it. We fit that combination, and its
# roots give γ and ω. What misfit there is comes mostly from the length of the time step.

# %%
t = dt * (np.arange(steps) + 0.5)
late = amplitudes[t > 6]
weights = np.linalg.lstsq(np.column_stack([late[1:-1], late[:-2]]), late[2:])[0]
exponent = np.log(np.roots([1, *-weights])[0]) / dt
rate, frequency = exponent.real, abs(exponent.imag)

misfit = max(abs(rate / -0.1533 - 1), abs(frequency / 1.4156 - 1))
print(f"rate {rate:.4f}, frequency {frequency:.4f}, largest relative misfit: {misfit:.0e}")
assert misfit < 5e-3

# %% tags=["picture"]
_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
ax.semilogy(t, abs(amplitudes), ".-", label="amplitude of the field")
ax.semilogy(t, (abs(amplitudes) * np.exp(0.1533 * t))[t > 6].max() * np.exp(-0.1533 * t), "k:", label="Landau's rate")
ax.set_xlabel("t")
ax.legend()
plt.show()
