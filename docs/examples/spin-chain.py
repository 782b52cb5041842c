# %% [markdown]
# # A spin chain
#
# The state of 64 spins is a vector of 2^64 amplitudes. We find the ground state of the Ising chain in a transverse
# field, H = -Σ Zᵢ Zᵢ₊₁ - g Σ Xᵢ, and then follow a disturbance in time. The chain maps to free fermions, which gives
# exact answers to compare with.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import ttarray as tt
from ttarray import quantum as q

sites = 64
H = q.ising(sites, field=1.0).to_operator()
H

# %% [markdown]
# ## The ground state
#
# `eigsh` takes SciPy's arguments, and runs DMRG. The exact energy is minus the sum of the singular values of a 64 × 64
# matrix, with the field on its diagonal and the coupling beside it.


# %%
def fermions(field):
    return field * np.eye(sites) - np.eye(sites, k=-1)


ground = {}
for field in (1.0, 1.2, 2.0):
    w, V = tt.linalg.eigsh(q.ising(sites, field=field).to_operator(), 1, which="SA", tol=1e-10)
    ground[field] = V[:, 0]
    exact = -scipy.linalg.svdvals(fermions(field)).sum()
    print(f"g = {field}: energy {w[0]:.9f}, exactly {exact:.9f}, rank {max(ground[field].ranks)}")
    assert abs(w[0] / exact - 1) < 1e-9

# %% [markdown]
# At the critical point g = 1, correlations fall as a power of the distance and the entanglement keeps growing towards
# the middle of the chain. That is why its rank is the highest.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for field, psi in ground.items():
    left.plot(q.entropy(psi), label=f"g = {field}")
    right.semilogy(range(1, 17), q.pair_expectations(psi, q.Z, q.Z)[24, 25:41], ".-")
left.set(xlabel="bond", ylabel="entanglement entropy")
left.legend(loc="center", bbox_to_anchor=(0.5, 0.65))
right.set(xlabel="distance r", ylabel="⟨Z(24) Z(24 + r)⟩")
plt.show()

# %% [markdown]
# ## A flipped spin
#
# We flip the middle spin of the ground state at g = 2, and evolve it by TEBD. The disturbance spreads at a finite
# speed.

# %%
middle, field = sites // 2, 2.0
flip = q.Circuit(sites)
flip.add_gate(q.Z, middle)

times = np.linspace(0, 8, 33)
states = q.tebd(q.ising(sites, field=field), flip.apply(ground[field]), times, steps=2, order=4, rtol=3e-3)
magnetisation = np.array([q.site_expectations(psi, q.X) for psi in states])

# %% [markdown]
# For the fermions, the state is a 128 × 128 matrix of correlations between Majorana operators, and time rotates it. The
# flip changes the sign of the operators beyond the middle.

# %%
zero = np.zeros((sites, sites))
generator = np.block([[zero, fermions(field)], [-fermions(field).T, zero]])
signs = np.where(np.r_[np.arange(sites) > middle, np.arange(sites) >= middle], -1, 1)
correlations = scipy.linalg.polar(generator)[0] * np.outer(signs, signs)
rotations = [scipy.linalg.expm(2 * time * generator) for time in times]
exact = np.array([np.diagonal(R @ correlations @ R.T, sites) for R in rotations])

error = abs(magnetisation - exact).max()
print(f"largest error of ⟨X⟩, over all sites and times: {error:.0e}")
assert error < 1e-3

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
figure.colorbar(left.pcolormesh(range(sites), times, magnetisation, vmin=0.6), label="⟨X⟩", extend="min")
left.set(xlabel="site", ylabel="time")
right.plot(magnetisation[-1], label="TEBD")
right.plot(exact[-1], "k.", label="free fermions")
right.set(xlabel="site", ylabel=f"⟨X⟩ at time {times[-1]:.0f}")
right.legend()
plt.show()
