"""Live R, started under start-up files as people write them."""

import subprocess

import pytest

import matchkit as mk
from matchkit.crosscheck import session

pytestmark = pytest.mark.needs("r")


@pytest.fixture
def check(nsw, tmp_path, monkeypatch):
    def under(profile, variable=None, **options):
        (tmp_path / ".Rprofile" if variable is None else tmp_path / "site").write_text(profile + "\n")
        monkeypatch.chdir(tmp_path)
        monkeypatch.delenv("R_PROFILE_USER", raising=False)
        if variable:
            monkeypatch.setenv(variable, str(tmp_path / "site"))
        return mk.crosscheck(mk.nnmatch(nsw, "re78", "treat", ["age", "educ"]), **({"timeout": 30} | options))

    return under


@pytest.mark.parametrize(
    ("profile", "variable"),
    [
        ('if (interactive()) while (!nzchar(readline("Project? "))) NULL', None),
        ('.First <- function() if (interactive()) utils::menu(c("Restore", "Skip"))', None),
        ('cat("Welcome\\n"); readline("Name? "); readLines("stdin", 1)', None),
        ('if (interactive()) utils::menu(c("Mirror 1", "Mirror 2"))', "R_PROFILE"),
        ('options(warn = 2, OutDec = ","); scale <- function(...) stop("mine")', None),
    ],
)
def test_a_profile_neither_hangs_nor_changes_the_check(check, profile, variable):
    assert check(profile, variable).agrees


def test_packages_come_from_the_library_that_the_profile_names(check, tmp_path):
    """As under renv."""
    library = tmp_path / "my librâry"
    library.mkdir()
    copy = f"""
        file.copy(find.package("Matching"), "{library}", recursive = TRUE)
        facts <- readRDS(path <- "{library}/Matching/Meta/package.rds")
        facts$DESCRIPTION["Version"] <- "99.1"
        saveRDS(facts, path)
    """
    subprocess.run(["Rscript", "-"], input=copy, text=True, check=True, capture_output=True)
    assert check(f'.libPaths(c("{library}", .libPaths()))').versions["Matching"] == "99.1"


@pytest.mark.parametrize(
    ("profile", "words"), [('utils::menu(c("a", "b"))', "non-interactively"), ('quit("no")', "R_PROFILE_USER")]
)
def test_a_profile_that_stops_r_is_named(check, profile, words):
    with pytest.raises(mk.CrosscheckError, match=r"\.Rprofile") as caught:
        check(profile)
    assert words in str(caught.value) and "pip install" not in str(caught.value)


def test_a_start_that_never_ends_is_not_blamed_on_the_size(check, monkeypatch):
    monkeypatch.setattr(session, "SECONDS_TO_START", 2)
    with pytest.raises(mk.CrosscheckError, match=r"not started.* 2 seconds.*\.Rprofile") as caught:
        check("Sys.sleep(600)", timeout=600)
    assert "sample=" not in str(caught.value)
