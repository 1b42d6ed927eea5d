"""Compiled code is used again exactly when compiling anew would give the same."""

import gc
import importlib
import logging
import os
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.extending import is_jitted

from nsb_gym.compiling import cache, entry, kernel, plain, routine, store
from nsb_gym.compiling.recipes import KERNELS, compiled_kernels, digest, forget_kernels
from tests.common import ROOT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "nsb_gym"


def define(source, **names):
    """The function `weight`, as a notebook's cell would define it."""
    names |= {"__name__": "__main__", "numba": numba, "np": np, "kernel": kernel}
    exec(source, names)
    return kernel(names["weight"])


def calling(weight):
    @entry
    def call(x):
        return weight(x)

    return call


def module(**names):
    made = types.ModuleType("settings")
    vars(made).update(names)
    return made


# Each gives `weight(1) == V`.
WAYS = {
    "constant": "weight = lambda x: x * {0}",
    "global": "A = {0}\nweight = lambda x: x * A",
    "closure": "weight = (lambda a: lambda x: x * a)({0})",
    "default": "def weight(x, a={0}): return x * a",
    "array": "A = np.zeros(2000); A[1000] = {0}\nweight = lambda x: A[1000 * x]",
    "module": "settings.inner.A = {0}\nweight = lambda x: x * settings.inner.A",
    "inner function": "A = {0}\ndef weight(x):\n def f(): return A\n return f()",
    "kernel": "A = {0}\nf = kernel(lambda: A)\nweight = lambda x: f()",
    "njit": "A = {0}\nf = numba.njit(lambda: A)\nweight = lambda x: f()",
}


@pytest.mark.parametrize("way", WAYS)
def test_each_value_gets_its_own_code_and_is_compiled_once(way, caplog):
    caplog.set_level(logging.INFO, "nsb_gym")
    for value in (2, 3, 2, 3):
        weight = define(WAYS[way].format(value), settings=module(inner=module()))
        assert calling(weight)(1) == value
    assert caplog.messages == ["compiling call"] * 2


def test_a_global_that_changes_after_its_kernel_was_compiled():
    weight = define(WAYS["kernel"].format(2))
    assert calling(weight)(1) == 2
    weight.__globals__["A"] = 3
    assert calling(weight)(1) == 3


def test_an_njit_function_that_holds_an_old_value_is_not_stored(folder):
    weight = define(WAYS["njit"].format(2))
    weight.__globals__["f"]()
    weight.__globals__["A"] = 3
    calling(weight)(1)
    assert not list(folder.iterdir())


def test_what_cannot_be_read_runs_and_is_not_stored(folder):
    source = "def f(): pass\nnumba.extending.overload(f)(lambda: lambda: 5)\nweight = lambda x: f()"
    weight = define(source)
    assert digest(weight) is None
    assert calling(weight)(1) == 5
    assert not list(folder.glob("*"))


def test_fields_that_swap_places():
    def pair(*fields):
        return numba.typeof(NamedTuple("Pair", [(name, int) for name in fields])(1, 2))

    assert digest(pair("a", "b")) == digest(pair("a", "b")) != digest(pair("b", "a"))


def test_values_that_are_equal_but_compile_differently():
    values = [0, 0.0, -0.0, False, np.int32(0), np.int64(0), np.zeros((), int), (0,), "0", None]
    assert len({digest(value) for value in values} - {None}) == len(values)


def test_a_kernel_can_print_when_compiled_and_when_loaded(capsys):
    for _ in range(2):
        assert calling(define("def weight(x):\n print('x is', x)\n return x"))(4) == 4
        assert capsys.readouterr().out == "x is 4\n"


def test_a_routine_is_compiled_once_for_all_callers_and_again_if_it_is_lost(
    folder, caplog, monkeypatch
):
    monkeypatch.setattr(cache, "_routines", {})

    def run(source):
        @routine
        def shared(x):
            return 7 * x

        return calling(define(source, shared=shared))(1)

    caplog.set_level(logging.INFO, "nsb_gym")
    assert run("weight = lambda x: shared(x) + 1") == 8
    cache._routines.clear()
    assert run("weight = lambda x: shared(x) + 2") == 9
    assert caplog.messages == ["compiling call", "compiling shared", "compiling call"]
    cache._routines.clear()
    next(folder.glob("routine_*")).unlink()
    assert run("weight = lambda x: shared(x) + 1") == 8
    assert caplog.messages[3:] == ["compiling call", "compiling shared"]


def test_the_files_unused_for_longest_make_room(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 3500)
    for age, name in enumerate("abc"):
        store.write(name, bytes(1000))
        os.utime(folder / f"{name}.kernel", (age, age))
    assert store.read("a") == bytes(1000)
    store.write("d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d"]


def test_a_folder_that_denies_writes_is_tried_once(folder, tmp_path, monkeypatch):
    """As on Windows, where `os.access` says that it can be written to."""
    tries, real = [], os.open

    def denying(path, *arguments, **keywords):
        if str(path).startswith(str(folder)):
            tries.append(path)
            raise PermissionError(13, "Access is denied")
        return real(path, *arguments, **keywords)

    monkeypatch.setattr(os, "open", denying)
    assert store.folder() != folder
    assert len(tries) == 1


def test_code_that_calls_a_recursive_function_is_not_stored(folder):
    source = "f = numba.njit(lambda n: 1 if n < 2 else 1 + f(n / 2))\nweight = lambda x: f(x)"
    assert calling(define(source))(8) == 4
    assert not list(folder.glob("*"))


def test_plain_numba_caches_each_signature_and_follows_an_entry_that_is_called(caplog, folder):
    def outer(factor):
        inner = plain.make_entry(lambda x: x * factor, {})
        return plain.make_entry(lambda x: inner(x) + 1, {})

    caplog.set_level(logging.INFO, "nsb_gym")
    assert [outer(factor)(x) for factor in (2, 3, 2) for x in (1, 0.5)] == [3, 2, 4, 2.5, 3, 2]
    assert len(caplog.messages) == 4
    assert [path.suffix for path in folder.parent.rglob("*") if path != folder] == [".kernel"] * 4


def test_a_routine_is_still_callable_after_outdated_kernels_are_dropped():
    @routine
    def doubled(value):
        return 2 * value

    def caller(added):
        return entry(lambda value: doubled(value) + added)

    assert caller(1)(1) == 3
    earlier = compiled_kernels[doubled]
    forget_kernels()
    assert caller(2)(1) == 4
    del earlier
    gc.collect()
    assert caller(3)(1) == 5


def calls_python(function):
    """Whether this was made for a rule, of some other test, that the interpreter runs."""
    held = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    return function.__name__ == "call_python" or any(map(calls_python, filter(callable, held)))


def test_all_the_compiled_code_of_the_package_can_be_stored():
    """What cannot still runs, but is compiled anew in every process."""
    compiled = []
    for path in (ROOT / "nsb_gym").rglob("*.py"):
        if "from nsb_gym.compiling import" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            compiled += filter(is_jitted, vars(importlib.import_module(name)).values())
    compiled += [function for function in KERNELS if function.__module__.startswith("nsb_gym.")]
    assert len(compiled) > 100
    assert [
        function for function in compiled if digest(function) is None and not calls_python(function)
    ] == []
