"""Remake answers.json from a live ROOT: ``python -m tests.root.make_answers``."""

import json
from pathlib import Path

from tests.root import pairs

ANSWERS = Path(__file__).with_name("answers.json")
CASES = {"chi2": 110, "ks": 60, "ad": 40}


def counts(sumw, sumw2=None, span=None):
    return {
        "sumw": [0.0, *sumw, 0.0],
        "sumw2": sumw2 and [0.0, *sumw2, 0.0],
        "totals": [0, 0],
        "ranges": [span],
    }


TOYS = [
    [counts([10, 20, 30]), counts([12, 25, 20])],
    [counts([18, 14]), counts([12, 20])],
    [counts([1, 2, 3, 4]), counts([2, 5, 2, 1])],
    [counts([10, 20, 30], [20, 50, 70]), counts([12, 25, 20], [3, 6, 9])],
    [counts([1, 2, 3], [0, 0, 0]), counts([4, 9, 4])],
    [counts([4, 9, 4]), counts([1, 2, 3], [0, 0, 0])],
    [counts([10, 20, 30, 4]), counts([12, 25, 30, -2], [12, 25, 30, 4])],
    [counts([10, 20, 30, 9], span=[2, 3]), counts([14, 27, 22, 11])],
]


def main():
    import ROOT

    ROOT.TH1.AddDirectory(False)
    cases = [pairs.random_case(test, seed, 9) for test, n in CASES.items() for seed in range(n)]
    cases += [{"test": "ks", "option": "X=100000", "pair": pair} for pair in TOYS]
    lines = []
    for case in cases:
        test, option, pair = case["test"], case["option"], case["pair"]
        if not pairs.fatal(pairs.ours(test, *map(pairs.as_binned, pair), option)):
            answer = pairs.theirs(ROOT, test, *(pairs.as_root(ROOT, h) for h in pair), option)
            # As text, because strict JSON has no NaN.
            case["answer"] = answer and [repr(number) for number in answer]
            lines.append(json.dumps(case, separators=(",", ":")))
    head = f'{{"root": "{ROOT.gROOT.GetVersion()}", "cases": [\n'
    ANSWERS.write_text(head + ",\n".join(lines) + "\n]}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
