# %% [markdown]
# # The spectrum of a 2^40-point signal
#
# One second sampled at 1.1 THz is 2^40 numbers, or 8 TiB. This signal has three parts: a slow decay, a hum at 50 Hz,
# and a weak burst at 1 GHz. We find the burst in the spectrum, and filter it out of the rest.

# %%
import matplotlib.pyplot as plt
import numpy as np

import ttarray as tt

n = 2**40
t = tt.arange(n) / n

decay = np.exp(-8 * t)
hum = 0.1 * np.cos(2 * np.pi * 50 * t)
burst = 0.05 * np.exp(-(((t - 0.6) / 0.02) ** 2)) * tt.approx.cos(t, 2 * np.pi * 1e9)
signal = (decay + hum + burst).compress()
signal

# %% [markdown]
# The carrier comes from [`tt.approx.cos`](../approx.md#closed-forms), which never computes the phase. `np.cos` would
# round a phase of 10^9 turns at every point, which leaves only about six digits.
#
# `tt.plot` draws the lowest and highest value under each pixel, so the burst shows as a band until we zoom in.

# %%
seconds = tt.Grid((0, 1), n)
_, (whole, zoomed) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
tt.plot(signal, seconds, ax=whole).set(xlabel="time (s)", title="One second")
tt.plot(signal, seconds, window=(0.6, 0.6 + 5e-9), ax=zoomed).set(xlabel="time (s)", title="Five nanoseconds")
plt.show()

# %% [markdown]
# ## Transform and search
#
# The spectrum is a train too. The signal lasts one second, so index k is k Hz.

# %%
spectrum = np.fft.rfft(signal, norm="forward")
carrier = 10**6 + int(np.argmax(abs(spectrum[10**6 :])))
print(f"{spectrum.size:,} frequencies in {spectrum.nbytes:,} bytes")
print(f"the strongest above 1 MHz is {carrier:,} Hz")
assert carrier == 10**9

# %% [markdown]
# Each part has a known transform: a geometric series, one line, and a Gaussian. An array of indices reads those entries
# of the spectrum into an ndarray.


# %%
def closed_form(k):
    offset = k - 1e9
    series = np.expm1(-8) / np.expm1((-8 - 2j * np.pi * k) / n) / n
    gaussian = 0.025 * 0.02 * np.sqrt(np.pi) * np.exp(-((0.02 * np.pi * offset) ** 2) - 2j * np.pi * 0.6 * offset)
    return series + 0.05 * (k == 50) + gaussian


near = np.arange(carrier - 100, carrier + 101)
k = np.unique([*range(1, 100), *np.geomspace(100, n // 2, 200).astype(int), *near])
error = abs(spectrum[k] - closed_form(k)).max()
print(f"largest error at {k.size} frequencies: {error:.0e}")
assert error < 1e-9

_, (whole, zoomed) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
whole.loglog(k, abs(spectrum[k]))
whole.set(xlabel="frequency (Hz)", ylabel="amplitude")
zoomed.semilogy(near - carrier, abs(spectrum[near]), label="ttarray")
zoomed.semilogy(near[::5] - carrier, abs(closed_form(near[::5])), "k.", label="closed form")
zoomed.set(xlabel="frequency − 1 GHz (Hz)")
zoomed.legend()
plt.show()

# %% [markdown]
# ## Filter
#
# Keep 200 Hz on each side of the carrier, and transform back. What differs from the burst is the little of the decay
# that lies in the band.

# %%
band = abs(tt.fft.rfftfreq(n, 1 / n) - carrier) <= 200
filtered = np.fft.irfft(spectrum * band, norm="forward")

error = np.linalg.norm(filtered - burst) / np.linalg.norm(burst)
print(f"relative distance from the burst: {error:.0e}")
assert error < 1e-5

_, ax = plt.subplots(figsize=(9, 2.5), layout="constrained")
tt.plot(filtered, seconds, ax=ax).set(xlabel="time (s)")
plt.show()
