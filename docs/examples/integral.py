# %% [markdown]
# # An integral in 30 dimensions
#
# We integrate sin(s)/s, with s = x₁ + … + x₃₀, over the unit cube. A product rule with 7 points on each axis has 7^30
# nodes. Building the train takes a tiny share of them, and the sum over all of them is one pass along its cores.

# %%
import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate
import scipy.stats

import ttarray as tt


def f(*x):
    return np.sinc(sum(x) / np.pi)


cube = tt.Grid((0, 1), (7,) * 30, "chebyshev")
values, report = tt.cross(f, *cube.coords, rtol=1e-10, full_output=True)
integral = tt.integrate.quadrature(values, cube)
print(f"{integral:.13f}, from {report.evaluations:,} of {float(values.size):.0e} values")

# %% [markdown]
# `tt.cross` treats `f` as a black box, and chooses where to call it.
#
# ## A check
#
# sin(s)/s is the mean of cos(st) over 0 < t < 1, and the mean of cos(st) over the cube has a closed form. That leaves
# an integral in one variable, which SciPy can do.

# %%
exact, _ = scipy.integrate.quad(lambda t: np.cos(15 * t) * np.sinc(t / 2 / np.pi) ** 30, 0, 1, epsabs=1e-14)
print(f"{exact:.13f}, so the relative error is {abs(integral / exact - 1):.0e}")
assert abs(integral / exact - 1) < 1e-8

# %% [markdown]
# ## Against sampling
#
# The error of Monte Carlo falls with the square root of the number of calls, and in so many dimensions a Sobol
# sequence does little better. The train pays a fixed price to find the structure. After that, each digit costs little.

# %%
calls, errors = [], []
for rtol in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10):
    rough, report = tt.cross(f, *cube.coords, rtol=rtol, full_output=True)
    calls.append(report.evaluations)
    errors.append(abs(tt.integrate.quadrature(rough, cube) / exact - 1))

counts = 2 ** np.arange(10, 20)
samples = {
    "Monte Carlo": np.random.default_rng(0).random((counts[-1], 30)),
    "Sobol": scipy.stats.qmc.Sobol(30, seed=0).random(counts[-1]),
}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for name, points in samples.items():
    means = np.cumsum(f(*points.T))[counts - 1] / counts
    left.loglog(counts, abs(means / exact - 1), ".-", label=name)
left.loglog(calls, errors, "o-", label="tt.cross")
left.set(xlabel="values of f", ylabel="relative error")
left.legend()
tt.plot(values, kind="ranks", ax=right)
plt.show()

# %% [markdown]
# The ranks on the right are low because the variables on one side of a bond act only through their sum, and smoothly.
# A function that ties many pairs of distant variables together has high ranks, and there sampling is the better method.
