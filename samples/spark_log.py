# SPDX-License-Identifier: GPL-2.0 OR MIT
"""A MapReduce job over a web log, whose map step runs in the drives.

Usage: spark-submit spark_log.py SPLITS ENTRY_BYTES [FIELD_OFFSET VALUE]

SPLITS has lines of DRIVE<tab>INPUT, as `flashbed tasklet` takes them, and every worker has those drives,
and that command on the same PATH. The job prints the five most requested types of file of each region.
With a field and a value, it prints instead the first sector of each page of 8 KiB that has an entry with
it, and in how many inputs it does.
"""

import heapq
import operator
import os
import sys
from collections.abc import Iterable

from pyspark import RDD, SparkContext

TOP = 5
PAGE_BYTES = 8192


def map_in_drives(splits: RDD, tasklet: str, parameters: list[int]) -> RDD:
    """Gives the sum of the values of each key that the tasklet emits."""
    command = f"flashbed tasklet {tasklet} --parameters {','.join(map(str, parameters))}"
    lines = splits.pipe(command, env={"PATH": os.environ["PATH"]}, checkCode=True)
    pairs = lines.map(lambda line: line.split("\t"))
    return pairs.map(lambda pair: (pair[0], int(pair[1]))).reduceByKey(operator.add)


def by_region(pair: tuple[str, int]) -> tuple[int, tuple[int, int]]:
    """Makes the region the key."""
    region, kind = map(int, pair[0].split(","))
    return region, (kind, pair[1])


def top_types(counts: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Of two types with the same count, the lower comes first."""
    return heapq.nsmallest(TOP, counts, key=lambda pair: (-pair[1], pair[0]))


def main(arguments: list[str]) -> None:
    """Runs the job."""
    if len(arguments) not in (2, 4) or not all(number.isdecimal() for number in arguments[1:]):
        sys.exit(__doc__)
    numbers = [int(number) for number in arguments[1:]]
    with SparkContext(appName="flashbed web log") as spark:
        splits = spark.textFile(arguments[0], spark.defaultParallelism)
        if len(numbers) == 1:
            counts = map_in_drives(splits, "analyser", [*numbers, 1])
            tops = counts.map(by_region).groupByKey().flatMapValues(top_types).collect()
            for region, (kind, count) in sorted(tops, key=operator.itemgetter(0)):
                print(region, kind, count, sep="\t")
        else:
            pages = map_in_drives(splits, "filter", [*numbers, PAGE_BYTES]).collect()
            for sector, matches in sorted((int(key), count) for key, count in pages):
                print(sector, matches, sep="\t")


if __name__ == "__main__":
    main(sys.argv[1:])
