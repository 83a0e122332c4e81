"""Every example in the README and the manual runs, in order, in a folder with the fixtures."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ (histagree .*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
PAGES = {
    str(page.relative_to(TOP)): blocks
    for page in [TOP / "README.md", *sorted(TOP.glob("docs/**/*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_doctest(text, names, page):
    # The blank lines inside a summary don't end it.
    text = re.sub(r"\n\n(?=(?!>>>)\S)", "\n<BLANKLINE>\n", text)
    parsed = doctest.DocTestParser().get_doctest(text, names, page, page, 0)
    outcome = doctest.DocTestRunner(optionflags=FLAGS).run(parsed, clear_globs=False)
    names.update(parsed.globs)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def run_commands(text):
    for command, shown in COMMAND.findall(text.replace("\\\n", "")):
        words = [sys.executable, "-m", *shlex.split(command, comments=True)]
        done = subprocess.run(words, capture_output=True, encoding="utf-8", check=False)
        assert done.returncode in (0, 1), done.stderr
        assert "Traceback" not in done.stderr
        if shown.strip():
            assert doctest.OutputChecker().check_output(shown, done.stdout, FLAGS), done.stdout


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page(page, fixtures, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    shutil.copytree(fixtures, tmp_path / "fixtures")
    monkeypatch.chdir(tmp_path)
    names = {}
    with plt.rc_context():
        for language, text in PAGES[page]:
            if language == "python":
                exec(compile(text, page, "exec"), names)
            elif language == "pycon":
                run_doctest(text, names, page)
            else:
                run_commands(text)
    plt.close("all")
