"""How scripts/run finds or builds Firedrake. The package managers are stand-ins that record their calls."""

import functools
import os
import re
import shutil
import signal
import subprocess
import time

import pytest
from support import ROOT

TOOLS = "bash env dirname uname cksum cut sed grep id mkdir rm touch cat sleep tail flock cp chmod"
PYTHON = """#!/bin/sh
echo "python $*" >>"$HOME/calls"
case "$*" in
  *"import sys, firedrake"*) [ -e "$HOME/installed" ] && echo /own/environment ;;
  *"firedrake=="*) [ ! -e "$HOME/slow" ] || sleep 60; [ ! -e "$HOME/pip_fails" ] ;;
  -) [ ! -e "${0%/*}/broken" ] ;;
esac
"""
MANAGER = """#!/bin/sh
echo "${0##*/} $*" >>"$HOME/calls"
[ ! -e "$HOME/offline" ] || { echo "no route to the channel"; exit 1; }
mkdir -p "$4/bin" && cp "$HOME/bin/python3" "$4/bin/python"
"""


class Machine:
    """A home folder with a copy of the scripts, a Python without Firedrake, and nothing else on the PATH."""

    def __init__(self, home):
        self.home = home
        shutil.copytree(ROOT / "scripts", home / "scripts")
        shutil.copy(ROOT / "environment.yml", home)
        (home / "bin").mkdir()
        (home / "calls").touch()
        for tool in TOOLS.split():
            (home / "bin" / tool).symlink_to(shutil.which(tool))
        self.add("python3", PYTHON)

    def add(self, name, text):
        (self.home / "bin" / name).write_text(text)
        (self.home / "bin" / name).chmod(0o755)

    def start(self, **variables):
        environment = {"HOME": str(self.home), "PATH": str(self.home / "bin"), **variables}
        command = [self.home / "scripts" / "run", "bash", "-c", "echo ran with $OMPI_CC"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        # A shell hands on its habit of ignoring Ctrl-C if the tests run in its background.
        as_in_a_terminal = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        return subprocess.Popen(
            command, env=environment, text=True, start_new_session=True, preexec_fn=as_in_a_terminal, **pipes
        )

    def run(self, **variables):
        process = self.start(**variables)
        return process.communicate(timeout=60)[0], process.returncode

    def count(self, call):
        return (self.home / "calls").read_text().count(call)


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_an_installed_firedrake_comes_first_unless_another_way_is_chosen(machine):
    machine.add("micromamba", MANAGER)
    (machine.home / "installed").touch()
    assert machine.run() == ("Using the installed Firedrake, in /own/environment\nran with\n", 0)
    assert "Using the conda stack" in machine.run(XG_SETUP="conda")[0]
    assert machine.run(XG_SETUP="pip") == ("XG_SETUP is 'pip', and must be auto, installed, conda or apt.\n", 1)


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_a_prebuilt_stack_is_made_once_and_then_needs_no_manager(machine, manager):
    machine.add(manager, MANAGER)
    assert machine.run()[0].endswith("ran with gcc\n")
    (machine.home / "bin" / manager).unlink()
    output, status = machine.run()
    assert status == 0 and output.startswith("Using the conda stack") and machine.count("env create") == 1


def test_a_stack_is_built_anew_if_it_is_outdated_or_broken(machine):
    machine.add("conda", MANAGER)
    machine.run()
    recipe = machine.home / "environment.yml"
    recipe.write_text(recipe.read_text() + "# a comment\n")
    machine.run()
    assert machine.count("env create") == 1
    (folder,) = machine.home.glob(".cache/xg-firedrake/conda-*")
    (folder / "env" / "bin" / "broken").touch()
    assert "no longer loads" in machine.run()[0] and machine.count("env create") == 2
    recipe.write_text(recipe.read_text() + "  - zlib\n")
    assert machine.run()[1] == 0 and machine.count("env create") == 3 and (folder / "stamps" / "finish").exists()


def test_a_failed_step_shows_the_log_and_is_resumed(machine):
    machine.add("mamba", MANAGER)
    (machine.home / "pip_fails").touch()
    output, status = machine.run()
    assert status == 1 and "build.log; the same command resumes" in output and "apt" not in output
    (machine.home / "pip_fails").unlink()
    assert machine.run()[1] == 0 and machine.count("env create") == machine.count("pybind11") == 1


def test_an_interrupted_build_stops_and_is_resumed(machine):
    machine.add("mamba", MANAGER)
    (machine.home / "slow").touch()
    process = machine.start()
    deadline = time.monotonic() + 30
    while not machine.count("firedrake==") and time.monotonic() < deadline:
        time.sleep(0.05)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate(timeout=30)[0]
    assert process.returncode != 0 and "ran with" not in output and "apt" not in output
    (machine.home / "slow").unlink()
    assert machine.run()[1] == 0 and machine.count("env create") == 1


def test_without_the_prebuilt_packages_it_goes_on_to_apt_and_then_says_what_to_install(machine):
    machine.add("micromamba", MANAGER)
    (machine.home / "offline").touch()
    output, status = machine.run()
    assert status == 1 and re.search("(?s)no route to the channel.*needs a system with apt.*Put micromamba", output)
    assert "with apt" not in machine.run(XG_SETUP="conda")[0]


@pytest.mark.skipif(not shutil.which("dpkg"), reason="the build from source is for systems with apt")
def test_the_build_from_source_names_the_packages_that_are_too_old(machine):
    for tool in ("dpkg", "dpkg-query"):
        (machine.home / "bin" / tool).symlink_to(shutil.which(tool))
    machine.add("apt-get", "#!/bin/sh\nexit 1\n")
    offer = '[ "$2" = python3-dev ] && echo "  Candidate: 3.10.6-1~22.04" || echo "  Candidate: 1:9.0-1"'
    machine.add("apt-cache", f"#!/bin/sh\n{offer}\n")
    output, status = machine.run()
    assert status == 1 and not (machine.home / ".cache").exists()
    assert output.count("must be") == 1 and "python3-dev is 3.10.6" in output


def test_both_ways_have_one_petsc():
    (version,) = re.findall(r"^PETSC=(\S+)", (ROOT / "scripts" / "stack" / "common.sh").read_text(), re.MULTILINE)
    assert re.findall(r"- (?:petsc|slepc)\w*=([0-9.]+)", (ROOT / "environment.yml").read_text()) == [version] * 3
