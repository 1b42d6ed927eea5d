"""The promises about the package's shape."""

import ast
import subprocess
import sys

import networkx as nx
import pytest

import nsb_gym
from tests.common import ROOT

LAYERS = [
    {"arrays", "checks", "errors", "limits", "locking", "text", "version"},
    {"compiling", "randomness"},
    {"solvers"},
    {"network"},
    {"dynamics"},
    {"wrapped_env"},
    {"bounds", "policies"},
    {"drawing"},
    {"envs", "suite", "wrappers"},
    {"models"},
    {"agents"},
    {"evaluation", "render"},
    {"sweeps", "sb3"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "nsb_gym").rglob("*.py")
}


def names_in(module):
    """Each dotted name that a file imports anywhere, or spells out in a string."""
    package = module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            name, colon, _ = node.value.partition(":")
            yield from {name, f"{package}.{name}" * bool(colon)} & FILES.keys() - {"nsb_gym"}


def imported_by(module):
    """The package's files that it needs, with the `__init__` of each folder that it enters."""
    for name in names_in(module):
        words = name.split(".")
        found = [own for n in range(len(words)) if (own := ".".join(words[: n + 1])) in FILES]
        yield from (own for own in found[:-1] if not f"{module}.".startswith(f"{own}."))
        yield from found[-1:]


def part_of(module):
    return (module + ".__init__").split(".")[1]


def test_imports_run_one_way():
    pairs = {(part_of(one), part_of(other)) for one in FILES for other in imported_by(one)}
    assert [(part, other) for part, other in pairs if LEVEL[other] > LEVEL[part]] == []


def test_no_files_import_each_other_in_a_circle():
    graph = nx.DiGraph((one, other) for one in FILES for other in imported_by(one) if one != other)
    assert graph.has_edge("nsb_gym.policies.catalogue", "nsb_gym.policies.learned")
    assert [files for files in nx.strongly_connected_components(graph) if len(files) > 1] == []


@pytest.mark.parametrize(
    ("libraries", "parts"),
    [
        ({"torch", "stable_baselines3", "sb3_contrib"}, {"models", "sb3"}),
        ({"numba", "llvmlite"}, {"compiling"}),
    ],
)
def test_a_library_stays_in_its_folders(libraries, parts):
    users = {m for m in FILES for name in names_in(m) if name.partition(".")[0] in libraries}
    assert set(map(part_of, users)) == parts


def test_a_default_environment_loads_no_heavy_library():
    code = (
        "import sys, gymnasium; gymnasium.make('nsb_gym:NSB/Throughput-v0');"
        "print(*{'torch', 'matplotlib', 'networkx', 'scipy.optimize', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "\n"


def test_the_exported_names_are_the_documented_ones():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for module in (nsb_gym, nsb_gym.bounds, nsb_gym.wrappers):
        (row,) = (line for line in page.splitlines() if line.startswith(f"| `{module.__name__}` |"))
        assert set(row.split("|")[2].split("`")[1::2]) == set(module.__all__)
