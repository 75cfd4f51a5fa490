"""How often the standard errors of `naff` and `fit_template` cover the truth, by simulation."""

import warnings

import numpy as np
from scipy.signal import lfilter

import compact_ephem as ce

from .measure import publish, table

TRIALS, SAMPLES = 1000, 512


def white(rng, t, frequencies):
    return 0.1 * rng.normal(size=(len(frequencies), len(t)))


def red(rng, t, frequencies):
    return lfilter([0.3], [1, -0.95], white(rng, np.tile(t, 2), frequencies))[:, len(t) :]


def louder_at_the_ends(rng, t, frequencies):
    return white(rng, t, frequencies) * np.linspace(-1, 1, len(t)) ** 2


def line_left_out(nearest_bins, furthest_bins):
    def disturbance(rng, t, frequencies):
        offsets = rng.uniform(nearest_bins, furthest_bins, frequencies.shape) * 2 * np.pi / np.ptp(t)
        return 0.1 * np.cos((frequencies + offsets) * t + rng.uniform(0, 2 * np.pi, frequencies.shape))

    return disturbance


EVEN, SHORT = np.arange(SAMPLES) - SAMPLES / 2, np.arange(-32.0, 32)
RANDOM = np.sort(np.random.default_rng(0).uniform(EVEN[0], EVEN[-1], SAMPLES // 4))
# The times, what is added to a line of amplitude 1, and the options of `naff`.
CASES = {
    "white noise": (EVEN, white, {}),
    "white noise, nine lines too many": (EVEN, white, {"terms": 10}),
    "white noise, 64 samples": (SHORT, white, {}),
    "white noise, random times": (RANDOM, white, {"band": (0.1, 5)}),
    "red noise": (EVEN, red, {}),
    "noise that grows toward the ends": (EVEN, louder_at_the_ends, {}),
    "a line left out, 20 to 60 bins away": (EVEN, line_left_out(20, 60), {}),
    "a line left out, 1 to 5 bins away": (EVEN, line_left_out(1, 5), {}),
    "a line left out, 0.2 to 1 bin away": (EVEN, line_left_out(0.2, 1), {}),
}


def signals(name, trials):
    """The times, the true frequencies and complex amplitudes at t = 0, and a real signal for each."""
    t, disturbance, _ = CASES[name]
    rng = np.random.default_rng(1)
    frequencies, phases = rng.uniform(0.6, 2, (trials, 1)), rng.uniform(0, 2 * np.pi, (trials, 1))
    y = np.cos(frequencies * t + phases) + disturbance(rng, t, frequencies)
    return t, frequencies[:, 0], np.exp(1j * phases[:, 0]), y


def naff_scores(name, trials=TRIALS):
    """The misses of the frequencies, and of the amplitudes at the middle of the span, in standard errors."""
    t, frequencies, amplitudes, y = signals(name, trials)
    with warnings.catch_warnings(action="ignore", category=ce.FitWarning):
        lines = ce.naff(t, y, **{"terms": 1} | CASES[name][2])
    misses = lines.frequencies[:, 0] - frequencies
    at_middle = lines.amplitudes[:, 0] * np.exp(1j * misses * (t[0] + t[-1]) / 2)
    return abs(misses) / lines.frequency_errors[:, 0], abs(at_middle - amplitudes) / lines.amplitude_errors[
        :, 0
    ]


def template_scores(name, trials=TRIALS):
    t, frequencies, amplitudes, y = signals(name, trials)
    with warnings.catch_warnings(action="ignore", category=ce.FitWarning):
        fits = [
            ce.fit_template(t, one, [given]).diagnostics for one, given in zip(y, frequencies, strict=True)
        ]
    misses = abs(np.array([fit["amplitudes"][0] for fit in fits]) - amplitudes)
    return misses / [fit["amplitude_errors"][0] for fit in fits]


def main():
    rows = [["*exact, for Gaussian noise*", "68.3%, 95.4%", "63.2%, 98.2%", "63.2%, 98.2%"]]
    for name in CASES:
        all_scores = (*naff_scores(name), template_scores(name))
        rows.append(
            [name, *(f"{np.mean(scores < 1):.0%}, {np.mean(scores < 2):.0%}" for scores in all_scores)]
        )
    header = ["Beside the line", "`naff`, frequency", "`naff`, amplitude", "`fit_template`, amplitude"]
    publish("formal-errors", table(header, rows))


if __name__ == "__main__":
    main()
