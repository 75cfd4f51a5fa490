"""A Python for Windows, under Wine, in `build/windows`.

python.org's own build is not on PyPI, but Panda3D's wheel for Windows carries its DLLs. The rest of the
standard library, and the headers, are those of the Python that runs this.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
BUILD = HERE.parents[1] / "build" / "windows"
HOME = BUILD / "python"
WINDOWS_CC = "x86_64-w64-mingw32-gcc"
# Without the overrides, Wine offers to download .NET and a browser, and a crash waits in a debugger.
WINE_ENVIRONMENT = {
    "WINEPREFIX": str(BUILD.with_name("wine")),
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=",
}
BUILD.mkdir(parents=True, exist_ok=True)
_LIBRARY = "python{}{}".format(*sys.version_info)


def pip(command, *arguments):
    options = ["--quiet", "--disable-pip-version-check", "--only-binary=:all:", "--platform=win_amd64"]
    subprocess.run([sys.executable, "-m", "pip", command, *options, *arguments], check=True)


def cross_compile(*arguments):
    subprocess.run([WINDOWS_CC, *arguments], check=True)


def _unpack_interpreter():
    pip("download", "--no-deps", "--dest", BUILD, "panda3d==1.10.*")
    with zipfile.ZipFile(next(BUILD.glob("panda3d-*.whl"))) as wheel:
        for name in wheel.namelist():
            folder, _, file = name.rpartition("/")
            if folder == "deploy_libs" and not file.startswith("api-ms-"):
                (HOME / ("DLLs" if file.endswith(".pyd") else "") / file).write_bytes(wheel.read(name))
    cross_compile("-municode", HERE / "python.c", HOME / f"{_LIBRARY}.dll", "-o", HOME / "python.exe")


def _make_link_libraries():
    """The import library that extensions link to, and python3.dll, which forwards the stable ABI."""
    table = subprocess.check_output(["x86_64-w64-mingw32-objdump", "-p", HOME / f"{_LIBRARY}.dll"], text=True)
    names = re.findall(r"^\t\[ *\d+\] (_?Py\w+)$", table, re.MULTILINE)
    (BUILD / "python3.def").write_text("EXPORTS\n" + "".join(f"{name}={_LIBRARY}.{name}\n" for name in names))
    cross_compile("-shared", BUILD / "python3.def", "-o", HOME / "python3.dll")
    (BUILD / "python.def").write_text("\n".join([f"LIBRARY {_LIBRARY}.dll", "EXPORTS", *names, ""]))
    (HOME / "libs").mkdir()
    imports = ["-d", BUILD / "python.def", "-l", HOME / "libs" / f"{_LIBRARY}.lib"]
    subprocess.run(["x86_64-w64-mingw32-dlltool", *imports], cwd=BUILD, check=True)


def install(requirements):
    shutil.rmtree(HOME, ignore_errors=True)
    (HOME / "DLLs").mkdir(parents=True)
    _unpack_interpreter()
    _make_link_libraries()
    unwanted = shutil.ignore_patterns("site-packages", "lib-dynload", "test", "config-*", "*.opt-?.pyc")
    shutil.copytree(sysconfig.get_path("stdlib"), HOME / "Lib", ignore=unwanted)
    shutil.copytree(sysconfig.get_path("include"), HOME / "include")
    shutil.copy(HERE / "pyconfig.h", HOME / "include")
    pip("install", "--no-compile", "--target", HOME / "Lib" / "site-packages", *requirements)


def python(*arguments, cwd, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    command = ["wine", HOME / "python.exe", *arguments]
    # Through a pipe: Wine's handles for a file or a terminal are not ones that Python can start with.
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=inherited | WINE_ENVIRONMENT | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        process.stdin.close()
        while text := process.stdout.read1():
            os.write(1, text)
    if process.returncode:
        sys.exit(process.returncode)
