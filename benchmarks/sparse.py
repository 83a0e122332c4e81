"""The command's peak memory on two THnSparse of 10⁶ filled bins.

It needs PyROOT, which writes the files, and Linux.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.manual import markdown

WRITE = """
import sys, ROOT
ROOT.gInterpreter.Declare('''void save(const char *path, int seed) {
   TFile file(path, "RECREATE");
   int bins[6] = {100, 100, 100, 100, 100, 100};
   double low[6] = {}, high[6] = {1, 1, 1, 1, 1, 1}, x[6];
   THnSparseD sparse("sparse", "", 6, bins, low, high);
   sparse.Sumw2();
   TRandom3 random(seed);
   for (int i = 0; i < 1000000; i++) {
      random.RndmArray(6, x);
      sparse.Fill(x, random.Uniform(0.5, 1.5));
   }
   sparse.Write();
}''')
for seed, path in enumerate(sys.argv[1:], 1):
    ROOT.save(path, seed)
"""


def peak(*arguments):
    """The most megabytes that the command holds."""
    command = [sys.executable, "-m", "histagree", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        raise SystemExit(f"{command} failed.")
    return usage.ru_maxrss // 1024


def table():
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{side}.root")) for side in ("new", "reference")]
        subprocess.run([sys.executable, "-c", WRITE, *paths], check=True)
        rows = [
            ["The scan", f"{peak(*paths)} MB"],
            ["`--test chi2`", f"{peak(*paths, '--test=chi2')} MB"],
        ]
    return markdown(rows, ["Test", "Peak memory"])


TABLES = {"memory": table}
