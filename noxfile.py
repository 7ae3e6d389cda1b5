"""`nox` runs the tests on the oldest and on the newest of everything that is supported."""

import nox

OLDEST = [
    "pytest==8.0.0",
    "pytest-xdist==3.8.0",
    "numpy==1.24.0",
    "pandas==2.0.0",
    "filelock==3.12.0",
    "click==8.1.0",
]


def _test(session: nox.Session, *pins: str) -> None:
    plugins = nox.project.dependency_groups(nox.project.load_toml("pyproject.toml"), "test")
    session.install("-e", ".", *plugins, *pins)
    session.run("pytest", "-n", "auto", *session.posargs)


@nox.session(python="3.10")
def oldest(session: nox.Session) -> None:
    _test(session, *OLDEST)


@nox.session(python=["3.12", "3.13"])
def newest(session: nox.Session) -> None:
    _test(session)
