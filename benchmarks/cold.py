"""The built-in file before any tile is made, beside jplephem on JPL's kernel. Each run is a new process."""

from .measure import de440_path, in_new_process, publish, table

RUN = """
import time, numpy as np, compact_ephem as ce
from jplephem.spk import SPK
jd = {dates}
began = time.perf_counter()
{call}
print(time.perf_counter() - began)
"""
CALLS = (
    "ce.builtin().body('moon', 3).state(jd)",
    f"SPK.open({de440_path()!r})[3, 301].compute_and_differentiate(jd)",
)
# The dates, and the number of runs.
CASES = {
    "One epoch": ("2451545.0", 9),
    "1,000 random epochs": ("np.random.default_rng(0).uniform(2287185, 2688976, 10**3)", 3),
    "A million random epochs": ("np.random.default_rng(0).uniform(2287185, 2688976, 10**6)", 3),
    "A million epochs in ten years": ("np.linspace(2451545, 2455197, 10**6)", 3),
}


def main() -> None:
    rows = []
    for name, (dates, runs) in CASES.items():
        seconds = [
            [float(in_new_process(RUN.format(dates=dates, call=call)).output) for call in CALLS]
            for _ in range(runs)
        ]
        own, peer = map(min, zip(*seconds, strict=True))
        rows.append([name, f"{own * 1e3:,.1f} ms", f"{peer * 1e3:,.1f} ms", f"{peer / own:.2f}"])
    publish("cold", table(["Moon, from opening", "Built-in file", "jplephem", "Times as fast"], rows))


if __name__ == "__main__":
    main()
