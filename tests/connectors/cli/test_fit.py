import csv
import io
from pathlib import Path

import numpy as np
import pytest

from streamreg import Model, fit
from tests.connectors.cli.helpers import csv_text, stepped

X, Y = stepped(0, (0, 4, 0, 4), 100), stepped(1, (9, 5, 9, 5), 100)
Z = np.random.default_rng(2).normal(size=400).round(3)
DATA = csv_text(x=X, y=Y, z=Z)


def test_no_flags_fit_each_column(streamreg):
    outcome = streamreg("fit data.csv", data=csv_text(x=X, y=Y))
    assert [(each["stream"], each["columns"]) for each in outcome.records] == [
        ("x", ["x"]),
        ("y", ["y"]),
    ]
    means = [np.ravel(each["means"]) for each in outcome.records]
    np.testing.assert_allclose(means, [[0, 4], [5, 9]], atol=0.25)
    assert "time: 'time' (dates); values: 'x', 'y'" in outcome.err


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--regimes 3 --seed 5", {"regimes": 3, "seed": 5}),
        ("--regimes auto --option max-regimes=3", {"regimes": "auto", "max_regimes": 3}),
        ("--family student", {"family": "student"}),
        ("--family step", {"family": "step"}),
        (
            "--ar 2 --ar-form mean --switching mean,variance",
            {"ar": 2, "ar_form": "mean", "switching": ("mean", "variance")},
        ),
        ("--exog z", {"exog": Z}),
        ("--transition-exog z", {"transition_exog": Z}),
        ("--option transitions=duration", {"transitions": "duration"}),
        ("--method vi --restrict bear-bull", {"method": "vi", "restrict": "bear-bull"}),
        ("--method gibbs --option draws=200", {"method": "gibbs", "draws": 200}),
        ("--method spectral", {"method": "spectral"}),
    ],
)
@pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")
def test_flags_give_the_model_that_the_library_gives(streamreg, flags, arguments):
    (record,) = streamreg(f"fit data.csv --value x --output m.json {flags}", data=DATA).records
    expected = fit(X, **arguments)
    assert Model.from_json(Path("m.json").read_text()) == expected.model
    assert record["loglik"] == expected.loglik


def test_a_vector(streamreg):
    (record,) = streamreg("fit data.csv --value x --value y --joint", data=DATA).records
    assert (record["stream"], record["columns"]) == ("x+y", ["x", "y"])
    assert record["loglik"] == fit(np.column_stack([X, Y])).loglik


def test_several_files_or_pooled_streams_share_one_model(streamreg):
    Path("more.csv").write_text(csv_text(x=X[:150]))
    (record,) = streamreg("fit data.csv more.csv --value x", data=DATA).records
    assert record["loglik"] == fit([X, X[:150]]).loglik
    (record,) = streamreg("fit data.csv --value x --value y --pool").records
    assert record["loglik"] == fit([X, Y]).loglik


def test_a_transform(streamreg):
    data = csv_text(price=np.exp(np.cumsum(X / 100)))
    (record,) = streamreg("fit data.csv --transform log_return", data=data).records
    np.testing.assert_allclose(record["means"], fit(X[1:] / 100).model.means, atol=1e-4)


def test_words_are_symbols(streamreg):
    words = np.where(X > 2, "up", "down")
    streamreg("fit data.csv --family categorical --output m.json", data=csv_text(move=words))
    assert Model.from_json(Path("m.json").read_text()) == fit(words, family="categorical").model


def test_going_on_from_a_saved_model(streamreg):
    streamreg("fit data.csv --value x --regimes 3 --ar 1 --output m.json", data=DATA)
    (record,) = streamreg("fit data.csv --value y --model m.json").records
    assert (record["regimes"], record["ar"]) == (3, 1)


def test_table_csv_and_report(streamreg):
    data = csv_text(**{"=x": X})
    assert "expected duration" in streamreg("fit data.csv --format table", data=data).out
    out = streamreg("fit data.csv --format csv --report out.html").out
    rows = list(csv.reader(io.StringIO(out)))
    assert rows[:2] == [["stream", "parameter", "value"], ["'=x", "loglik", str(fit(X).loglik)]]
    assert '"starts":[0,100,200,300]' in Path("out.html").read_text("utf-8")


def test_an_empty_column_does_not_stop_the_others(streamreg):
    outcome = streamreg("fit data.csv --quiet", data=csv_text(empty=[""] * 400, x=X))
    assert [record["stream"] for record in outcome.records] == ["x"]
    assert "warning: 'empty' cannot be fitted" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output m.json", "there are 3 streams: 'x', 'y', 'z'; pick one with --value"),
        ("--value x --output data.csv", "would overwrite the input"),
        ("--restrict bear-bull", "restrict does not go with method='em'"),
        ("--option colour=red", "no option 'colour'"),
        ("--value x --regimes 0", "regimes"),
    ],
)
def test_refusals(streamreg, flags, message):
    outcome = streamreg(f"fit data.csv {flags}", data=DATA)
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err
    assert Path("data.csv").read_text() == DATA


@pytest.mark.parametrize(
    ("flags", "name", "count"),
    [
        ("--exog 4", "exog[1,z]", 1),
        ("--exog Z --method gibbs", "exog[1,z]", 2),
        ("--transition-exog z", "logit[0,1,z]", 1),
    ],
)
def test_the_table_names_the_files_columns(streamreg, flags, name, count):
    out = streamreg(f"fit data.csv --value x --format table {flags}", data=DATA).out
    assert (out.count(name), out.count("variance[0,x]")) == (count, 1)


def test_pooled_columns_are_not_named_after_the_first(streamreg):
    out = streamreg("fit data.csv --pool --format table", data=csv_text(x=X, y=Y)).out
    assert "mean[0] " in out


def test_a_saved_model_takes_the_columns_of_another_file_by_name(streamreg):
    Path("turned.csv").write_text(csv_text(z=Z, y=Y, x=X))
    assert streamreg("fit data.csv --joint --output model.json", data=DATA).code == 0
    for command in "detect {} --model model.json --pin", "fit {} --model model.json":
        same, turned = (
            streamreg(command.format(f"{name}.csv --joint")) for name in ("data", "turned")
        )
        assert same.records == turned.records != []
    pooled = [streamreg(f"fit data.csv {name}.csv --joint --pool") for name in ("data", "turned")]
    assert pooled[0].records == pooled[1].records != []

    Path("other.csv").write_text(csv_text(x=X, y=Y, w=Z))
    outcome = streamreg("detect other.csv --joint --model model.json")
    assert (outcome.code, outcome.out) == (1, "")
    assert "lacks the column 'z' and has the unknown column 'w'" in outcome.err
    Path("renamed.csv").write_text(csv_text(a=X, b=Y, c=Z))
    outcome = streamreg("detect renamed.csv --joint --model model.json --pin")
    assert "streamreg: warning: the file has the columns 'a', 'b', 'c' in place of" in outcome.err
    assert set(outcome.records[0]["columns"]) == {"a", "b"}


def test_a_fit_of_a_few_rows_says_so(streamreg):
    assert "no stream has more than 20" in streamreg("fit data.csv", data=csv_text(x=X[:20])).err
