"""`nox` runs the tests on the oldest and on the newest of everything that is supported."""

from pathlib import Path

import nox

OLDEST = [
    "pytest==8.0.0",
    "pytest-xdist==3.8.0",
    "numpy==1.24.0",
    "pandas==2.0.0",
    "filelock==3.12.0",
    "click==8.1.0",
]
UNDER_WINE = ["colorama", "hypothesis", "pytest-cov", "pytest-xdist", "tzdata"]
WINE_SHIMS = 'import sys, _winapi; sys.modules["_wmi"] = None; del _winapi.CopyFile2\n'
"""Wine 8 lacks what these two need."""
WINE_TESTS = ["tests/store", "tests/plugin/test_portable.py", "tests/guard/test_rules.py"]


def _test(session: nox.Session, *pins: str) -> None:
    plugins = nox.project.dependency_groups(nox.project.load_toml("pyproject.toml"), "test")
    session.install("-e", ".", *plugins, *pins)
    session.run("pytest", "-n", "auto", "--dist", "worksteal", *session.posargs)


@nox.session(python="3.10")
def oldest(session: nox.Session) -> None:
    _test(session, *OLDEST)


@nox.session(python=["3.12", "3.13", "3.14", "3.14t"])
def newest(session: nox.Session) -> None:
    _test(session)


@nox.session(python="3.12", default=False)
def wine(session: nox.Session) -> None:
    """The demo, and the tests of the store, the guard and xdist, on a Windows build of Python.

    It needs `wine` and `micromamba`.
    """
    home = Path(session.posargs[0] if session.posargs else ".nox/windows").resolve()
    python = home / "python"
    packages = python / "Lib/site-packages"
    if not python.exists():
        create = "micromamba", "create", "-qy", "-c", "conda-forge", "--platform", "win-64"
        session.run(*create, "-p", python, "python=3.12", external=True)
    session.install("-U", "pip")
    session.run("pip", "wheel", "-q", "--no-deps", "-w", home, ".")
    for_windows = "--platform", "win_amd64", "--only-binary=:all:", "--python-version", "3.12"
    wanted = *home.glob("*.whl"), *UNDER_WINE
    session.run("pip", "install", "-qU", "--target", packages, *for_windows, *wanted)
    (packages / "sitecustomize.py").write_text(WINE_SHIMS)

    variables = {
        "WINEPREFIX": str(home / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b;winedbg.exe=",
        "WINEPATH": f"Z:{python};Z:{python}/Library/bin".replace("/", "\\"),
    }

    def under_wine(*line: object) -> None:
        """Python cannot open its standard streams there unless they are pipes."""
        piped = 'set -o pipefail; : | wine "$@" 2>&1 | cat'
        session.run("bash", "-c", piped, "wine", *map(str, line), env=variables, external=True)

    try:
        under_wine("wineboot", "-i")
        under_wine("winecfg", "-v", "win10")
        under_wine(python / "python.exe", "docs/example/demo.py")
        under_wine(python / "python.exe", "-m", "pytest", "-n", "2", *WINE_TESTS)
    finally:
        session.run("wineserver", "-k", env=variables, success_codes=[0, 1], external=True)
