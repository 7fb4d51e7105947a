import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.genmod.families import links

import crossppi_sm as cp
from benchmarks.common import CheapClassifier, CheapRidge
from benchmarks.validity_cases import villages

from ..helpers import changed, hide, make_survey, refused, with_guess

FORMULA = "income ~ age + sex"


def cheap(formula=FORMULA, entry=cp.cross_ppi_glm, **options):
    return entry(formula, **{"learner": CheapRidge(), "folds": 3, "n_jobs": 1} | options)


def labeled(data, batch, full, outcome="income"):
    values = data[outcome].where(~batch["chosen"].to_numpy(), full[outcome])
    return data.assign(**{outcome: values}, label_prob=batch["label_prob"].to_numpy())


def uneven(size, seed=0):
    """The noise grows with z, and `guess` is the true mean."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(size, 3)), columns=["x", "z", "v"])
    guess = frame.x + 2 * frame.z
    return frame.assign(guess=guess, y=guess + np.exp(0.6 * frame.z) * rng.normal(size=size))


def test_the_batch_marks_n_unlabeled_rows_and_leaves_the_frame_alone(survey):
    survey.index = np.arange(len(survey)) // 3
    before, model = survey.copy(), cp.cross_ppi_glm(FORMULA, folds=3)
    batch = cp.choose_labels(model, survey, 150, "age")
    pd.testing.assert_frame_equal(survey, before)
    pd.testing.assert_index_equal(batch.index, survey.index)
    assert batch.dtypes.to_dict() == {"chosen": bool, "label_prob": float}
    assert batch["chosen"].sum() == survey["income"][batch["chosen"].to_numpy()].isna().sum() == 150
    assert batch["label_prob"].between(200 / 1200, 1).all()
    assert list(batch.widths["targeted"]) == [False, True, False]
    assert "width_random" in repr(pickle.loads(pickle.dumps(batch)))
    assert "width_random" in batch._repr_html_()

    same, other = (cp.choose_labels(model, survey, 150, "age", seed) for seed in (0, 1))
    assert same.equals(batch)
    assert other["label_prob"].equals(batch["label_prob"])
    assert not other["chosen"].equals(batch["chosen"])


def test_rows_are_chosen_as_often_as_their_probabilities_imply():
    data, model = hide(uneven(60), "y", 10), cp.cross_ppi_glm("y ~ x", predictions="guess")
    batches = [cp.choose_labels(model, data, 20, random_state=seed) for seed in range(200)]
    implied = (batches[0]["label_prob"][10:] - 1 / 6) / (5 / 6)
    counts = sum(batch["chosen"][10:] for batch in batches)
    z = (counts - 200 * implied) / np.sqrt(200 * implied * (1 - implied) + 1e-6)
    assert np.ptp(implied) > 0.5
    assert np.abs(z).max() < 4


def test_a_pilots_label_hardly_moves_its_own_probability():
    data, model = hide(uneven(3000), "y", 60), cp.cross_ppi_mean("y", predictions="guess", lam=1)
    row = int(data["z"][:60].argmax())
    before, after = (
        np.log(cp.choose_labels(model, changed(data, "y", row, y), 600)["label_prob"])
        for y in data["guess"][row] + np.array([0.01, 8])
    )
    neighbour = (data["z"][60:] - data["z"][row]).abs().idxmin()
    assert after[neighbour] - before[neighbour] > 0.1
    assert abs(after[row] - before[row]) < 0.3 * (after[neighbour] - before[neighbour])


def test_the_choice_nears_the_best_possible_and_its_widths_come_true():
    full = uneven(20_000)
    data = hide(full, "y", 400)
    batch = cp.choose_labels(cheap("y ~ x"), data, 1600)
    # With the true mean as the prediction, the slope's influence is x times the noise.
    size = np.abs(full.x) * np.exp(0.6 * full.z)

    def width(probability):
        return 3.92 * np.sqrt(np.sum(size**2 / probability + (2 * full.x * full.z) ** 2)) / 20_000

    best = width(0.1 * size / size.mean())
    assert best < 0.75 * width(0.1)
    assert width(batch["label_prob"]) < 1.1 * best
    expected = batch.widths.loc["x", ["width", "width_random"]].astype(float)
    np.testing.assert_allclose(expected, [width(batch["label_prob"]), width(0.1)], rtol=0.2)


@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_useless_predictors_and_a_pilot_of_50_cost_little(noise):
    factors = []
    for seed in range(8):
        y = getattr(np.random.default_rng([seed, 1]), noise)(size=3000)
        data = hide(uneven(3000, seed).assign(y=y), "y", 50)
        p = cp.choose_labels(cheap("y", cp.cross_ppi_mean), data, 450)["label_prob"]
        factors.append(np.sqrt(p.mean() * (1 / p).mean()))  # of the width, as the noise is even
    assert np.mean(factors) < 1.03


def classes(frame):
    return frame.assign(income=np.digitize(frame.income, [48e3, 58e3]))


def binary(frame):
    return frame.assign(income=np.where(frame.income > 55e3, "high", "low"))


def counts(frame):
    years = 1 + frame.index % 4
    return frame.assign(years=years, income=(years * frame.income / 2e4).round())


LOG = links.Log()
MODELS = {
    "mean": (cp.cross_ppi_mean, "income", {}, None),
    "means by group": (cp.cross_ppi_mean, "income", {"by": ["region", "sex"]}, None),
    "log": (cp.cross_ppi_glm, "np.log(income) ~ bs(age, df=4)", {}, None),
    "logit": (cp.cross_ppi_glm, FORMULA, {"family": cp.Binomial()}, binary),
    "poisson": (cp.cross_ppi_glm, FORMULA, {"family": cp.Poisson(), "exposure": "years"}, counts),
    "gamma": (cp.cross_ppi_glm, FORMULA, {"family": cp.Gamma(LOG)}, None),
    "huber": (cp.cross_ppi_m, FORMULA, {"loss": cp.Huber(8000.0)}, None),
    "quantiles": (cp.cross_ppi_quantile, "income", {"q": [0.75, 0.25]}, None),
    "quantreg": (cp.cross_ppi_quantreg, FORMULA, {}, None),
    "mnlogit": (cp.cross_ppi_mnlogit, FORMULA, {"learner": CheapClassifier()}, classes),
    "labeled only": (cp.cross_ppi_glm, FORMULA, {"lam": 0}, None),
    "ready-made": (
        cp.cross_ppi_glm,
        FORMULA,
        {"predictions": "guess", "learner": None},
        with_guess,
    ),
    "survey": (
        cp.cross_ppi_glm,
        FORMULA,
        {"weights": "w", "strata": "region", "cluster": "block"},
        lambda frame: frame.assign(w=1 + frame.index % 3, block=frame.index % 200),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_gets_about_the_widths_that_it_was_promised(name):
    entry, formula, options, prepare = MODELS[name]
    full = (prepare or pd.DataFrame)(make_survey(6000))
    data = hide(full, n=500)
    batch = cp.choose_labels(cheap(formula, entry, **options), data, 1000)
    fit = cheap(formula, entry, label_prob="label_prob", **options).fit(labeled(data, batch, full))
    assert len(batch.widths) == fit.params.size
    assert name == "mnlogit" or list(batch.widths.index) == list(fit.params.index)
    widths = np.diff(np.asarray(fit.conf_int()), axis=1)[:, 0]
    np.testing.assert_allclose(batch.widths["width"], widths, rtol=0.35)

    first = cp.choose_labels(cheap(formula, entry, **options), full.drop(columns="income"), 300)
    assert first["label_prob"].sum() == pytest.approx(300) == first["chosen"].sum()
    assert first.widths["width"].isna().all()


def test_the_promised_width_counts_what_clusters_share():
    full = villages(4000, np.random.default_rng(0)).sample(frac=1, random_state=0)
    data, options = hide(full, "y", 800), {"cluster": "village", "predictors": "~ x1 + z1"}
    batch = cp.choose_labels(cheap("y", cp.cross_ppi_mean, **options), data, 1200)
    model = cheap("y", cp.cross_ppi_mean, label_prob="label_prob", **options)
    fit = model.fit(labeled(data, batch, full, "y"))
    assert batch.widths["width"]["y"] == pytest.approx(3.92 * fit.bse["y"], rel=0.15)


def test_four_waves_with_one_model(full):
    model, data = cheap(label_prob="label_prob"), full.assign(income=np.nan)
    earlier = 0
    for wave in range(1, 5):
        batch = cp.choose_labels(model, data, 100, "age")
        assert (batch["label_prob"] >= earlier).all()
        assert batch["label_prob"].sum() == pytest.approx(100 * wave, rel=0.05)
        data, earlier = labeled(data, batch, full), batch["label_prob"]
    assert model.fit(data).n_labeled == 400


def test_before_any_label_leverage_and_ready_made_probabilities_guide():
    data = uneven(2000).assign(y=np.nan, p=lambda frame: expit(3 * frame.z))
    assert cp.choose_labels(cp.cross_ppi_mean("y"), data, 200)["label_prob"].nunique() == 1
    slope = cp.choose_labels(cp.cross_ppi_glm("y ~ x"), data, 200)["label_prob"]
    assert slope.corr(np.abs(data.x - data.x.mean())) > 0.99
    share = cp.choose_labels(cp.cross_ppi_mean("y", predictions="p"), data, 200)["label_prob"]
    assert share.corr(data.p * (1 - data.p)) > 0.98


@pytest.mark.parametrize("formula", ["income ~ age + region", "income ~ age + sex * rare"])
def test_a_level_or_cell_that_the_pilot_lacks_gets_labels(formula):
    full = make_survey(6000)
    unseen = (full.index >= 5940) & (full.sex == "Male")
    full = full.assign(region=full.region.where(~unseen, "West"))
    full["rare"] = unseen | ((full.index % 5 == 0) & (full.sex == "Female"))
    data = hide(full, n=50)
    batch = cp.choose_labels(cheap(formula), data, 350, "age")
    assert batch["chosen"][unseen].sum() >= 8  # random labels would give it 2
    assert cheap(formula, label_prob="label_prob").fit(labeled(data, batch, full)).converged


def test_wild_scores_do_not_make_the_weights_extreme():
    full = uneven(5000).assign(x=lambda frame: np.exp(2 * frame.x))
    data = hide(full, "y", 30)
    p = cp.choose_labels(cheap("y ~ x"), data, 470)["label_prob"]
    assert p.max() == 1
    assert p.min() > 0.25 * p.mean()


def test_rows_that_the_fit_drops_are_never_chosen(full):
    full = full.assign(age=full.age.where(full.index % 4 > 0), w=1.0 * (full.index % 10 > 0))
    data, kept = hide(full), full.age.notna() & (full.w > 0)
    model = cheap(weights="w", predictors=full[["skill"]].to_numpy())
    available = int((kept & data.income.isna()).sum())
    assert not cp.choose_labels(model, data, 300)["chosen"][~kept].any()
    everything = cp.choose_labels(model, data, available)
    assert everything["chosen"].equals(kept & data.income.isna())
    assert (everything["label_prob"][kept] == 1).all()
    with refused(f"more than the {available} unlabeled rows.*would drop 360"):
        cp.choose_labels(model, data, available + 1)


def test_rows_that_joined_after_the_pilot_catch_up(survey):
    data = survey.assign(p=np.where(survey.index < 600, 1 / 3, 0))
    batch = cp.choose_labels(cheap("income", cp.cross_ppi_mean, label_prob="p"), data, 100)
    assert batch["chosen"][600:].sum() == 100


def test_labels_that_cannot_be_fitted_are_set_aside_with_a_warning(survey):
    with pytest.warns(cp.DataWarning, match="without the help of the 200 labels.*is 1"):
        batch = cp.choose_labels(cheap(), survey.assign(income=0 * survey.income + 1), 50)
    assert batch["chosen"].sum() == 50


def test_probabilities_that_outnumber_the_labels_are_noticed(survey):
    data = survey.assign(label_prob=cp.choose_labels(cheap(), survey, 400)["label_prob"])
    with pytest.warns(cp.LabelingWarning) as caught:
        cp.choose_labels(cheap(label_prob="label_prob"), data, 100)
    assert "but there are 200" in str(caught[0].message)


def test_terms_can_be_factors_lists_and_classes(survey, full):
    def targeted(model, data, term):
        widths = cp.choose_labels(model, data, 50, term).widths
        return list(widths.index[widths["targeted"]])

    model = cheap("income ~ age + region")
    assert targeted(model, survey, "region") == ["region[T.North]", "region[T.South]"]
    assert targeted(model, survey, ["age", "Intercept"]) == ["Intercept", "age"]
    model = cheap("income ~ age", cp.cross_ppi_mnlogit, learner=CheapClassifier())
    assert targeted(model, hide(classes(full)), None) == ["1_age", "2_age"]
    assert targeted(model, hide(classes(full)), "2_age") == ["2_age"]
    assert targeted(model, hide(full, n=0), "2_age") == ["age"]


def test_bad_arguments(survey, res):
    dask = pytest.importorskip("dask.dataframe")
    with_p = survey.assign(p=1 / 6)
    for arguments, message in [
        ((cheap(), survey, 1001), "more than the 1,000 unlabeled"),
        ((cheap(), survey, 0), "n must be"),
        ((cheap(), survey, 2.5), "n must be"),
        ((cheap(), survey, 10, "agee"), "Did you mean 'age'"),
        ((cheap(), survey, 10, []), "term must be"),
        ((cheap(), survey, 10, 1), "term must be"),
        ((cheap(), survey, 10, None, -1), "random_state"),
        ((cheap("incme ~ age"), survey, 10), "Did you mean 'income'"),
        ((cheap(), survey.assign(age=np.nan), 10), "nothing to choose from"),
        ((cheap(label_prob="p"), survey, 10), "no column 'p'"),
        ((cheap(label_prob="p"), changed(with_p, "p", 900, np.nan), 10), "missing in 1 row"),
        ((cheap(label_prob="p"), changed(with_p, "p", 900, 2), 10), "holds 2"),
        ((cheap(label_prob="p"), changed(with_p, "p", 0, 0), 10), "holds 0"),
        ((cheap(), dask.from_pandas(survey, 2), 10), "compute"),
        ((cheap(unlabeled=survey[200:]), survey, 10), "pd.concat"),
        ((res, survey, 10), "unfitted"),
    ]:
        with refused(message):
            cp.choose_labels(*arguments)
