"""Imports go one way, and each option and each input check stands in one place."""

import ast
import os
import shutil
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from scenes import QUIET, XY

import vip_amat as va

ROOT = Path(va.__file__).parent
PUBLIC = {"psfsub", "invprob", "metrics", "fm", "objects", "datasets"}
#: Each row may import only from those after it. Public folders may use each other's public names.
LAYERS = (
    {"_cli"},
    PUBLIC,
    {"_campaign", "_survey", "_evaluation", "_dropins", "_simulation"},
    {"_backends"},
    {"_paper"},
    {"_pipeline"},
    {"_results"},
    {"_formats"},
    {"_figures"},
    {"_readers"},
    {"_inputs"},
    {"_discs"},
    {"_search"},
    {"_scene"},
    {"_psf"},
    {"_speckles"},
    {"_statistics"},
    {"_sky"},
    {"_run"},
    {"_kernels"},
    {"_options", "_checks", "_version"},
)
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports(root):
    """Return the package's modules that each of its modules imports, inside functions too."""
    files = {file.relative_to(root).with_suffix("").parts: file for file in root.glob("*/*.py")}
    graph = {}
    for module, file in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = (*("vip_amat", module[0])[: 3 - node.level],) if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                paths = [(*base, alias.name) for alias in node.names]
            elif isinstance(node, ast.Import):
                paths = [tuple(alias.name.split(".")) for alias in node.names]
            else:
                continue
            for path in (path[1:3] for path in paths if path[0] == "vip_amat"):
                graph[module].add(path if path in files else (path[0], "__init__"))
    return graph


def faults(root):
    graph, found = imports(root), []
    for (folder, name), targets in graph.items():
        for other, file in (target for target in targets if target[0] != folder):
            if other in PUBLIC and file != "__init__":
                found.append(f"{folder}.{name} imports the private {other}.{file}")
            elif DEPTH[other] <= DEPTH[folder] and not {folder, other} <= PUBLIC:
                found.append(f"{folder}.{name} imports upwards from {other}")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append(f"a circle: {error.args[1]}")
    return found


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT, tmp_path / "vip_amat", ignore=ignored)


def test_imports_go_one_way():
    assert faults(ROOT) == []
    for file in ROOT.glob("*/*.py"):
        is_above = DEPTH[file.parent.name] < DEPTH["_backends"]
        if not is_above and file.parent.name not in ("_readers", "_inputs", "_psf", "_formats"):
            assert "vip_hci" not in file.read_text("utf-8"), file


@pytest.mark.parametrize(
    ("file", "line", "fault"),
    [
        ("_sky/geometry.py", "def later():\n    from .rows import Rows", "a circle"),
        ("_run/threads.py", "from . import scheduler", "a circle"),
        ("metrics/_detect.py", "from ..fm._fit import fit_companion", "the private fm._fit"),
        ("metrics/_detect.py", "from ..fm import _fit", "the private fm._fit"),
        ("_speckles/model.py", "from .._paper import lowrank", "upwards from _paper"),
        ("_sky/mode.py", "import vip_amat._psf.core", "upwards from _psf"),
    ],
)
def test_a_wrong_import_is_seen(copy, file, line, fault):
    with (copy / file).open("a") as stream:
        stream.write(f"\n{line}\n")
    assert any(fault in each for each in faults(copy))


def numbers(tree):
    found = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [value for value in found if type(value) in (int, float)]


def test_the_search_and_the_scene_have_few_constants_and_each_says_why():
    count = 0
    for file in [*ROOT.glob("_search/*.py"), *ROOT.glob("_scene/*.py")]:
        text = file.read_text("utf-8")
        for node in ast.parse(text).body:
            is_constant = isinstance(node, ast.Assign) and not any(
                isinstance(part, ast.Name) for part in ast.walk(node.value)
            )
            if is_constant:
                count += len(numbers(node))
                assert text.splitlines()[node.lineno - 2].startswith("#:"), file
            else:  # formulas have whole numbers, and guards against dividing by 0
                assert all(n == int(n) or n < 1e-8 for n in numbers(node)), (file, node.lineno)
    assert count <= 35


NEW_OPTION = """
import sys, vip_amat as va
from vip_amat._cli.main import main
open("targets.csv", "w").write(f"name,cube,angles,psf,margin\\nA,{','.join(sys.argv[1::2])},4\\n")
main(["survey", "targets.csv", "--out", "survey", "--quiet"])
main(["detect", *sys.argv[1:], "--margin", "3", "--out", "one", "--quiet"])
found = va.detect(*va.load_sequence(*sys.argv[1::2]).inputs, margin=2, verbose=False)
print(*(each.options["margin"] for each in (found, *map(va.load_detection, ["one", "survey/A"]))))
"""


def test_one_new_line_gives_an_argument_a_flag_and_a_column(copy, files):
    source, heading = copy / "_options/searching.py", "class DetectOptions(MeasuringOptions):\n"
    line = '    margin: float = flag(1.0, kinds.POSITIVE, "a new option")\n'
    source.write_text(source.read_text().replace(heading, heading + line))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(copy.parent / "cache")}
    command = [sys.executable, "-c", NEW_OPTION, *files]
    said = subprocess.check_output(command, cwd=copy.parent, env=environment, text=True)
    assert said.splitlines()[-1] == "2.0 3.0 4.0"


def test_a_misspelt_option_is_refused_in_the_functions_name(small):
    with pytest.raises(TypeError, match=r"detect\(\) got an unexpected keyword argument 'alarms'"):
        va.detect(*small.inputs, alarms=1)


def drop_in(function, ncomp):
    return lambda cube, angles, psfn, fwhm: function(
        cube, angles, psfn=psfn, fwhm=fwhm, ncomp=ncomp, **QUIET
    )


SOFT_ENTRIES = {
    "detect": lambda *inputs: va.detect(*inputs, **QUIET),
    "fit_companion": lambda *inputs: va.fit_companion(*inputs, XY, **QUIET),
    "amat_maps": lambda *inputs: va.amat_maps(*inputs, **QUIET),
    "amat_trajectory": lambda *inputs: va.amat_trajectory(*inputs, XY, **QUIET),
    "soft drop-in": drop_in(va.amat_annular, "soft"),
}
ENTRIES = SOFT_ENTRIES | {
    "hard drop-in": drop_in(va.amat_annular, 2),
    "l1lra": drop_in(va.l1lra, 2),
    "flux_scale": lambda *inputs: va.flux_scale(*inputs, [9], nproc=1),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_entry_point_warns_of_the_centre(empty, entry):
    with pytest.warns(UserWarning, match="off centre"):
        ENTRIES[entry](np.roll(empty.cube, 2, axis=2), *empty.inputs[1:])


@pytest.mark.parametrize("entry", SOFT_ENTRIES)
def test_every_soft_entry_point_warns_of_the_sign(small, entry):
    with pytest.warns(UserWarning, match="sign of the angles"):
        SOFT_ENTRIES[entry](small.cube, -small.angle_list, small.psfn, small.fwhm)


def test_every_benchmark_can_be_imported():
    folder = Path(__file__).parents[1] / "benchmarks"
    names = ", ".join(file.stem for file in folder.glob("*.py"))
    done = subprocess.run(
        [sys.executable, "-c", f"import {names}"], cwd=folder, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
