import csv
import io
import json

HEADER = "run,test,verdict,duration\n"
CSV = "run,test,verdict,duration\n1,a,pass,0.25\n1,=cmd(),fail,\n2,a,fail,1.5\n"
WARM_UP_RUNS = "".join(f"{run},{test},pass,1\n" for run in range(15) for test in "abcd")
SCORED = "x,a,pass,1\nx,b,fail,4\nx,c,pass,3\nx,d,fail,2\n"
TESTS = ["test_m.py::test_a", "test_m.py::test_b"]


def figures(command, *args):
    return json.loads(command(*args, "--json").stdout)


def exported(command, *args):
    return list(csv.DictReader(io.StringIO(command("export", *args).stdout)))
