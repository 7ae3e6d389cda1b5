"""The guard beside pytest-django's `--reuse-db`, on a real PostgreSQL with a private socket."""

import glob
import os
import shutil
import subprocess
import tempfile

import pytest

from tests.plugin.guarding.guarded import module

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


@pytest.fixture(scope="module")
def postgres():
    """The folder that holds the socket of a new server."""
    pytest.importorskip("psycopg")
    initdb = shutil.which("initdb") or max(
        glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=""
    )
    if not initdb:
        pytest.skip("PostgreSQL's initdb is not installed")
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
def site(project, postgres, tmp_path):
    database = {"ENGINE": "django.db.backends.postgresql", "USER": "postgres", "HOST": postgres}
    database["NAME"] = tmp_path.name
    settings = f"INSTALLED_APPS = ['shop']\nDATABASES = {{'default': {database}}}\n"
    settings += "DEFAULT_AUTO_FIELD = 'django.db.models.AutoField'"
    files = {"shop/__init__.py": "", "shop/models.py": MODELS, "shop/migrations/__init__.py": ""}
    project.write(files | {"shop/migrations/0001_initial.py": MIGRATION}, settings=settings)
    return project


def with_database(**bodies):
    return module(**bodies).replace("():", "(db):")


def test_the_runs_own_connection_does_not_keep_the_database_from_being_created_again(site):
    site.write(test_m=with_database(victim="assert not state", polluter="state.add(1)"))
    result = site.run(*DJANGO, "--create-db", "--tcp-granularity=test")
    assert (result.code, bool(result.rerun)) == (0, True), result.out


def test_neither_a_verification_run_nor_the_rerun_meets_flushed_tables(site):
    tests = with_database(victim=f"assert not state; {SEEDED}", polluter="state.add(1)")
    site.write(test_m=tests + "def test_flush(transactional_db): pass")
    result = site.run(*DJANGO, "--tcp-granularity=test")
    assert (result.code, bool(result.rerun)) == (0, True), result.out
