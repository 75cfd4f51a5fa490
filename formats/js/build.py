"""Builds `ceph.wasm` from the C reader, or `orrery.html` from its parts: `python formats/js/build.py NAME`.

It needs only Python. `WASM_CC` names a compiler. Without one it takes Clang, if that has a C library for
WebAssembly, and otherwise installs Zig's from PyPI into `build/zig`.
"""

import base64
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ZIG = HERE.parents[1] / "build" / "zig"
ZIG_RELEASE = "ziglang==0.17.1"
TARGET = "--target=wasm32-wasi"
FLAGS = ["-std=c99", "-Os", "-s", "-msimd128", "-mbulk-memory", "-mexec-model=reactor"]
STACK = "-Wl,-z,stack-size=262144"
# Zig takes neither option. With the stack below the data, an overflow is a trap and not a wrong number.
CLANG = ["clang", "-Wl,--stack-first,--compress-relocations"]
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}


def clang_links() -> bool:
    if not shutil.which("clang"):
        return False
    with tempfile.TemporaryDirectory() as folder:
        command = ["clang", TARGET, "-xc", "-", "-o", f"{folder}/trial.wasm"]
        return subprocess.run(command, input=b"int main(void) {}", capture_output=True).returncode == 0


def zig() -> list[str]:
    if not (ZIG / "ziglang").exists():
        print(f"Installing {ZIG_RELEASE}, which then builds its C library. That takes a minute, once.")
        # In an environment of its own, since a system's Python may have no pip.
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
            options = ["--quiet", "--disable-pip-version-check", "--no-compile", "--target", ZIG]
            subprocess.run([python, "-m", "pip", "install", *options, ZIG_RELEASE], check=True)
    os.environ["ZIG_GLOBAL_CACHE_DIR"] = os.environ["ZIG_LOCAL_CACHE_DIR"] = str(ZIG / "cache")
    return [str(ZIG / "ziglang" / "zig"), "cc"]


def wasm(output: Path) -> None:
    compiler = shlex.split(os.environ.get("WASM_CC", "")) or (CLANG if clang_links() else zig())
    called = set(re.findall(r"\.(ceph_\w+|malloc|free)\(", (HERE / "ceph.js").read_text("utf-8")))
    exports = [f"-Wl,--export={name}" for name in sorted(called)]
    sources = sorted(HERE.parent.glob("c/*.c"))
    subprocess.run([*compiler, TARGET, *FLAGS, STACK, *exports, *sources, "-o", output], check=True)
    output.chmod(0o644)


def page(output: Path) -> None:
    """Each `{{path}}` of the template becomes a data URL, so that the page needs no server."""

    def data_url(match: re.Match[str]) -> str:
        path = HERE / "orrery" / match[1]
        media_type = MEDIA_TYPES.get(path.suffix, "application/octet-stream")
        return f"data:{media_type};base64,{base64.b64encode(path.read_bytes()).decode()}"

    template = (HERE / "orrery" / "template.html").read_text("utf-8")
    output.write_text(re.sub(r"\{\{(\S+?)\}\}", data_url, template), "utf-8")


BUILDERS = {"ceph.wasm": wasm, "orrery.html": page}

if __name__ == "__main__":
    for name in sys.argv[1:] or BUILDERS:
        draft = HERE / f"draft-{name}"
        try:
            BUILDERS[name](draft)
            print(f"formats/js/{name}: {draft.replace(HERE / name).stat().st_size:,} bytes")
        except subprocess.CalledProcessError as error:
            sys.exit(f"{name} was not built: {error.cmd[0]} failed")
        finally:
            draft.unlink(missing_ok=True)
