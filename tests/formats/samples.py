import io
import zipfile

HEADER = "run,test,verdict,duration\n"
CSV = HEADER + "1,test_größe,pass,0.25\n1,test_b,fail,1002.5\n2,test_größe,fail,\n"
ROWS = [
    ("1", "test_größe", "pass", 0.25),
    ("1", "test_b", "fail", 1002.5),
    ("2", "test_größe", "fail", None),
]


def case(name="test_a", inside="", classname="XmlSuite", time="1", more=""):
    return (
        f'<testcase classname="{classname}" name="{name}" time="{time}" {more}>{inside}</testcase>'
    )


def report(*cases, stamp="2024-05-01T10:00:00", suite="suite"):
    return "\n".join([f'<testsuite name="{suite}" timestamp="{stamp}">', *cases, "</testsuite>"])


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()
