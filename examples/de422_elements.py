"""Poisson series of the inner planets' elements from −3000 to 3000 (Kudryavtsev 2013).

The source is DE422, where the paper had DE424. Name some of the CASES to fit only those, and add
--simon for the paper's own model: integer combinations of Simon's mean longitudes in place of free
frequencies, and quadratic amplitudes in place of cubic ones.
"""

import sys
import time
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import de422
import numpy as np

import compact_ephem as ce

SOURCE = Path(de422.__file__).parent
JD = np.arange(625648.5, 2816816.5 + 1, 4.0)  # at 8 days, Mercury's fastest terms would alias
# Both ends, and a date at random within two days of each of the other samples.
BETWEEN = JD + np.pad(np.random.default_rng(0).uniform(-2, 2, len(JD) - 2), 1)
RECENT = (BETWEEN >= 2411368.5) & (BETWEEN < 2451910.5)  # the years 1890 to 2000
UNITS = {"″": np.radians(1 / 3600), " au": 149_597_870.7, "": 1.0}


class Case(NamedTuple):
    """An element, with the paper's count of terms and maximum errors (its Tables 1 and 2)."""

    title: str
    body: int
    element: str
    terms: int
    paper: float
    unit: str = "″"
    paper_recent: float | None = None  # from 1890 to 2000, which it gives for the mean longitudes


CASES = {
    "mercury": Case("Mercury, λ", 1, "mean_longitude", 767, 0.0016, paper_recent=0.0008),
    "a": Case("Mercury, a", 1, "a", 479, 2.1e-9, " au"),
    "e": Case("Mercury, e", 1, "eccentricity", 623, 7.5e-9, ""),
    "i": Case("Mercury, i", 1, "inclination", 282, 0.0004),
    "node": Case("Mercury, Ω", 1, "node", 569, 0.0013),
    "perihelion": Case("Mercury, ϖ", 1, "perihelion", 900, 0.0032),
    "venus": Case("Venus, λ", 2, "mean_longitude", 648, 0.015, paper_recent=0.0032),
    "emb": Case("Earth–Moon, λ", 3, "mean_longitude", 535, 0.019, paper_recent=0.0046),
    "mars": Case("Mars, λ", 4, "mean_longitude", 770, 0.056, paper_recent=0.0095),
}


@lru_cache(maxsize=1)
def elements(body):
    """Heliocentric and osculating, on the ecliptic of J2000: a row at JD, and a row at BETWEEN."""
    return ce.Elements.from_source(SOURCE, body, [JD, BETWEEN]).unwrapped()


def fit(case, simon=False):
    values = getattr(elements(case.body), case.element)[0]
    terms = case.terms - 1  # the secular polynomial counts as one of the paper's
    if not simon:
        return ce.fit_poisson(JD, values, terms=terms, degree=3)
    # This fit is slower, so Venus and Mars, which have no fast terms, are sampled every 8 days.
    some = slice(None, None, 2 if case.body in (2, 4) else 1)
    # The paper's amplitudes are quadratic or cubic, and it does not say where. The lower cannot favour us.
    return ce.fit_poisson(JD[some], values[some], terms=terms, degree=2, arguments="simon")


def errors_off_the_grid(case, series):
    """In the case's unit, at BETWEEN."""
    errors = series(BETWEEN) - getattr(elements(case.body), case.element)[1]
    return np.abs(errors) / UNITS[case.unit]


def measure(name, simon=False):
    """The maximum error in all years and in RECENT ones, the CPU seconds, and the peaks for a plot."""
    case, began = CASES[name], time.process_time()
    series = fit(case, simon)
    seconds = time.process_time() - began
    errors, firsts = errors_off_the_grid(case, series), np.arange(0, len(JD), 1000)
    years, peaks = 2000 + (JD[firsts] - 2451545) / 365.25, np.maximum.reduceat(errors, firsts)
    worst, recent = errors.max(), errors[RECENT].max()
    return {"worst": worst, "recent": recent, "seconds": seconds, "years": years, "peaks": peaks}


def plot(results):
    import matplotlib.pyplot as plt

    columns = min(3, len(results))
    figure = plt.figure(figsize=(11, 7), layout="constrained")
    for number, (name, result) in enumerate(results.items(), 1):
        case, axes = CASES[name], figure.add_subplot(-(-len(results) // columns), columns, number)
        axes.semilogy(result["years"], result["peaks"], linewidth=0.6)
        axes.axhline(case.paper, color="gray", linestyle="--")
        axes.set(title=f"{case.title}, {case.terms} terms", xlabel="year", ylabel=f"error {case.unit}")
    figure.suptitle("Series less DE422, running maximum between samples (dashed: the paper's maximum)")
    output = Path(__file__).with_name("output")
    output.mkdir(exist_ok=True)
    figure.savefig(output / "de422_elements.png", dpi=110)


def main(words):
    names = [word for word in words if word != "--simon"] or list(CASES)
    if not set(names) <= set(CASES):
        raise SystemExit(f"usage: de422_elements.py [--simon] [{' | '.join(CASES)}] ...")
    results = {}
    for name in names:
        case = CASES[name]
        results[name] = result = measure(name, simon="--simon" in words)
        print(
            f"{case.title}, {case.terms} terms: {result['worst']:.2g}{case.unit} "
            f"(the paper: {case.paper:g}{case.unit}), in {result['seconds']:.0f} s; "
            f"from 1890 to 2000, {result['recent']:.2g}{case.unit}"
            + (f" (the paper: {case.paper_recent:g}{case.unit})" if case.paper_recent else ""),
            flush=True,
        )
    plot(results)


if __name__ == "__main__":
    main(sys.argv[1:])
