"""Download the four public test histories, for `benchmarks.compare`.

Usage: python -m benchmarks.histories FOLDER

Each is fetched from a fixed commit on GitHub, and written as FOLDER/NAME.csv.gz with the columns
`run,test,verdict,duration`. docs/explanation/results.md credits the people who published them.
"""

import argparse
import io
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from urllib.request import urlopen

import pandas as pd

GITHUB = "https://github.com"
RETECS = "rodrigoliimaa/retecs-v2/raw/f5f106663c762cbd0dabd4e071b7bc271e01fd14/DATA"
COLEMAN = "jacksonpradolima/coleman/raw/9e676c22456b9e3a5c20034a0df13362c20339f7/examples"
TIMEOUT_SECONDS = 120


class Source(NamedTuple):
    path: str
    run_column: str
    seconds_per_unit: float
    size: tuple[int, int, int]
    """The numbers of tests, runs and rows in the data that the manual's figures come from."""


SOURCES = {
    "abb-paintcontrol": Source(f"{RETECS}/paintcontrol.csv", "Cycle", 0.001, (89, 352, 25_594)),
    "abb-iofrol": Source(f"{RETECS}/iofrol.csv", "Cycle", 0.001, (1_941, 320, 32_260)),
    "dune-common": Source(
        f"{COLEMAN}/core@dune-common/dune@total/features-engineered.parquet",
        "BuildId",
        1.0,
        (293, 2_186, 229_213),
    ),
    "druid": Source(
        f"{COLEMAN}/alibaba@druid/features-engineered.parquet",
        "BuildId",
        1.0,
        (2_391, 168, 308_998),
    ),
}


def download(source, site=GITHUB):
    """Return a history as a table of our columns. Raises ValueError if it has another size."""
    with urlopen(f"{site}/{quote(source.path)}", timeout=TIMEOUT_SECONDS) as response:
        data = io.BytesIO(response.read())
    rows = pd.read_parquet(data) if source.path.endswith(".parquet") else pd.read_csv(data, sep=";")
    table = pd.DataFrame(
        {
            "run": rows[source.run_column],
            "test": rows["Name"],
            "verdict": (rows["Verdict"] > 0).map({True: "fail", False: "pass"}),
            "duration": rows["Duration"] * source.seconds_per_unit,
        }
    )
    size = table["test"].nunique(), table["run"].nunique(), len(table)
    if size != source.size:
        raise ValueError(f"it has {size} tests, runs and rows, and not {source.size}")
    return table.sort_values("run", kind="stable")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--site", default=GITHUB, help="a mirror to use in place of GitHub")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, source in SOURCES.items():
        try:
            table = download(source, options.site)
        except (OSError, ValueError) as error:
            sys.exit(f"{options.site}/{source.path}: {error}")
        table.to_csv(options.folder / f"{name}.csv.gz", index=False, float_format="%.10g")
        print(name, file=sys.stderr)


if __name__ == "__main__":
    main()
