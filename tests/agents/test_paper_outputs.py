import re
import shutil
import subprocess

import pytest

from agents.comparison import compare
from agents.evaluation.latex import escaped
from agents.studies import study
from pass_env.pictures.plotting import Styles, stragglers

AWKWARD = "[a]_b & 50% #1 $x^2$ \\input{x} ~Γλé中 <|>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    compare({AWKWARD: "hold", "search": "search", "fixed": "fixed"}, out / "compare", {"episode_frames": 3}, episodes=2)
    figure = {
        "name": "area",
        "field": "area_m",
        "values": list(range(20, 60, 5)),
        "policies": ["hold", {"policy": "search", "label": AWKWARD}],
    }
    study({"figure": [figure]}, out / "study", {"episode_frames": 1}, episodes=2)
    return out


pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def test_pdfs_are_vectors_a_column_wide(folder):
    paths = list(folder.glob("*/*.pdf"))
    assert len(paths) == 6
    for data in (path.read_bytes() for path in paths):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", data) and b"/Type3" not in data and b"/Subtype /Image" not in data


def test_a_comparison_says_what_movement_gives(tmp_path):
    result = compare(["hold", "fixed", "search"], tmp_path, {"episode_frames": 3}, episodes=1)
    assert f"movement gives {result.summary['policies']['fixed']['difference_db']:.2f};" in str(result)


def test_names_stay_text():
    assert escaped("a_b & 5% \\x{Γ}é") == r"a\_b \& 5\% \textbackslash{}x\{$\Gamma$\}\'{e}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_everything_fits_a_two_column_document(folder):
    parts = [rf"\noindent\input{{{path}}}" for path in ("compare/table.tex", "study/area.tex")]
    parts += [
        rf"\noindent\includegraphics[width=\columnwidth]{{{p.relative_to(folder)}}}" for p in folder.glob("*/*.pdf")
    ]
    preamble = r"\documentclass[twocolumn]{article}\usepackage{graphicx}\setlength{\textwidth}{7.16in}\begin{document}"
    (folder / "paper.tex").write_text("\n\n".join([preamble, *parts, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0 and b"Overfull \\hbox" not in done.stdout, done.stdout.decode(errors="replace")


def test_styles_are_stable_and_differ_without_colour():
    names = ["mine", "hold", *map(str, range(20)), "search"]
    styles = Styles(names)
    assert styles["search"] == Styles(["search"])["search"]
    assert len({(styles[name]["marker"], styles[name]["linestyle"]) for name in names}) == len(names)


def test_only_policies_far_behind_get_their_own_axes():
    levels = {"search": 23.9, "ppo": 24.3, "fixed": 28, "hold": 39.5, "random": 39.6}
    assert stragglers({name: (level, level) for name, level in levels.items()}) == {"hold", "random"}
    assert stragglers({"a": (1, 1), "b": (2, 2), "c": (2.5, 2.5)}) == set()
