"""The three series papers' results beside ours: the table of docs/series.md. It runs the examples."""

import resource
import sys

from examples import chaotic_pendulum, de422_elements, pendulum, titan_template

from .measure import publish, table

HEADER = ("Result", "Paper", "Measured")
PLANETS = ("mercury", "venus", "emb", "mars")


def pendulum_rows():
    t, z = pendulum.solve()
    papers = pendulum.papers_fit(t, z)

    def summary(series):
        errors = pendulum.errors_between_samples(series, t, z)[1]
        return f"{pendulum.rms(errors):.1e}, {len(series)} terms"

    table_2 = pendulum.table_2_errors(papers).max()
    _, moduli, arguments = pendulum.table_3_errors(papers).max(axis=0)
    return [
        ["Damped pendulum: our largest difference from Table 2", "", f"{table_2:.1e}"],
        ["From Table 3: of modulus; of argument", "", f"{moduli:.1e}; {arguments:.1e}"],
        [
            "Relative rms, on the printed frequency",
            "under 1e-05, 37 terms",
            summary(pendulum.printed_fit(t, z)),
        ],
        ["The same, on the frequency as measured", "under 1e-05, 37 terms", summary(papers)],
        ["The same, on the refined frequency", "", summary(pendulum.fit(t, z, terms=100))],
    ]


def chaotic_rows():
    t, z = chaotic_pendulum.solve()
    worst = chaotic_pendulum.errors_in_span(chaotic_pendulum.fit(t, z), t, z)[1].max()
    name = "Chaotic pendulum, 100 terms; ours are reweighted, and the paper's are not"
    return [[name, "typically under 1e-04 I₀", f"at most {worst:.1e} I₀"]]


def peak_gigabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def simon_rows(results):
    """The paper's model, in both columns of its Table 2."""
    rows = []
    for name, result in results.items():
        case = de422_elements.CASES[name]
        rows += [
            [
                f"{case.title}, {case.terms} terms, −3000 to 3000",
                f"{case.paper:g}″",
                f"{result['worst']:.2g}″",
            ],
            ["The same series, 1890 to 2000", f"{case.paper_recent:g}″", f"{result['recent']:.2g}″"],
        ]
    return rows


def free_rows(results, gigabytes):
    def row(name, result):
        case = de422_elements.CASES[name]
        measured = f"{result['worst']:.2g}{case.unit}, in {result['seconds']:.0f} s"
        return [f"{case.title}, {case.terms} terms", f"{case.paper:g}{case.unit}", measured]

    return [
        *(row(*entry) for entry in results.items()),
        ["Peak memory of those nine", "", f"{gigabytes:.1f} GB"],
    ]


def assemble(drifting, simon, free, template):
    sections = {
        "Fu & Laskar": drifting,
        "Kudryavtsev, on Simon's arguments as in the paper": simon,
        "Kudryavtsev, −3000 to 3000, with a freer model than the paper's": free,
        "Xi & Vienne": template,
    }
    return table(HEADER, [row for name, rows in sections.items() for row in ([f"**{name}**", "", ""], *rows)])


def main():
    # First, so that the process's peak memory is theirs.
    results = {name: de422_elements.measure(name) for name in de422_elements.CASES}
    free = free_rows(results, peak_gigabytes())
    de422_elements.plot(results)
    simon = simon_rows({name: de422_elements.measure(name, simon=True) for name in PLANETS})
    publish("papers", assemble(pendulum_rows() + chaotic_rows(), simon, free, titan_template.main()))


if __name__ == "__main__":
    main()
