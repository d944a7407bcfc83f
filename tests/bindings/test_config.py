"""`commsched config` in unusual environments, and the files that it makes for CMake."""

import os
import pwd
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import find_libpython
import pytest
from launching import COMMSCHED, output_of, run

from commsched import __version__
from commsched.cli import main

VERSIONS = {
    f"{__version__} EXACT": True,
    "0.3.0 EXACT": False,
    "0.1": True,
    "99": False,
    "0.1...0.2": False,
    "98...99": False,
    "0.1...<99": True,
    f"0.1...{__version__}": True,
    f"0.1...<{__version__}": False,
    "": True,
}
EXPORTING = """
find_package(commsched REQUIRED)
add_library(solver solver.f90)
target_link_libraries(solver PUBLIC commsched::fortran)
install(TARGETS solver EXPORT solver)
install(EXPORT solver DESTINATION lib)
export(TARGETS solver FILE exported.cmake)
"""


@pytest.fixture
def spaced_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "my cache"))


@pytest.fixture
def configure(tmp_path, spaced_cache, capsys):
    assert main(["config", "--cmake-dir"]) == 0
    folder = capsys.readouterr().out.strip()

    def configured(languages, text):
        head = f"cmake_minimum_required(VERSION 3.19)\nproject(p {languages})\n"
        (tmp_path / "CMakeLists.txt").write_text(head + text)
        return output_of(run(["cmake", "-B", "b", f"-DCMAKE_PREFIX_PATH={folder}"], cwd=tmp_path))

    return configured


def test_cmake_finds_the_versions_that_are_asked_for(configure):
    lines = (
        f'find_package(commsched {asked} QUIET)\nmessage(STATUS "found ${{commsched_FOUND}}")\n'
        for asked in VERSIONS
    )
    found = re.findall(r"found (\d)", configure("NONE", "".join(lines)))
    assert dict(zip(VERSIONS, map(int, found), strict=True)) == VERSIONS


def test_a_library_that_links_the_fortran_modules_can_be_exported(configure, tmp_path):
    (tmp_path / "solver.f90").write_text("module solver\n  use commsched_setup\nend module\n")
    configure("Fortran", EXPORTING)
    output_of(run(["cmake", "--build", tmp_path / "b"]))
    assert '"commsched::fortran"' in (tmp_path / "b" / "exported.cmake").read_text()


def test_flags_that_a_shell_would_split_are_refused(spaced_cache, capsys):
    assert main(["config", "--cflags", "--libs"]) != 0
    printed = capsys.readouterr()
    assert (printed.out, "XDG_CACHE_HOME" in printed.err) == ("", True)


def test_an_unknown_user_with_no_home_is_told_what_to_set(monkeypatch, capsys):
    unknown = 1 + max(user.pw_uid for user in pwd.getpwall())
    monkeypatch.setattr(os, "getuid", lambda: unknown)
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    assert main(["config", "--libs"]) != 0
    assert "XDG_CACHE_HOME" in capsys.readouterr().err


def test_a_missing_libpython_is_asked_for_by_its_version(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sys, "base_exec_prefix", str(tmp_path))
    monkeypatch.setattr(sysconfig, "get_config_vars", lambda *names: [])
    monkeypatch.setattr(find_libpython, "candidate_names", lambda: ["libpython.so"])
    assert main(["config", "--record"]) == 2
    # With no version, conda may install that of another Python.
    assert "conda install libpython={}.{}.".format(*sys.version_info) in capsys.readouterr().err


def test_a_libpython_on_the_loaders_path_is_not_recorded(tmp_path, capsys):
    assert main(["config", "--record"]) == 0
    own = Path(capsys.readouterr().out.splitlines()[1])
    other = shutil.copy(own, tmp_path)
    (tmp_path / "libpython{}.{}.so".format(*sys.version_info)).symlink_to(other)
    result = run([*COMMSCHED, "config", "--record"], env={"LD_LIBRARY_PATH": str(tmp_path)})
    assert output_of(result).splitlines()[1] == str(own)
