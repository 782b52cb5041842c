# %% [markdown]
# # Poisson and Schrödinger on fine grids
#
# A train's cost grows with the number of digits of an index, so doubling a grid adds little. Instead of refining a mesh
# where the solution needs it, we make it fine everywhere.
#
# ## Poisson's equation on a square
#
# We solve -Δu = 1 with u = 0 on the edges, on a million by a million points.

# %%
import matplotlib.pyplot as plt
import numpy as np

import ttarray as tt

plate = tt.Grid((0, 1), (2**20, 2**20), "dirichlet")
u = tt.pde.solve(plate, 1)
u

# %% [markdown]
# Separation of variables gives the value at the centre as a series. The error of the five-point stencil falls fourfold
# with each doubling of the grid. So does that of reading the centre half a cell off, since these grids have no
# point there.

# %%
odd = np.arange(1, 40, 2)
exact = 1 / 8 - 4 / np.pi**3 * np.sum((-1) ** (odd // 2) / (odd**3 * np.cosh(odd * np.pi / 2)))

sides = 2 ** np.arange(4, 21, 4)
errors = [abs(tt.pde.solve(tt.Grid((0, 1), (n, n), "dirichlet"), 1)[n // 2, n // 2] - exact) for n in sides[:-1]]
errors.append(abs(u[2**19, 2**19] - exact))
print(f"at the centre: {u[2**19, 2**19]:.13f}, and by the series: {exact:.13f}")
assert errors[-1] < 1e-11

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
tt.plot(u, plate, ax=left)
right.loglog(sides, errors, "o", label="error at the centre")
right.loglog(sides, errors[0] * (sides[0] / sides) ** 2.0, "k:", label="second order")
right.set_xlabel("points on a side")
right.legend()
plt.show()

# %% [markdown]
# ## Bound states
#
# The well V = -10/cosh²x holds four states of -ψ''/2 + Vψ = Eψ, with the energies -8, -4.5, -2 and -0.5.

# %%
line = tt.Grid((-20, 20), 2**40, "dirichlet")
(x,) = line.coords
well = -10 / np.cosh(x) ** 2
energies, states = tt.pde.eigenstates(line, well, k=4)

error = abs(energies - [-8, -4.5, -2, -0.5]).max()
print(energies, f"largest error: {error:.0e}")
assert error < 1e-8

_, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
tt.plot(well, line, window=(-6, 6), ax=ax, color="black")
for i, energy in enumerate(energies):
    psi = states[:, i] / np.sqrt(line.spacing[0])  # normalised as a function
    tt.plot(energy + psi, line, window=(-6, 6), ax=ax)
ax.set(xlabel="x", ylabel="energy")
plt.show()

# %% [markdown]
# ## A wave packet in time
#
# The well -1/cosh²x reflects nothing. We send a packet through it on 2^30 points, and repeat the same split steps
# with NumPy's FFT on 1,024 of them, which is enough for so smooth a wave.

# %%
ring = tt.Grid((-40, 40), 2**30)
(x,) = ring.coords
potential = -1 / np.cosh(x) ** 2
start = np.exp(-((x + 10) ** 2) / 8 + 2j * x)
time, steps = 10, 100

with tt.options(rtol=1e-8):
    end = tt.pde.split_step(ring, potential, start, time, steps=steps)

coarse = np.s_[:: 2**20]
dense = start[coarse].to_numpy()
half_kick = np.exp(-0.5j * time / steps * potential[coarse].to_numpy())
drift = np.exp(-0.5j * time / steps * (2 * np.pi * np.fft.fftfreq(1024, 80 / 1024)) ** 2)
for _ in range(steps):
    dense = half_kick * np.fft.ifft(drift * np.fft.fft(half_kick * dense))

error = abs(end[coarse].to_numpy() - dense).max()
density = abs(end) ** 2
print(f"largest difference from NumPy: {error:.0e}")
assert error < 1e-6

_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
tt.plot(potential, ring, ax=ax, color="black", label="potential")
tt.plot(abs(start) ** 2, ring, ax=ax, label="|ψ|² at t = 0")
tt.plot(density, ring, ax=ax, label=f"|ψ|² at t = {time}")
ax.set(xlabel="x", xlim=(-25, 25))
ax.legend()
plt.show()
