"""Whatever is done to a file, the outcome is a panel or an InputError. AREALIS_FUZZ sets the rounds."""

import os
import random
import re

import numpy as np
import pytest

from arealis.data import InputError
from arealis.data.account import UNEXPLAINED
from arealis.data.reading.in_steps import read_in_steps
from arealis.spatial import Graph

ROUNDS = int(os.environ.get("AREALIS_FUZZ", 60))
PIECES = [
    *',;\t"\n ()-=.:*0123',
    *[
        "",
        "NA",
        "Total",
        "T",
        "2001",
        "53",
        "-999",
        "<5",
        "1e+05",
        "1e999",
        "9" * 25,
        "²",
        "٣",
        "{time}",
        "Jan",
    ],
    *["\r", "\x00", "1.234", "c(", "12:61Z", "Q1", "W00", "0001-01-01", "2001-02", "year", "area", "nan"],
]
PEOPLE = "area,year,sex,pop,x\n" + "".join(
    f"{a},{y},{s},{n},{a}.5\n"
    for a in "123"
    for y in (2001, 2002)
    for s, n in (("F", 40), ("M", 60), ("T", 100))
)
COUNTS = "area,year,cases,pop\n1,2001,1,10\n2,2001,2,20\n3,2001,4,35\n"
JOINED = {"strata": "sex", "covariates": "x", "population_table": PEOPLE}
SAMPLES = {
    "strata": (
        "area,year,sex,pop,cases\n"
        + "".join(
            f"{a},{y},{s},{20 * k},{a * k}\n"
            for a in (1, 2, 3)
            for y in (2001, 2002)
            for s, k in (("F", 2), ("M", 3), ("T", 5))
        ),
        {"strata": "sex"},
    ),
    "spmatrix": (COUNTS, {"map": "3\n1 0 1 0\n2 .5 0 .5\n3 0 1 0\n"}),
    "wide": (
        "area,pop,2001,2002*,Total\n1,10,1,2,3\n2,20,x,4,4\nAll,30,1,6,7\n",
        {"time": None, "cases": "{time}", "suppressed": "x=1-4"},
    ),
    "columns": (
        "s,area,year,week,cases,pop\n0,1,2014,53,1,10\n0,2,2015,1,2,10\n",
        {"area": ["s", "area"], "time": ["year", "week"]},
    ),
    "wonder": (
        '"Notes"\tarea\tyear\tcases\tpop\n\t1\tNov-19\t1\t9\n\t1\tDec-19\t2\t9\nTotal\t1\t\t3\t18\n"---"\nx\n',
        {},
    ),
    "eurostat": (
        "unit,area\\time\t2018/19 Q4\t2019/20 Q1\nNR,1\t1 p\t: c\nNR,2\t2\t3\n",
        {
            "time": None,
            "cases": "{time}",
            "population": "{time}",
            "population_table": "area,2018/19,2019/20\n1,5,6\n2,7,8\n",
            "where": "unit=NR",
        },
    ),
    "two rows": (
        "area,n,,m,pop\n,2001,2002,2001,\n1,1,2,3,10\n2,4,5,6,20\n",
        {"time": None, "cases": "n {time}"},
    ),
    "areas in columns": (
        "year,area\n,1,2,3\nenero 2001,1,,2\nfebrero 2001,3,4,<5\n",
        {"cases": "{area}", "population_table": "area,pop\n1,10\n2,20\n3,30\n"},
    ),
    "row names": ('"area" "year" "cases" "pop"\n"1" 1 201852 1 10\n"2" 2 201901 2 20\n', {}),
    "joined": ("area,year,sex,cases\n1,2001,F,1\n1,2001,M,1\n2,2002,M,2\n2,2002,F,3\n3,2002,F,0\n", JOINED),
    "cases": (
        "area,year,sex\n1,2001-12-31T23:10Z,F\n2,31/1/02,M\n",
        JOINED | {"cases": None, "line_list": True, "time_unit": "month"},
    ),
    "edges": (COUNTS, {"map": '"","a","b"\n"1",1,2\n"2",2,3\n'}),
    "matrix": (COUNTS, {"map": ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n"}),
    "nearest": (COUNTS, {"map": "id,nn1,nn2\n1,2,3\n2,1,\n3,2,1\n", "symmetrise": True}),
    "inla": (COUNTS, {"map": "3\n0 1 1\n1 2 0 2\n2 1 1\n"}),
    "geobugs": (COUNTS, {"map": "list(num = c(1, 2, 1), adj = c(2, 1, 3, 2), weights = c(1, 1, 1, 1))"}),
    "shapes": (
        COUNTS,
        {
            "map": "area,wkt\n"
            + "".join(f'{k},"POLYGON (({k} 0, {k} 1, {k + 1} 0, {k} 0))"\n' for k in (1, 2, 3))
        },
    ),
}


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.findall(rng.choice([r"\w+|\W", r".*\n|.+", r"(?s)."]), text) or [""]
        k = rng.randrange(len(parts))
        parts[k : k + rng.choice([0, 1, 1, 2, 99])] = [rng.choice(rng.choice([PIECES, PIECES, parts, [""]]))]
        text = "".join(parts)
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_panel_or_an_input_error(read, tmp_path, name):
    table, options = SAMPLES[name]
    files = {"table": table} | {key: options[key] for key in ("map", "population_table") if key in options}
    for seed in range(ROUNDS):
        rng = random.Random(f"{name} {seed}")
        victim = "map" if "map" in files else rng.choice(list(files))
        texts = files | ({victim: mutated(files[victim], rng)} if seed else {})
        for key, text in texts.items():
            (tmp_path / f"{key}.txt").write_text(text, encoding="utf-8")
        paths = {key: tmp_path / f"{key}.txt" for key in texts}
        try:
            panel = read(**{"map": Graph.from_edges("123", ["12", "23"])} | options | paths)
        except InputError:
            assert seed, "the sample itself must be read"
        except Exception as error:
            pytest.fail(f"{error!r} for {texts[victim]!r}")
        else:
            assert np.isfinite(panel.expected[panel.counted]).all()
            assert len(set(panel.periods)) == len(panel.periods)
            assert UNEXPLAINED not in panel.account.left_out, texts[victim]


STEP_FILES = {
    "first": "area,year,kind,cases\n1,2001,u,1\n1,2001,v,2\nx,2001,u,<5\n2,2001,u,3\nr,2001,u,1\n"
    "Total,2001,u,9\n",
    "second": "area,year,kind,cases\n1,2002,u,4\n1,2002,v,2\nx,2002,u,7\n2,2002,u,8\nr,2002,u,1\n",
    "crosswalk": "from,to\nx,1\nr,\n",
    "population_table": "area,year,pop\n1,2001,50\nx,2001,9\n2,2001,70\n1,2011,60\nx,2011,8\n2,2011,80\n",
    "covariate_table": "area,z\n1,1\nx,2\n2,4\n",
}


@pytest.mark.filterwarnings("error", "ignore::arealis.data.DataWarning")
@pytest.mark.parametrize("cumulative", [False, True])
def test_the_steps_give_a_panel_or_an_input_error(tmp_path, cumulative):
    options = {"area": "area", "time": "year", "cases": "cases", "population": "pop", "covariates": "z"}
    options |= {"add_up": True, "interpolate": "geometric", "map": Graph.from_edges("123", ["12", "23"])}
    for seed in range(ROUNDS // 2):
        rng = random.Random(f"steps {cumulative} {seed}")
        victim = rng.choice(list(STEP_FILES))
        texts = STEP_FILES | ({victim: mutated(STEP_FILES[victim], rng)} if seed else {})
        paths = {key: tmp_path / f"{key}.txt" for key in texts}
        for key, text in texts.items():
            paths[key].write_text(text, encoding="utf-8")
        try:
            counts = [paths.pop("first"), paths.pop("second")]
            panel = read_in_steps(counts, cumulative=cumulative, **options, **paths)
        except InputError:
            assert seed, "the sample itself must be read"
        except Exception as error:
            pytest.fail(f"{error!r} for {texts[victim]!r}")
        else:
            assert UNEXPLAINED not in panel.account.left_out, texts[victim]
