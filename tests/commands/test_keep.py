"""The .dta file that keep() writes."""

import numpy as np
import pandas as pd
import pytest

import matchkit as mk


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_keep_is_whole_or_nothing_and_overwrites_only_with_replace(nsw, tmp_path, monkeypatch):
    data = nsw.rename(columns={"age": "age in years", "educ": "id"})
    command = "nnmatch re78 treat `age in years` id, keep(out)"
    found = mk.run(command, data)
    kept, first = pd.read_stata("out.dta"), (tmp_path / "out.dta").read_bytes()
    assert len(kept) == found.n_pairs and {"age_in_years_0m", "id", "id_"} <= set(kept)
    with pytest.raises(mk.DataError, match="replace"):
        mk.run(command, data)

    def fail_midway(self, path, **_):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(mk.DataError, match="No space"):
        patch.setattr(pd.DataFrame, "to_stata", fail_midway)
        mk.run(command + " replace m(2)", data)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [first]
    assert mk.run(command + " replace m(2)", data).n_pairs == len(pd.read_stata("out.dta"))


def test_replace_may_stand_inside_keep(nsw, tmp_path):
    for options in ("keep(m, replace)", "m(2) keep(m,replace)", 'keep("m.dta", replace) replace'):
        found = mk.run(f"nnmatch re78 treat age educ, {options}", nsw)
        assert [path.name for path in tmp_path.iterdir()] == ["m.dta"] and len(pd.read_stata("m.dta")) == found.n_pairs
    assert "dist is not squared" in " ".join(found.notes)
    with pytest.raises(mk.CommandError, match=r"keep\(\) has no option 'append'"):
        mk.run("nnmatch re78 treat age, keep(m, append)", nsw)


DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(445) % 7, "D"))
FIRST_DAY = 21_915  # Stata's td(01jan2020)


@pytest.mark.parametrize(
    ("column", "first", "step"),
    [
        (DAYS, FIRST_DAY, 1),
        (DAYS.dt.date, FIRST_DAY, 1),
        (DAYS.dt.to_period("D"), FIRST_DAY, 1),
        (DAYS.dt.tz_localize("Asia/Tokyo"), FIRST_DAY, 1),
        (DAYS.astype("date32[pyarrow]"), FIRST_DAY, 1),
        (DAYS + pd.Timedelta(hours=6), (FIRST_DAY + 0.25) * 86_400_000, 86_400_000),
    ],
)
def test_kept_dates_count_from_1960(nsw, quietly, column, first, step):
    data = nsw.assign(day=column, start=column)
    found = mk.run("nnmatch re78 treat age day, biasadj(day) exact(start) keep(m)", data)
    kept = pd.read_stata("m.dta", convert_dates=False)
    assert kept["day"].tolist() == (first + step * ((kept["id"].astype(float) - 1) % 7)).tolist()
    assert {kept[name].min() for name in ("day_0m", "day_1m", "day_0b", "start_1e")} == {first}
    assert pd.read_stata("m.dta")["day"].min().year == 2020 and found.matching_data()["day"].max() < 20_000


def test_every_changed_name_keeps_its_label(nsw):
    names = {"age": "float", "educ": "m²", "re74": "a b", "re75": "a_b", "u74": "class", "u75": "2nd", "hisp": "é" * 40}
    data = nsw.rename(columns=names)
    found = mk.run(f"nnmatch re78 treat `{'` `'.join(names.values())}`, keep(m)", data)
    with pd.read_stata("m.dta", iterator=True) as file:
        labels, kept = file.variable_labels(), file.read()
    assert np.array_equal(kept, found.matching_data()) and list(labels.values()) == list(found.matching_data())
    assert (labels["_float"], labels["m_"], labels["a_b"], labels["a_b_2"]) == ("float", "m²", "a_b", "a b")
