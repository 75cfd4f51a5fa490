"""The three series papers' results beside ours: the table of docs/series.md. It runs the examples."""

import resource
import sys

from examples import chaotic_pendulum, de422_elements, pendulum, titan_template

from .measure import publish, table

HEADER = ("Result", "Paper", "Measured")
WITH_SIMON = "i"  # the quickest


def pendulum_rows():
    t, z = pendulum.solve()
    papers = pendulum.papers_fit(t, z)

    def summary(series):
        errors = pendulum.errors_between_samples(series, t, z)[1]
        return f"{pendulum.rms(errors):.1e}, {len(series)} terms"

    table_2 = pendulum.table_2_errors(papers).max()
    _, moduli, arguments = pendulum.table_3_errors(papers).max(axis=0)
    return [
        ["Damped pendulum, Table 2, largest difference", "7 digits", f"{table_2:.1e}"],
        ["Table 3, largest difference of modulus; of argument", "", f"{moduli:.1e}; {arguments:.1e}"],
        ["Relative rms, on the printed frequency", "1e-05, 37 terms", summary(pendulum.printed_fit(t, z))],
        ["The same, on the frequency as measured", "1e-05, 37 terms", summary(papers)],
        ["The same, on the refined frequency", "", summary(pendulum.fit(t, z, terms=100))],
    ]


def chaotic_rows():
    t, z = chaotic_pendulum.solve()
    worst = chaotic_pendulum.errors_in_span(chaotic_pendulum.fit(t, z), t, z)[1].max()
    return [["Chaotic pendulum, 100 terms", "typically under 1e-04 I₀", f"at most {worst:.1e} I₀"]]


def peak_gigabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def de422_rows(free, gigabytes, simon):
    def row(name, result, remark=""):
        case = de422_elements.CASES[name]
        measured = f"{result['worst']:.2g}{case.unit}, in {result['seconds']:.0f} s"
        return [f"{case.title}, {case.terms} terms{remark}", f"{case.paper:g}{case.unit}", measured]

    return [
        *(row(name, result) for name, result in free.items()),
        ["Peak memory of those nine", "", f"{gigabytes:.1f} GB"],
        row(WITH_SIMON, simon, ", on Simon's arguments"),
    ]


def assemble(drifting, poisson, template):
    sections = {"Fu & Laskar": drifting, "Kudryavtsev": poisson, "Xi & Vienne": template}
    return table(HEADER, [row for name, rows in sections.items() for row in ([f"**{name}**", "", ""], *rows)])


def main():
    # First, so that the process's peak memory is theirs.
    free = {name: de422_elements.measure(name) for name in de422_elements.CASES}
    poisson = de422_rows(free, peak_gigabytes(), de422_elements.measure(WITH_SIMON, arguments="simon"))
    de422_elements.plot(free)
    drifting = pendulum_rows() + chaotic_rows()
    publish("papers", assemble(drifting, poisson, titan_template.main()))


if __name__ == "__main__":
    main()
