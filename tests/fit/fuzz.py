"""Alter a card and a workspace of our own at random: ``python fuzz.py SEED COUNT``.

Each must give a fit or an `InputError`, within a cap on time and on memory.
"""

import json
import random
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import histagree as ha

TOP = Path(__file__).parents[2]
sys.path.insert(0, str(TOP))

from benchmarks.fit.models import every_modifier  # noqa: E402

SECONDS, BYTES = 10, 2 << 30
MORE = """\
side gmN 64 - - 2 - - -
wide lnU - 1.5 - - - -
some shape? 1.1 - - 1.2 - -
w_norm param 1 0.5
theory group = topPt xsec_vv
"""
NUMBERS = [
    "0",
    "-1",
    "1",
    "2",
    "0.5",
    "1e-30",
    "1e29",
    "1e999",
    "nan",
    "9" * 5000,
    "0/0",
    "1e-9/1e9",
]
WORDS = [
    "-",
    "*",
    "[",
    "[0,0]",
    "[1,1]",
    "$MASS",
    "$",
    "FAKE",
    "#",
    "\0",
    "é",
    "*" * 3000,
    "/",
    "..",
]
VALUES = [None, True, 0, -1, 1e-30, 1e29, 1e300, 10**400, "", "mu", "lumi", [], {}, [0], [[0, 0]]]


def altered_card(text, rng):
    lines = [line.split() for line in text.splitlines()]
    own = [word for line in lines for word in line]
    for _ in range(rng.randint(1, 2)):
        line, action = rng.choice(lines), rng.random()
        place = rng.randrange(len(line) + 1)
        if action < 0.1:
            lines.remove(line)
        elif action < 0.2:
            lines.insert(rng.randrange(len(lines)), list(line))
        elif action < 0.3:
            del line[place:]
        else:
            line[place : place + (action < 0.9)] = [rng.choice(rng.choice([NUMBERS, WORDS, own]))]
    return "\n".join(map(" ".join, lines))


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def altered_workspace(text, rng):
    spec = json.loads(text)
    for _ in range(rng.randint(1, 2)):
        (node, key), (other, its) = rng.choices(list(places(spec)), k=2)
        if (action := rng.random()) < 0.2:
            del node[key]
        else:
            node[key] = json.loads(json.dumps(other[its] if action < 0.4 else rng.choice(VALUES)))
    return json.dumps(spec)


def main(seed, count):
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", ha.HistagreeWarning)
    card = (TOP / "fixtures/cards/two_regions.txt").read_text(encoding="utf-8") + MORE
    card = card.replace("../", f"{TOP}/fixtures/").replace("kmax 5", "kmax *")
    kinds = [
        ("cards", card, altered_card, ha.Analysis.from_datacard),
        ("workspaces", json.dumps(every_modifier()), altered_workspace, ha.Analysis.from_workspace),
    ]
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "altered")
        for index in range(count):
            kind, text, alter, read = kinds[index % 3 == 2]
            path.write_text(alter(text, random.Random(f"{seed} {index}")), encoding="utf-8")
            signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)  # Its signal ends the process.
            try:
                analysis = read(path)
                fit = analysis.fit()
                json.dumps(fit.to_dict(), allow_nan=False), repr(fit), repr(analysis)
                outcomes[f"{kind} {'fitted' if fit.converged else 'failed'}"] += 1
            except ha.InputError:
                outcomes[f"{kind} refused"] += 1
            except Exception as error:
                error.add_note(f"Case {index}:\n{path.read_text(encoding='utf-8')[:3000]}")
                raise
    print(dict(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
