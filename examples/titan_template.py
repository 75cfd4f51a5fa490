"""Titan's mean longitude from a short span (Xi & Vienne 2020, A&A 635, A91).

A template found in 10,000 years of TASS 1.7 (Vienne & Duriez 1995) is fitted to 1000 years of it, as in
their section 5. Then their Table A.2 is recovered from its own sum. Their fit to JPL's ephemeris is not
repeated.
"""

import warnings
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

import compact_ephem as ce

TASS = Path(__file__).resolve().parents[2] / "shared" / "data" / "titan" / "tass17.dat"
KM = 1_221_870  # km along Titan's orbit in one radian
START, STOP = -400.0, 600.0  # Julian years from J2000
MEAN_MOTION, LONGITUDE_AT_J2000 = 143.924047285569, 5.718878462
# Frequency (rad/yr), amplitude (rad) and phase of each sine.
TABLE_A2 = np.array(
    [
        [0.001925543543, 0.0014891848, -1.76176914],
        [0.008931239596, 0.0006277976, 0.34279510],
        [0.426598241016, 0.0002064532, -1.15851073],
        [0.213299120062, 0.0001839936, 2.41533633],
        [0.006867993783, 0.0000320522, 2.55841019],
        [0.639897360242, 0.0000291064, -1.91809699],
        [0.017867728608, 0.0000278284, 2.44323143],
        [364.085272881417, 0.0000120882, 0.77823556],
        [0.003851087124, 0.0000098618, -0.38528668],
    ]
)
AMPLITUDES_A2 = -1j * TABLE_A2[:, 1] * np.exp(1j * TABLE_A2[:, 2])  # complex, as the fitters give them


def table_a2_sum(t):
    return sum(a * np.sin(f * t + p) for f, a, p in TABLE_A2)


def table_a2_errors(t, reference_motion=143.924):
    """Metres of error in each complex amplitude, and the fit, with the linear trend fitted too.

    The data are λ − reference_motion × t. At 0 they reach 86,000 rad, and a double's rounding shows.
    """
    longitude = (LONGITUDE_AT_J2000 + table_a2_sum(t)) + (MEAN_MOTION - reference_motion) * t
    series = ce.fit_template(t, longitude, TABLE_A2[:, 0], trend=1)
    return 1000 * KM * np.abs(series.diagnostics["amplitudes"] - AMPLITUDES_A2), series


def read_longitude_series(path):
    """By satellite: the linear trend, the number of long-period terms, and rows (A, phase, frequency, m)."""
    lines, series = iter(path.read_text().splitlines()[5:]), {}
    for _ in range(28):
        satellite, element, slow, count = map(int, next(lines).split())
        line = np.array(next(lines).split()[1:], float) if element == 2 else None
        rows = np.array([next(lines).split()[1:] for _ in range(count)], float)
        if element == 2:
            series[satellite] = line, slow, rows
    return series


def titan_longitude(path, t):
    """Osculating mean longitude in radians, at Julian years from J2000."""
    series, years = read_longitude_series(path), t + (2451545 - 2444240) / 365.25
    line, slow, rows = series[6]
    drifts = {
        satellite: sum(a * np.sin(phase + f * years) for a, phase, f in terms[:count, :3])
        for satellite, (_, count, terms) in series.items()
        if rows[:, 2 + satellite].any()
    }
    longitude = drifts[6].copy()
    for a, phase, f, *multipliers in rows[slow:]:
        shift = sum(m * drifts[satellite] for satellite, m in enumerate(multipliers, 1) if m)
        longitude += a * np.sin(phase + f * years + shift)
    return line[0] + line[1] * years + longitude


def errors_off_the_grid(series, count, line=(0.0, 0.0)):
    """Random times and both ends, and the errors there in km. `line` was removed before the fit."""
    t = np.sort(np.append(np.random.default_rng(0).uniform(*series.span, count), series.span))
    return t, KM * (series(t) - (titan_longitude(TASS, t) - polyval(t, line)))


def papers_test(t, periodic, frequencies, amplitudes):
    """The test of the paper's section 5, on a longitude without its line: fit all but the ninth term, 2Ω₈.

    Returns the largest difference from the template in km, of the moduli and of the complex amplitudes,
    and the fit.
    """
    kept = np.abs(frequencies - TABLE_A2[8, 0]) > 1e-4
    series = ce.fit_template(t, periodic, frequencies[kept], trend=None)
    found, expected = series.diagnostics["amplitudes"], amplitudes[kept]
    return KM * np.abs(np.abs(found) - np.abs(expected)).max(), KM * np.abs(found - expected).max(), series


def plot_table_a2(axes, t):
    """Returns the worst errors in metres: without the large part of the mean motion, and with it."""
    worst = []
    for reference, label in ((143.924, "λ − 143.924 t"), (0.0, "λ itself, rounded to doubles")):
        errors, _ = table_a2_errors(t, reference)
        axes.loglog(2 * np.pi / TABLE_A2[:, 0], errors, "o", label=label)
        worst.append(errors.max())
    axes.axhline(1, color="gray", linestyle="--")
    axes.set(
        xlabel="period (yr)", ylabel="error of amplitude (m)", title="Table A.2 from 1000 years, line free"
    )
    axes.legend()
    return worst


def tass_rows(axes, t):
    """The paper's test on TASS, with a template and a line that are found as the paper found its own."""
    long_t = np.arange(-5000, 5000, 2.5 / 365.25)  # 6.4 samples an orbit
    template = ce.naff(long_t, titan_longitude(TASS, long_t), 9, trend=1)
    print("template (rad/yr):", " ".join(f"{frequency:.9f}" for frequency in template.frequencies))
    periodic = titan_longitude(TASS, t) - polyval(t, template.trend)
    moduli, with_phases, series = papers_test(t, periodic, template.frequencies, template.amplitudes)
    times, errors = errors_off_the_grid(series, 300_000, template.trend)
    axes.plot(times, errors, ",", alpha=0.3)
    title = f"TASS 1.7, {len(series)} terms and a line from 10,000 years"
    axes.set(xlabel="years from J2000", ylabel="error (km)", title=title)
    return [
        [
            f"Titan, 1000 years of TASS, {len(series)} terms, known line removed: worst amplitude",
            "under 5 km",
            f"{moduli:.1f} km",
        ],
        ["The same, counting its phase too", "", f"{with_phases:.1f} km"],
        ["The same, rms of the residual", "16 km", f"{np.sqrt(np.mean(errors**2)):.1f} km"],
        ["The same, largest residual", "", f"{np.abs(errors).max():.0f} km"],
    ]


def table_a2_rows(axes, t):
    """Table A.2 from its own sum: by the paper's test, and with all nine terms, to show the round-off."""
    moduli, with_phases, _ = papers_test(t, table_a2_sum(t), TABLE_A2[:, 0], AMPLITUDES_A2)
    exact, rounded = plot_table_a2(axes, t)
    return [
        [
            "The sum of Table A.2, 8 terms, known line removed: worst amplitude; with its phase",
            "",
            f"{moduli:.1f} km; {with_phases:.0f} km",
        ],
        [
            "Round-off alone: all 9 terms and the line fitted to that sum, as λ − 143.924 t",
            "",
            f"{exact:.1g} m",
        ],
        ["The same, with λ (up to 86,000 rad) rounded to doubles", "", f"{rounded:.0f} m"],
    ]


def main():
    """Prints the figures, and returns rows of each one's name, the paper's value and ours."""
    import matplotlib.pyplot as plt

    figure, (top, bottom) = plt.subplots(2, figsize=(9, 7), layout="constrained")
    t = np.linspace(START, STOP, 608_751)  # 0.6 days apart
    if not TASS.exists():
        print(f"{TASS} is absent, so the fit to TASS is skipped")
    with warnings.catch_warnings():
        # The paper too found that 1000 years cannot separate the slow terms.
        warnings.filterwarnings("ignore", "a span of 1000 cannot separate", ce.FitWarning)
        rows = (tass_rows(top, t) if TASS.exists() else []) + table_a2_rows(bottom, t)
    for what, paper, measured in rows:
        print(f"{what}: {measured}" + f"; paper: {paper}" * bool(paper))
    output = Path(__file__).with_name("output")
    output.mkdir(exist_ok=True)
    figure.savefig(output / "titan_template.png", dpi=110)
    return rows


if __name__ == "__main__":
    main()
