import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from arealis.data import InputError
from arealis.fits import run_study
from arealis.fits.studies.planning.study_file import read_study

STUDIES = Path(__file__).parents[4] / "studies"


def test_lists_expand_in_the_order_written(write_study):
    jobs = read_study(write_study('[[models]]\nspatial = ["icar", "leroux"]\ninteraction = ["none", "II"]'))
    assert [job.name for job in jobs] == [
        "knorr-held_icar_rw1_none_nuts",
        "knorr-held_icar_rw1_II_nuts",
        "knorr-held_leroux_rw1_none_nuts",
        "knorr-held_leroux_rw1_II_nuts",
    ]


def test_priors_samplers_and_selections_are_axes(write_study):
    tables = """[[models]]
    prior.sigma_space = ["pc(1,0.01)", "half-normal(2)"]
    draws = [50, 70]
    covariates = [[], ["x"]]
    """
    jobs = read_study(write_study(tables))
    seen = {
        (job.options["prior"]["sigma_space"], job.sampler["draws"], *job.selection["covariates"])
        for job in jobs
    }
    assert len(seen) == len({job.name for job in jobs}) == 8
    assert jobs[0].name == "knorr-held_icar_rw1_II_nuts_prior.sigma_space-pc-1-0.01_covariates-none_draws-50"


def test_a_job_written_twice_or_made_equal_by_the_engine_runs_once(write_study):
    study = write_study(
        '[[models]]\nengine = ["nuts", "laplace"]\ntune = [50, 60]\n[[models]]\nspatial = "icar"'
    )
    assert len(read_study(study)) == 3
    assert [job.name for job in read_study(study, "laplace")] == ["knorr-held_icar_rw1_II_laplace"]


def test_names_are_safe_and_distinct_whatever_the_outcomes_are_called(write_study):
    study = write_study('[[models]]\noutcomes = [["A/../b"], ["a:..:B"], ["死亡"]]')
    counts = pd.read_csv(study.parent / "counts.csv")
    names = ["A/../b", "a:..:B", "死亡"]
    counts.assign(**dict.fromkeys(names, counts["flu"])).to_csv(study.parent / "counts.csv", index=False)
    study.write_text(study.read_text().replace('["flu", "=1+1<b>"]', str(names)), encoding="utf-8")
    folders = [job.name for job in read_study(study)]
    assert len({name.casefold() for name in folders}) == 3
    assert all(re.fullmatch(r"[\w.+-]+", name, re.ASCII) for name in folders)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            '[[models]]\n[[models]]\nspacial = "icar"',
            "table 2: unknown key 'spacial'. Did you mean 'spatial'?",
        ),
        ('populaton = "p"\n[[models]]', "In [data]: unknown key 'populaton'. Did you mean 'population'?"),
        ('engine = "nuts"\n[[models]]', "'engine' belongs in a [[models]] table"),
        ('standardise = "false"\n[[models]]', "'standardise' must be true or false"),
        ("[[model]]", "not a valid TOML file"),
        ("[[modles]]", "Did you mean 'models'?"),
        ("[models]", "double brackets"),
        ("", "at least one [[models]] table"),
        ('[[models]]\nmodel = "knorr_held"', "Did you mean 'knorr-held'?"),
        ('[[models]]\neffects = "fixed"', "'effects' is an option of m-model, not of knorr-held"),
        ('[[models]]\nspatial = ["icar", "lerou"]', "'lerou'"),
        ("[[models]]\nspatial = []", "empty list"),
        ('[[models]]\nprior.mixing = "beta(2,2)"', "mixing"),
        ('[[models]]\nengine = "laplas"', "Did you mean 'laplace'?"),
        ('[[models]]\nengine = "laplace"\nreporting = "beta(7,3)"', "cannot fit under-reporting"),
        ("[[models]]\ndraws = [100, 0]", "draws must be a whole number"),
        ("[[models]]\ntarget_accept = 1.5", "between 0 and 1"),
        ('[[models]]\noutcomes = "flue"', "Did you mean 'flu'?"),
        ('[[models]]\n[simulation]\nmodel = "m-model"\nreplicate = 3', "Did you mean 'replicates'?"),
        ('[[models]]\n[simulation]\nmodel = "m-model"\nparameters.sigma = 1', "no parameter 'sigma'"),
        ('[[models]]\nseed = [1, 2]\n[simulation]\nmodel = "m-model"\nreplicates = 90000', "180,000 jobs"),
        ('[[models]]\n[simulation]\nmodel = "m-model"\nmatched = "spacial"', "Did you mean 'spatial'?"),
        (
            '[[models]]\n[simulation]\nmodel = "m-model"\nspatial = ["icar", "iid"]\nmatched = "spatial"',
            "finds no model with spatial = 'iid'",
        ),
    ],
)
def test_a_mistake_anywhere_stops_the_study_before_it_writes(write_study, out, tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run_study(write_study(tables), out)
    assert not out.exists()


def test_the_key_follows_the_data_but_not_its_row_order(write_study):
    study = write_study("[[models]]")
    path = study.parent / "counts.csv"
    counts, key = pd.read_csv(path), read_study(study)[0].key

    def key_of(table):
        table.to_csv(path, index=False)
        return read_study(study)[0].key

    assert key_of(counts.sample(frac=1, random_state=0)) == key
    assert key_of(counts.assign(**{"=1+1<b>": 5})) == key
    changed = [
        counts.assign(flu=counts["flu"] + 1),
        counts.assign(expected=31),
        counts.assign(x=counts["x"] ** 2),
    ]
    assert len({key, *map(key_of, changed)}) == 4


@pytest.mark.parametrize(
    ("name", "jobs", "outcomes", "covariates"),
    [("knorr_held", 40, 1, 3), ("m_models", 40, 2, 0), ("p_splines", 8, 4, 0)],
)
def test_the_published_studies(shared_data, tmp_path, monkeypatch, name, jobs, outcomes, covariates):
    monkeypatch.setenv("AREALIS_CACHE", str(shutil.copytree(shared_data / "original", tmp_path / "cache")))
    found = read_study(STUDIES / f"{name}.toml")
    assert len(found) == jobs
    assert {(job.options["priors"], len(job.panel.outcomes), len(job.panel.covariates)) for job in found} == {
        ("published", outcomes, covariates)
    }


def test_the_engines_study_has_both_engines_on_every_replicate():
    jobs = read_study(STUDIES / "engines.toml")
    assert len({(job.truth.expected_factor, job.replicate, job.sampler["engine"]) for job in jobs}) == 80


@pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
def test_the_pc_study_fits_each_spatial_prior_to_its_own_truths():
    jobs = read_study(STUDIES / "pc_priors.toml")
    assert all(job.options["spatial"] == job.truth.options["spatial"] for job in jobs)
    assert len({job.name for job in jobs}) == 3 * 3 * 3 * 16


@pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
def test_other_tables_are_found_beside_the_study(tmp_path):
    files = {
        "counts.csv": "area,2001,2002\na,1,x\nb,3,4\nc,5,9\n",
        "people.csv": "id,pop\na,100\nb,200\nc,350\n",
        "x.csv": "area,x\na,1\nb,4\nc,2\n",
        "map.csv": "from,to\na,b\nb,c\n",
        "study.toml": """[data]
        counts = "counts.csv"
        map = "map.csv"
        area = "area"
        cases = "{time}"
        population = "pop"
        covariates = ["x"]
        population_table = "people.csv"
        covariate_table = ["x.csv"]
        rename = { id = "area" }
        suppressed = { x = "1-4" }
        [[models]]
        model = "knorr-held"
        """,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (job,) = read_study(tmp_path / "study.toml")
    assert job.panel.censored[0, 1, 0].tolist() == [1, 4]
    assert job.panel.population[:, 0, 0].tolist() == [100, 200, 350]


def test_matched_tables_may_list_their_keys_in_any_order(write_study):
    first, second = 'prior.intercept = "normal(0, 1)"', 'prior.sigma_time = "half-normal(1)"'
    truth = f'[simulation]\nmodel = "m-model"\nmatched = "prior"\n{second}\n{first}'
    assert len(read_study(write_study(f"[[models]]\n{first}\n{second}\n{truth}"))) == 1
