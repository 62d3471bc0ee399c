"""Means, spectra and shedding frequencies of a history whose samples need not be evenly spaced."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid


def time_mean(time: np.ndarray, values: np.ndarray) -> float:
    return float(np.trapezoid(values, time) / (time[-1] - time[0])) if len(time) > 1 else float(values[0])


def fluctuation(time: np.ndarray, values: np.ndarray) -> float:
    """The RMS about the mean."""
    return time_mean(time, (values - time_mean(time, values)) ** 2) ** 0.5


def spectrum(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and amplitudes, under a Hann window."""
    even = np.linspace(time[0], time[-1], len(time))
    window = np.hanning(len(time))
    samples = np.interp(even, time, values)
    samples = window * (samples - np.average(samples, weights=window))
    size = 4 * len(time)
    return np.fft.rfftfreq(size, even[1] - even[0]), 2 * np.abs(np.fft.rfft(samples, size)) / window.sum()


def _smoothed(time: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """The mean over a window, which narrows towards the ends to stay centred."""
    integral = cumulative_trapezoid(values, time, initial=0)
    half = np.minimum(width / 2, np.minimum(time - time[0], time[-1] - time))
    total = np.interp(time + half, time, integral) - np.interp(time - half, time, integral)
    return np.divide(total, 2 * half, out=values.astype(float), where=half > 0)


def period_starts(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The times at which `values` rise through their mean, once for each swing, whatever noise rides on it."""
    if len(time) < 4:
        return np.empty(0)
    # Noise is told from a swing by its frequency, not its size: a 3D wake's lift can all but die away for some periods.
    frequency, amplitude = spectrum(time, values)
    period = 1 / frequency[1 + amplitude[1:].argmax()]
    centred = _smoothed(time, values - time_mean(time, values), period / 4)
    threshold = fluctuation(time, values) / 20
    clear = np.flatnonzero(np.abs(centred) > threshold)
    rising = np.flatnonzero((centred[:-1] <= 0) & (centred[1:] > 0))
    swings = clear[1:][(centred[clear[:-1]] < 0) & (centred[clear[1:]] > 0)]
    k = rising[np.searchsorted(rising, swings) - 1]
    return time[k] - centred[k] * (time[k + 1] - time[k]) / (centred[k + 1] - centred[k])


def standard_error(samples: Sequence[float]) -> float:
    """Of the mean of a series in which each sample may resemble the one before, as a pulsating wake's periods do."""
    if len(samples) < 3:
        return np.nan
    centred = np.asarray(samples) - np.mean(samples)
    variation = centred @ centred
    correlation = max(centred[1:] @ centred[:-1] / variation, 0) if variation else 0
    # The number of independent samples that a first-order autoregression of this length is worth.
    independent = max(len(samples) * (1 - correlation) / (1 + correlation), 1)
    return float(np.std(samples, ddof=1) / independent**0.5)


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = np.nan
    """The standard error, from the values of single periods."""

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "none"
        return f"{self.value:.4f}" + ("" if np.isnan(self.error) else f" ± {self.error:.4f}")


@dataclass(frozen=True)
class Shedding:
    periods: int
    strouhal: Estimate
    drag: Estimate
    lift: Estimate
    lift_rms: Estimate


def shedding(time: np.ndarray, drag: np.ndarray, lift: np.ndarray, time_scale: float) -> Shedding:
    """Statistics over all of `time`. `time_scale` is the reference length over the free stream's speed."""
    starts = period_starts(time, lift) if fluctuation(time, lift) > 1e-7 else np.empty(0)
    periods = [(time >= a) & (time <= b) for a, b in zip(starts, starts[1:], strict=False)]

    def estimate(value: float, samples: list[float]) -> Estimate:
        return Estimate(value, standard_error(samples))

    frequency = len(periods) / (starts[-1] - starts[0]) if periods else np.nan
    return Shedding(
        len(periods),
        estimate(frequency * time_scale, list(time_scale / np.diff(starts))),
        *(
            estimate(measure(time, values), [measure(time[part], values[part]) for part in periods])
            for measure, values in ((time_mean, drag), (time_mean, lift), (fluctuation, lift))
        ),
    )
