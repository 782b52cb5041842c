"""Five ordinary NumPy programs. Each takes the module that creates its arrays: `numpy` or `ttarray`."""

import numpy as np


def spectral_poisson(xp, n):
    """-u'' = f on a ring, with u = exp(sin x) less its mean."""
    x = xp.linspace(0, 2 * np.pi, n, endpoint=False)
    f = (np.sin(x) - np.cos(x) ** 2) * np.exp(np.sin(x))
    k = xp.fft.fftfreq(n, d=1 / n)
    k2 = k**2
    k2[0] = 1
    u_hat = np.fft.fft(f) / k2
    u_hat[0] = 0
    return np.fft.ifft(u_hat).real


def split_step(xp, n, steps=20, dt=0.01):
    """A displaced ground state swings in a harmonic well. Returns the norm and the mean position."""
    x = xp.linspace(-10, 10, n, endpoint=False)
    dx = x[1] - x[0]
    k = 2 * np.pi * xp.fft.fftfreq(n, d=20 / n)
    psi = np.exp(-((x - 1) ** 2) / 2).astype(complex)
    psi /= np.sqrt(np.sum(np.abs(psi) ** 2) * dx)
    half_potential = np.exp(-0.25j * dt * x**2)
    kinetic = np.exp(-0.5j * dt * k**2)
    for _ in range(steps):
        psi = half_potential * psi
        psi = np.fft.ifft(kinetic * np.fft.fft(psi))
        psi *= half_potential
    density = np.abs(psi) ** 2
    return np.sum(density) * dx, np.sum(x * density) * dx


def power_spectrum(xp, n):
    """Two tones through a Hann window. Returns the strongest frequency, the total power and the spectrum."""
    t = xp.arange(n) / n
    signal = 3 + np.sin(2 * np.pi * 50 * t) + 0.25 * np.cos(2 * np.pi * 120.5 * t)
    window = xp.hanning(n)
    spectrum = np.fft.rfft((signal - signal.mean()) * window)
    power = np.abs(spectrum) ** 2 / (n * np.sum(window**2))
    power[1:-1] *= 2
    frequencies = xp.fft.rfftfreq(n, d=1 / n)
    return frequencies[np.argmax(power)], power.sum(), power


def heat_stencil(xp, n, steps=20, alpha=0.2):
    """Explicit diffusion on a square with cold edges, from two of its modes."""
    x = xp.linspace(0, 1, n)
    X, Y = np.meshgrid(x, x, indexing="ij")
    u = np.sin(np.pi * X) * np.sin(2 * np.pi * Y) + 0.5 * np.sin(500 * np.pi * X) * np.sin(3 * np.pi * Y)
    u[0, :] = u[-1, :] = 0
    u[:, 0] = u[:, -1] = 0
    for _ in range(steps):
        u[1:-1, 1:-1] += alpha * (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1])
    return u


def option_price(xp, n, spot=105.0, strike=100.0, rate=0.05, sigma=0.2, maturity=1.0):
    """A European call: the payoff, convolved with the density of the log return."""
    z, dz = xp.linspace(-3, 3, n + 1, retstep=True)
    prices = strike * np.exp(z)
    payoff = np.maximum(prices - strike, 0)
    drift, width = (rate - sigma**2 / 2) * maturity, sigma * np.sqrt(maturity)
    density = np.exp(-0.5 * ((z - drift) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    values = np.exp(-rate * maturity) * np.convolve(payoff, density[::-1], mode="same") * dz
    return np.interp(spot, prices, values)
