"""Read truncated and altered copies of the fixtures: python fuzz.py SEED COPIES

Anything but a result or an InputError ends the process, as does passing a cap on memory or time.
"""

import faulthandler
import random
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from histagree.errors import InputError
from histagree.io.root import file
from histagree.io.root.file import RootFile

MEMORY, SECONDS = 2 << 30, 30
WORDS = [0, 1, 2, 255, 0x3FFFFFFF, 0x40000000, 0x7FFFFFFF, 0x7FF00000, 0x80000000, 0xFFFFFFFF]


def altered(data, rng):
    data = bytearray(data)
    if rng.random() < 0.1:
        return bytes(data[: rng.randrange(len(data))])
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(min(len(data), rng.choice([300, len(data), len(data), len(data)])))
        other = rng.randrange(len(data))
        new = rng.choice([rng.randbytes(1), rng.choice(WORDS).to_bytes(4), data[other : other + 4]])
        data[at : at + len(new)] = new[: len(data) - at]
    return bytes(data)


def read_some(path, rng, outcomes):
    try:
        with RootFile(path) as opened:
            for name in rng.sample(list(opened.objects), min(len(opened.objects), 6)):
                try:
                    opened.read_text(name)
                    opened.read_matrix(name)
                    opened.read_parts(name)
                    outcomes["read"] += 1
                except InputError as error:
                    if isinstance(error.__cause__, MemoryError):
                        raise
                    outcomes["refused"] += 1
    except InputError as error:
        if isinstance(error.__cause__, MemoryError):
            raise
        outcomes["files refused"] += 1


def main(seed, copies):
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("error")
    originals = sorted(Path(__file__).parents[3].glob("fixtures/*.root"))
    decompress, outcomes = file.decompress, Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy.root")
        for number in range(copies):
            rng = random.Random(f"{seed} {number}")
            data = rng.choice(originals).read_bytes()
            if number % 2:
                data, file.decompress = altered(data, rng), decompress
            else:  # A checksum stops nearly every change to compressed bytes, so change them after.
                file.decompress = lambda *a, rng=rng, **k: altered(decompress(*a, **k), rng)
            path.write_bytes(data)
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                read_some(path, rng, outcomes)
            except Exception as error:
                error.add_note(f"Seed {seed}, copy {number}")
                raise
    print(dict(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
