"""The quick phase: parses many inputs, and keeps those that reach a new branch."""

import gc
import hashlib
import mmap
import resource
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

from . import guides, shortcuts
from .build import BUILD, MAX_BYTES, MAX_MEMORY_MB, PLAIN_C_READER, SLOWEST_INPUT, use_sanitized_extensions

if TYPE_CHECKING:
    from .targets import Target

SANITIZED = ("ceph",)  # whose parser is native
# Of the CPU time, for the whole check of inputs that were accepted. One takes as long as 50 parsings.
_CHECKED_SHARE = 0.12
# Parents are of three kinds: those that reached a new branch, the accepted ones among them, and a changing
# sample of other accepted inputs, in which changes that take no new branch can add up. Tuned.
_PARENT_SHARES = (0.7, 0.15, 0.15)
# A parent keeps its turn for so much CPU time, so that a slow one gets fewer mutants, or for so many.
_TURN_SECONDS, _TURN_MUTANTS = 0.01, 64
_SAMPLE_SIZE, _ONE_SAMPLED_IN = 64, 100
_INPUTS_A_ROUND = 1000
_SLOWEST_ROUND = 120  # seconds of CPU


class _Random(Random):
    """Python's own choices are exactly even, which takes a third of the time of a mutation."""

    def choice(self, items: Sequence[Any]) -> Any:
        return items[int(self.random() * len(items))]

    def _randbelow(self, count: int) -> int:
        return int(self.random() * count)


class Run:
    """`reached` is the set to which the reader's branches add their numbers."""

    def __init__(self, target: "Target", reached: set[int], keep: Callable[[str, bytes], None]) -> None:
        self._target, self._reached, self._keep = target, reached, keep
        self._corpus: list[bytes] = []
        self._sound: list[bytes] = []
        self._sample: deque[bytes] = deque(target.seeds, _SAMPLE_SIZE)
        self._seen: set[int] = set()
        self._began, self._checking_seconds = time.process_time(), 0.0
        self.findings: set[tuple] = set()
        self.inputs = self.accepted = self.checked = 0

    def mutants(self) -> Iterator[bytes]:
        """Without end."""
        from .mutators import scrambled

        random = _Random()
        scramble = partial(scrambled, random=random)
        while True:
            (pool,) = random.choices((self._corpus, self._sound, self._sample), _PARENT_SHARES)
            parent, stop = random.choice(pool), time.process_time() + _TURN_SECONDS
            for _ in range(_TURN_MUTANTS):
                data = self._target.mutate(parent, random, scramble)[:MAX_BYTES]
                while random.random() < self._target.repeats:
                    data = self._target.mutate(data, random, scramble)[:MAX_BYTES]
                yield data
                if time.process_time() > stop:
                    break

    def _read(self, data: bytes, is_checked: bool) -> bool:
        is_sound = bool(self._target.parse(data))
        self.accepted += is_sound
        if is_sound or is_checked:
            now = time.process_time()
            if is_checked or self._checking_seconds < _CHECKED_SHARE * (now - self._began):
                self.checked += 1
                with shortcuts.taken(False):
                    is_sound |= bool(self._target.check(data))
                self._checking_seconds += 0 if is_checked else time.process_time() - now
        return is_sound

    def take(self, data: bytes, *, is_checked: bool = False, is_seed: bool = False) -> None:
        """An input is read and counted once. The first finding of each kind is kept, and the run goes on."""
        if hash(data) in self._seen:
            return
        self._seen.add(hash(data))
        self.inputs += 1
        branches = len(self._reached)
        signal.setitimer(signal.ITIMER_PROF, SLOWEST_INPUT)
        try:
            is_sound = self._read(data, is_checked)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            if (kind := (type(error), place.filename, place.lineno)) not in self.findings:
                self.findings.add(kind)
                traceback.print_exc()
                self._keep("findings", data)
            return
        if is_seed or len(self._reached) > branches:
            self._corpus.append(data)
            self._sound += [data] * is_sound
            if not is_seed:
                self._keep("corpus", data)
        elif is_sound and self.accepted % _ONE_SAMPLED_IN == 0:
            self._sample.append(data)


def _traced_branches(name: str) -> set[int]:
    """Atheris's probes, but into a set: its own counters and comparisons take longer than the reader."""
    import atheris
    from atheris.import_hook import HookManager

    reached: set[int] = set()
    atheris._trace_branch = reached.add
    others = guides.other_modules(name)
    with HookManager({"compact_ephem"}, others, enable_loader_override=False, trace_dataflow=False):
        guides.import_guides(name)
    return reached


def _keep(name: str, folder: str, data: bytes) -> None:
    digest = hashlib.sha1(data).hexdigest()
    path = BUILD / "corpus" / name / digest if folder == "corpus" else BUILD / folder / f"{name}-{digest}"
    path.write_bytes(data)
    if folder == "findings":
        print(f"finding: {path}\n", flush=True)


def main(name: str, inputs: int, seconds: int) -> int:
    if name in SANITIZED:
        use_sanitized_extensions()
    else:  # AddressSanitizer reserves far more than any such limit
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_MB << 20,) * 2)
    reached, stop = _traced_branches(name), time.process_time() + seconds
    ended = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: ended.set())  # which is no finding, and leaves the counts right
    from tests.formats.c_reader import load

    from .targets import strictly, targets

    folder = Path(tempfile.mkdtemp())
    target = targets(load(PLAIN_C_READER) if name == "ceph" else None, folder)[name]
    for seed in target.seeds:
        _keep(name, "corpus", seed)
    run = Run(target, reached, partial(_keep, name))
    # A crash leaves its input here, after four bytes of length.
    with (BUILD / f"{name}.latest").open("w+b") as file:
        file.truncate(4 + MAX_BYTES)
        latest = mmap.mmap(file.fileno(), 0)

    def take(batch: Iterable[bytes], **options: bool) -> None:
        # This signal ends the process, as it has to if native code never returns.
        signal.setitimer(signal.ITIMER_VIRTUAL, _SLOWEST_ROUND)
        for data in batch:
            latest[: 4 + len(data)] = len(data).to_bytes(4, "little") + data
            run.take(data, **options)
        print(f"inputs: {run.inputs} accepted: {run.accepted} checked: {run.checked}", flush=True)

    with strictly(), shortcuts.taken():
        take(target.seeds, is_checked=True, is_seed=True)
        take((path.read_bytes() for path in (BUILD / "corpus" / name).iterdir()), is_seed=True)
        for seed in target.seeds:
            # Under the sanitizers, to check all of a sweep would take minutes.
            take(target.sweep(seed), is_checked=name not in SANITIZED)
        gc.freeze()
        gc.set_threshold(10_000)
        mutants = run.mutants()
        while run.inputs < inputs and time.process_time() < stop and not ended.is_set():
            take(islice(mutants, min(_INPUTS_A_ROUND, inputs - run.inputs)))
        signal.setitimer(signal.ITIMER_PROF, 0)
    return bool(run.findings)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
