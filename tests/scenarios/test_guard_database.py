"""The guard beside pytest-django's `--reuse-db`, on a real PostgreSQL with a private socket."""

import glob
import os
import shutil
import subprocess
import tempfile

import pytest

from tests.plugin.guarding.guarded import READ, WRITE, GuardedProject, module

DJANGO = ["-p", "django", "--ds=settings", "--reuse-db"]
MODELS = "from django.db import models\nclass Shelf(models.Model): pass"
MIGRATION = """
from django.db import migrations, models
class Migration(migrations.Migration):
    operations = [
        migrations.CreateModel("Shelf", [("id", models.AutoField(primary_key=True))]),
        migrations.RunPython(lambda apps, _: apps.get_model("shop", "Shelf").objects.create()),
    ]
"""
SEEDED = "from shop.models import Shelf; assert Shelf.objects.count() == 1"
LEAVES_A_CONNECTION_OPEN = """
import pytest
from django.db import connection
@pytest.fixture(scope="session", autouse=True)
def left_open(django_db_setup, django_db_blocker):
    yield
    with django_db_blocker.unblock():
        connection.ensure_connection()
"""


@pytest.fixture
def postgres():
    """The folder that holds the socket of a new server."""
    initdb = shutil.which("initdb") or max(
        glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=""
    )
    if not initdb:
        pytest.skip("PostgreSQL's initdb is not installed")
    pytest.importorskip("psycopg")
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program, *args):
            line = [os.path.join(os.path.dirname(initdb), program), "-D", "data", *args]
            subprocess.run(line, cwd=folder, user=user, check=True, timeout=120)

        call("initdb", "-A", "trust", "-U", "postgres", "--no-sync")
        call(
            "pg_ctl", "-l", "log", "-o", f"-c listen_addresses='' -c fsync=off -k {folder}", "start"
        )
        yield folder
        call("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def site(postgres, tmp_path):
    project = GuardedProject(tmp_path / "project")
    database = {"ENGINE": "django.db.backends.postgresql", "USER": "postgres", "HOST": postgres}
    database["NAME"] = "shop"
    settings = f"INSTALLED_APPS = ['shop']\nDATABASES = {{'default': {database}}}\n"
    settings += "DEFAULT_AUTO_FIELD = 'django.db.models.AutoField'"
    files = {"shop/__init__.py": "", "shop/models.py": MODELS, "shop/migrations/__init__.py": ""}
    project.write(files | {"shop/migrations/0001_initial.py": MIGRATION}, settings=settings)
    return project


def test_a_flushed_database_is_created_again_though_the_run_has_left_a_connection_open(site):
    tests = module(writer=WRITE, reader=f"{SEEDED}; {READ}")
    tests = tests.replace("():", "(db):") + "def test_flush(transactional_db): pass"
    site.write(test_m=tests, conftest=LEAVES_A_CONNECTION_OPEN)
    result = site.run(*DJANGO, "--tcp-granularity=test")
    assert (result.code, bool(result.rerun)) == (0, True), result.out
