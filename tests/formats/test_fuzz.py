"""A short seeded run of each fuzzer, without sanitizers or feedback: `make fuzz` is the long one."""

from functools import partial
from random import Random

import pytest

from fuzz import shortcuts
from fuzz.mutators import scrambled
from fuzz.quick import Run
from fuzz.targets import Target, strictly, targets

INPUTS = {"c": 400, "ceph": 60, "parquet": 40, "spk": 60, "horizons": 60, "oem": 60, "tables": 40}
INPUTS |= {"gmat": 40, "stk": 60, "sp3": 60}


@pytest.mark.parametrize("name", INPUTS)
def test_a_short_run_finds_nothing(name, c_build, tmp_path):
    target, random = targets(c_build.library, tmp_path)[name], Random(name)
    sound = [seed for seed in target.seeds if target.run(seed)]
    assert len(sound) == len(target.seeds)
    read = 0
    for _ in range(INPUTS[name]):
        data = target.mutate(random.choice(sound), random, partial(scrambled, random=random))
        (tmp_path / "latest").write_bytes(data)
        read += target.run(data) > 0
    assert INPUTS[name] / 10 < read < INPUTS[name], "mutations should reach both values and refusals"


@pytest.mark.parametrize("name", ["parquet", "spk", "horizons", "oem", "tables", "gmat", "stk", "sp3"])
def test_a_parser_gives_the_same_from_remembered_results(name, tmp_path):
    target, random = targets(None, tmp_path)[name], Random(name)
    mutants = [target.mutate(seed, random, partial(scrambled, random=random)) for seed in target.seeds]
    accepted = 0
    for data in [*target.seeds, *mutants]:
        with strictly(), shortcuts.taken():
            counts = target.parse(data), target.parse(data)
        assert counts[0] == counts[1]
        accepted += counts[0] > 0
    assert accepted


def test_the_quick_phase_counts_an_input_once_and_keeps_new_branches_and_findings():
    reached, kept = set(), []

    def parse(data):
        reached.add(len(data))
        return 10 // len(data.strip())

    run = Run(Target(list, None, parse, len, 0), reached, lambda *entry: kept.append(entry))
    with strictly():
        for data in (b"a", b"a", b"b", b"ab", b" ", b"  ", b"refused by its length"):
            run.take(data)
    assert (run.inputs, run.accepted) == (6, 3)
    assert kept == [
        ("corpus", b"a"),
        ("corpus", b"ab"),
        ("findings", b" "),
        ("corpus", b"refused by its length"),
    ]
