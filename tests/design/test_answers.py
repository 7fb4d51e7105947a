"""Ready-made predictions as they come: incomplete, untidy or on another scale."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special

import crossppi_sm as cp
from crossppi_sm.design.answer_parts import numbers_in
from crossppi_sm.design.answers import Classes
from crossppi_sm.design.outcome import Outcome, is_negated
from crossppi_sm.learners import default_learner

from ..helpers import assert_same, hide, refused

SIZE, N = 4000, 400


def make(seed=0):
    """`p` is the true probability of `y`; `guess` predicts the number `z`, and `class` `topic`."""
    rng = np.random.default_rng(seed)
    x, signal = rng.normal(size=(2, SIZE))
    odds = -0.5 + 0.5 * x + 4 * signal
    firm = rng.integers(200, size=SIZE)
    guess = 10 + x + 2 * signal + 3 * rng.normal(size=200)[firm]
    topic = rng.choice(["Health", "Law and Crime", "Trade"], SIZE)
    frame = {
        "x": x,
        "firm": firm,
        "odds": odds,
        "p": special.expit(odds),
        "y": (rng.random(SIZE) < special.expit(odds)).astype(float),
        "guess": guess,
        "z": guess + 0.7 * rng.normal(size=SIZE),
        "topic": topic,
        "class": np.where(rng.random(SIZE) < 0.9, topic, rng.permutation(topic)),
        "word": np.where(odds > 0, "Yes", "No"),
        "hard": (odds > 0).astype(float),
    }
    return pd.DataFrame(frame).assign(w=lambda d: d.y + d.x + rng.normal(size=SIZE))


FULL = make()


def spoil(column, dress="{}.", rows=slice(None)):
    """2% blank, 2% stray and 20% dressed up."""
    place = np.zeros(SIZE, int) + 99
    place[rows] = np.arange(SIZE)[rows] % 50
    column = column.astype(object).mask(place < 12, column.map(dress.format))
    return column.mask(place == 0, None).mask(place == 1, "I cannot tell")


def width(res):
    return np.ptp(res.conf_int().to_numpy(), axis=1)


def share(given, **options):
    return cp.cross_ppi_mean("y", hide(FULL, "y", N).assign(f=given), predictions="f", **options)


LINES = pd.Series(np.random.default_rng(1).permutation(SIZE)).astype(str)
LETTERS = str.maketrans("0123456789", "ghijklmnop")
SCORED = list(zip(FULL.hard.map("LABEL_{:.0f}".format), special.expit(FULL.x), strict=True))
FORMS = {
    "percentages": (100 * FULL.p, "p"),
    "percentages as text": (FULL.p.map("{:.0%}".format), "p"),
    "log odds": (FULL.odds, "p"),
    "log probabilities": (np.log(FULL.p), "p"),
    "similarities": (0.7 + 0.15 * FULL.p, "p"),
    "ratings": (1 + (4 * FULL.p).round(), "p"),
    "ratings as text": ((1 + 4 * FULL.p).map("Rating: {:.0f}/5".format), "p"),
    "blanks": (FULL.p.mask(FULL.index % 50 == 0), "p"),
    "a code for missing": (FULL.p.mask(FULL.index % 50 == 0, -999), "p"),
    "infinite odds": (FULL.odds.mask(FULL.odds > 7, np.inf), "p"),
    "yes and no": (FULL.word, "hard"),
    "untidy": (spoil(FULL.word), "hard"),
    "a category": (spoil(FULL.word).astype("category"), "hard"),
    "other words": (FULL.word.map({"Yes": "toxic", "No": "civil"}), "hard"),
    "with reasons": (FULL.word + ", because of line " + LINES, "hard"),
    "other words, with reasons": (
        FULL.word.map({"Yes": "Toxic: see ", "No": "Civil: see "}) + (FULL.firm + 2).astype(str),
        "hard",
    ),
    "numbered names": (FULL.hard.map("LABEL_{:.0f}".format), "hard"),
    "numbered names, reversed": ((2 - FULL.hard).map("cat{:.0f}".format), "hard"),
    "numbered names, with reasons": (
        FULL.hard.map("class_{:.0f} for ".format) + FULL.x.map(float.hex).str.translate(LETTERS),
        "hard",
    ),
    "other words, with identifiers": (
        FULL.word.map({"Yes": "Is toxic: doc", "No": "Is civil: doc"}) + LINES,
        "hard",
    ),
    "records": ([{"label": name, "score": score} for name, score in SCORED], "hard"),
    "records, score first": ([{"score": score, "label": name} for name, score in SCORED], "hard"),
    "rows of probabilities": ([np.array([1 - p, p]) for p in FULL.p], "p"),
    "a hash among percentages": (
        FULL.p.map("{:.0%}".format).mask(FULL.index == 3, "id 3e412"),
        "p",
    ),
    "plus and minus": (2 * FULL.hard - 1, "hard"),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_keeps_the_gain_of_the_clean_one(form):
    given, clean = FORMS[form]
    res, best = share(given), share(FULL[clean])
    assert "calibrated out of fold" in " ".join(res.summary().as_text().split())
    assert width(res) < 1.08 * width(best) < 0.8 * width(share(given, lam=0))
    assert abs(res.params - best.params).max() < best.bse.max()


@pytest.mark.parametrize("given", [FULL.p, FULL.hard, FULL.hard > 0, FULL.p.astype(str)])
def test_clean_predictions_are_used_as_they_are(given):
    res = share(given)
    np.testing.assert_allclose(pd.concat(res.imputations).sort_index(), given.astype(float))
    assert "calibrated" not in res.summary().as_text()


MODELS = {
    "logit": (cp.cross_ppi_glm, "y ~ x", "word", {"family": "binomial"}),
    "linear": (cp.cross_ppi_glm, "z ~ x", "guess", {}),
    "clusters": (cp.cross_ppi_glm, "z ~ x", "guess", {"cluster": "firm"}),
    "bootstrap": (cp.cross_ppi_mean, "z", "guess", {"cov_type": "bootstrap"}),
    "panel": (cp.cross_ppi_glm, "z ~ x | firm", "guess", {}),
    "quantile": (cp.cross_ppi_quantile, "z", "guess", {}),
    "quantreg": (cp.cross_ppi_quantreg, "z ~ x", "guess", {}),
    "huber": (cp.cross_ppi_m, "z ~ x", "guess", {"loss": cp.Huber(1.0)}),
    "multinomial": (cp.cross_ppi_mnlogit, "topic ~ x", "class", {}),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_estimand_takes_untidy_predictions(model):
    function, formula, column, options = MODELS[model]
    data = hide(FULL, formula.split()[0], 2 * N)
    data = data.assign(hard=data.word.eq("Yes"), f=spoil(FULL[column], "**{}**"))
    clean = function(formula, data, predictions=column.replace("word", "hard"), **options)
    untidy = function(formula, data, predictions="f", **options)
    assert np.mean(width(untidy) / width(clean)) < 1.3
    assert untidy.effective_n.to_numpy().min() > 1.3 * 2 * N
    assert (abs(untidy.params - clean.params) < 1.5 * clean.bse).to_numpy().all()
    assert np.isfinite(untidy.compare()["estimate"]).all()


def test_a_covariates_proxy_may_be_untidy():
    data = hide(FULL, "y", N).assign(f=spoil(FULL.word))
    clean, untidy = (
        cp.cross_ppi_glm("w ~ y + x", data, predictions={"y": name}, folds=3)
        for name in ("hard", "f")
    )
    assert (width(untidy) < 1.1 * width(clean)).all()
    assert np.isfinite(untidy.compare()["estimate"]).all()


def test_predictions_behind_an_expression_may_be_untidy_or_leave_it_undefined():
    data = hide(FULL.assign(z=np.exp(FULL.z / 4)), "z", N).assign(clean=np.exp(FULL.guess / 4))
    data["f"] = spoil(data.clean, "${:,.2f}").mask(data.index % 200 == 20, 0)
    clean, untidy = (
        cp.cross_ppi_mean("np.log(z)", data, predictions={"z": name}) for name in ("clean", "f")
    )
    assert width(untidy) < 1.35 * width(clean)


@pytest.mark.parametrize(
    "convert", [lambda f: f / 1000, lambda f: 12 * f, lambda f: f / 2.54, lambda f: np.exp(f / 2)]
)
def test_a_number_in_other_units_keeps_its_gain(convert):
    data = hide(FULL, "z", N).assign(f=convert(FULL.guess))
    clean, other = (cp.cross_ppi_glm("z ~ x", data, predictions=name) for name in ("guess", "f"))
    assert (width(other) < 1.1 * width(clean)).all()


def test_scores_of_classes_that_are_all_but_equal_keep_their_gain():
    hard = pd.get_dummies(FULL["class"], dtype=float)
    data = hide(FULL, "topic", N).join(0.32 + 0.04 * hard)
    clean, flat = (cp.cross_ppi_mean("topic", data, predictions=f) for f in ("class", list(hard)))
    assert (width(flat) < 1.05 * width(clean)).all()


@pytest.mark.parametrize(
    "dress",
    [
        lambda code, _: f"LABEL_{code}",
        lambda code, score: {"label": f"LABEL_{code}", "score": score},
        lambda code, score: list(special.softmax((2 + score) * np.eye(3)[code])),
    ],
)
def test_three_classes_keep_their_gain_in_a_classifiers_own_forms(dress):
    codes = pd.Categorical(FULL["class"]).codes
    data = hide(FULL, "topic", N).assign(f=list(map(dress, codes, FULL.p)))
    clean, given = (cp.cross_ppi_mean("topic", data, predictions=f) for f in ("class", "f"))
    assert (width(given) < 1.05 * width(clean)).all()


@pytest.mark.parametrize("is_labeled", [False, True])
@pytest.mark.parametrize(
    ("formula", "given"),
    [
        ("z ~ 1", FULL.guess),
        ("z ~ x | firm", FULL.guess),
        ("y ~ 1", FULL.hard),
        ("topic ~ 1", pd.Series(pd.Categorical(FULL["class"]).codes)),
    ],
    ids=["number", "panel", "two values", "classes"],
)
def test_a_far_number_in_one_refusal_costs_little(formula, given, is_labeled):
    label = formula.split()[0]
    data = hide(FULL, label, 2 * N).assign(f=given.map("Score: {:.2f}".format))
    row = data.index[data[label].notna() == is_labeled][0]
    spoiled = data.assign(f=data.f.mask(data.index == row, "I cannot rate texts from 2024"))
    model = cp.cross_ppi_mnlogit if label == "topic" else cp.cross_ppi_glm
    clean, res = (model(formula, frame, predictions="f") for frame in (data, spoiled))
    assert (width(res) < 1.1 * width(clean)).all()


def test_a_far_number_does_not_swamp_the_mean_of_its_group():
    data = hide(FULL, "z", 2 * N).assign(f=FULL.guess.map("Score: {:.2f}".format))
    data["f"] = data.f.mask(data.index % 4 == 0)
    row = data.index[data.z.isna() & data.f.notna()][0]
    spoiled = data.assign(f=data.f.mask(data.index == row, "I cannot rate text 20240101"))
    clean, res = (cp.cross_ppi_glm("z ~ x | firm", d, predictions="f") for d in (data, spoiled))
    assert width(res) < 1.05 * width(clean)


def test_a_held_out_row_is_clipped_to_the_range_of_the_other_folds():
    data = hide(FULL, "z", N).assign(f=FULL.guess.map("Score: {:.2f}".format))
    row, imputed = data.z.first_valid_index(), []
    for far in ("Score: 2024", "Score: 20240101"):
        spoiled = data.assign(f=data.f.mask(data.index == row, far))
        imputed.append(cp.cross_ppi_mean("z", spoiled, predictions="f").imputations.labeled[row])
    assert imputed[0] == pytest.approx(imputed[1])
    assert imputed[0] < FULL.z.max() + FULL.z.std()


def test_a_heavy_tail_is_not_clipped():
    amount = np.exp(1.5 * FULL.x)
    data = hide(FULL.assign(z=amount + FULL.p), "z", N).assign(f=amount.mask(FULL.index == 0))
    row = data.index[data.z.isna()][-1]
    data.loc[row, "f"] = far = 10 * data.z.max()
    res = cp.cross_ppi_mean("z", data, predictions="f")
    assert res.imputations.unlabeled[row] == pytest.approx(far, rel=0.05)


def test_a_far_answer_that_a_covariate_accounts_for_is_kept():
    data = hide(FULL.assign(z=FULL.z + 5 * FULL.x), "z", N).assign(f=FULL.guess + 5 * FULL.x)
    row = data.index[data.z.isna()][0]
    data.loc[row, ["x", "f"]] = 100, 610
    res = cp.cross_ppi_glm("z ~ x", data.assign(f=data.f.map("Score: {}".format)), predictions="f")
    assert res.imputations.unlabeled[row] == pytest.approx(610, rel=0.05)


def test_a_code_for_a_missing_number_is_a_stray_answer():
    data = hide(FULL, "z", N)
    coded, blank = (
        cp.cross_ppi_mean(
            "z", data.assign(f=FULL.guess.mask(FULL.index % 50 == 0, gap)), predictions="f"
        )
        for gap in (-999, np.nan)
    )
    assert_same(coded, blank, rtol=1e-3)


def test_the_summary_counts_the_rows_and_a_saved_fit_keeps_them(tmp_path):
    data = hide(FULL.assign(y=FULL.y.map({0: "No", 1: "Yes"})), "y", N).assign(f=spoil(FULL.word))
    res = cp.cross_ppi_mean("y", data[["y", "f"]], predictions="f")
    assert res.n_unlabeled == SIZE - N  # a row without an answer is not an empty line
    res.save(tmp_path / "fit.json")
    text = " ".join(cp.load(tmp_path / "fit.json").summary().as_text().split())
    assert "80 are blank; 80 are neither" in text
    assert "800 are in another spelling" in text


@pytest.mark.parametrize("stray", [None, "I cannot tell", "Yes.", "73"])
def test_one_stray_value_in_a_late_partition_is_found(stray):
    data = FULL[["y", "x"]].assign(f=FULL.hard.astype(str))
    labeled, others = data[:N], data[N:].drop(columns="y")
    others.iloc[-1, -1] = stray
    here, there = (
        cp.cross_ppi_glm("y ~ x", labeled, unlabeled=table, predictions="f")
        for table in (others, dd.from_pandas(others, npartitions=3))
    )
    assert_same(here, there)
    assert "calibrated" in there.summary().as_text()


def test_a_fixed_lambda_uses_what_can_be_read_and_refuses_the_rest():
    assert_same(share(FULL.word + ".", lam=0.8), share(FULL.hard, lam=0.8))
    with refused(r"missing values in 80 rows, and hold 'I cannot tell' in 80 rows.*\"auto\""):
        share(spoil(FULL.word), lam=0.8)
    with pytest.warns(cp.DataWarning, match="possible range"):
        share(100 * FULL.p, lam=0.8)


def test_answers_that_only_one_kind_of_row_lacks_do_not_pass_in_silence():
    is_labeled = hide(FULL, "y", N).y.notna()
    with refused("in all 3,600 unlabeled rows"):
        share(FULL.p.where(is_labeled))
    with refused("in all 400 labeled rows"):
        share(FULL.p.mask(is_labeled))
    for lack in (None, "I cannot tell"):
        for given in (FULL.word, FULL.p):
            with pytest.warns(cp.LabelingWarning, match="'f'"):
                share(given.astype(object).where(is_labeled | (FULL.index % 3 > 0), lack))


def test_useless_answers_give_the_labeled_only_fit():
    noise = pd.Series(np.random.default_rng(1).choice(["a", "b", "c", None], SIZE))
    assert_same(share(noise), share(noise, lam=0))


def test_no_label_trains_its_own_calibration(monkeypatch):
    """With the mixture's weights held still. The default learner's tests cover those."""
    monkeypatch.setattr(default_learner, "_best_mixture", lambda _: np.full(3, 1 / 3))
    data = hide(FULL, "z", N).assign(f=spoil(FULL.guess))
    row = data.z.first_valid_index()
    moved = data.assign(z=data.z.mask(data.index == row, 40))
    first, second = (
        cp.cross_ppi_mean("z", frame, predictions="f").imputations.labeled
        for frame in (data, moved)
    )
    assert first[row] == pytest.approx(second[row])
    assert not np.allclose(first, second)


def test_few_clusters_need_no_word_about_folds():
    data = hide(FULL, "z", N).assign(f=spoil(FULL.guess), group=FULL.firm % 6)
    with pytest.warns(cp.SmallSampleWarning):
        res = cp.cross_ppi_mean("z", data, predictions="f", cluster="group")
    assert res.glance().loc[0, "oof.r.squared"] > 0.8


def test_hard_labels_do_no_harm_under_estimated_probabilities():
    rng = np.random.default_rng(0)
    y = rng.random(SIZE) < 0.1
    data = FULL[["x"]].assign(f=y ^ (rng.random(SIZE) < 0.15), y=y.astype(float))
    data["y"] = data.y.where(rng.random(SIZE) < special.expit(-2 + 0.5 * data.x))
    model = {"predictions": "f", "label_prob": "~ x"}
    res, alone = (cp.cross_ppi_mean("y", data, lam=lam, **model) for lam in ("auto", 0))
    assert width(res) < 0.97 * width(alone)
    naive = res.compare().xs("naive", level="method")["estimate"].iloc[0]
    assert naive == pytest.approx(data.f[data.y.isna()].mean(), abs=0.01)


def test_labels_can_be_chosen_with_untidy_answers():
    model = cp.cross_ppi_glm("y ~ x", family="binomial", predictions="f")
    for labels in (0, N):
        data = FULL.assign(y=FULL.y[:labels], f=FULL.p.mask(FULL.index % 50 == 0))
        assert cp.choose_labels(model, data, 200).widths.loc["x", "ratio"] < 0.95


def test_several_columns_for_one_label_point_to_predictors():
    with refused(r"predictors=\['p', 'hard'\]"):
        cp.cross_ppi_mean("y", hide(FULL, "y", N), predictions=["p", "hard"])


def named(yes, no):
    return hide(FULL.assign(hate=FULL.y.map({1: yes, 0: no})), "hate", N)


@pytest.mark.parametrize("no", ["not hate", "no hate", "non-hate", "NotHate", "none", "Nein"])
def test_a_negated_event_is_kept_and_warned_of(no):
    with pytest.warns(cp.DataWarning, match=r"I\(hate == 'hate'\)") as caught:
        res = cp.cross_ppi_mean("hate", named("hate", no), predictions="p")
    assert len(caught) == 1
    assert res.params.iloc[0] == pytest.approx(1 - FULL.y.mean(), abs=0.05)
    assert res.tidy()["event"].tolist() == [no]


def test_predictions_that_run_against_the_event_are_warned_of():
    data = named("hate", "ok")
    with pytest.warns(cp.DataWarning, match="run against it"):
        cp.cross_ppi_mean("hate", data, predictions="p")
    assert cp.cross_ppi_mean("I(hate == 'hate')", data, predictions="p").lam > 0.5


@pytest.mark.parametrize("pair", [("north", "east"), ("yes", "no"), ("unemployed", "employed")])
def test_ordinary_events_are_not_taken_for_negations(pair):
    assert not is_negated(*pair)


def test_one_weighted_row_for_each_class_of_a_map_is_not_called_extreme():
    area = np.array([18_000, 13_500, 288_000, 580_500])
    cover = np.repeat(np.arange(4), 160)
    plots = pd.DataFrame({"map": cover, "forest": (cover == 2) ^ (np.arange(640) % 9 == 0)})
    plots = plots.assign(hectares=1.0, chance=160 / area[cover])
    rest = pd.DataFrame({"map": range(4), "hectares": area - 160.0, "chance": 160 / area})
    data = pd.concat([plots, rest], ignore_index=True).assign(f=lambda d: d["map"] == 2)
    cp.cross_ppi_mean("forest", data, predictions="f", weights="hectares", label_prob="chance")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("hate.", 0),
        ("This is not hate", 1),
        ('{"label": "NOT_HATE"}', 1),
        ("Answer: hate, clearly", 0),
        ("hate or not hate", None),
        ("whatever", None),
    ],
)
def test_a_class_is_found_in_a_sentence(text, code):
    given = pd.Series(["hate", "not hate", text], name="f")
    target = Outcome("y", np.array([[0.0], [1.0], [1.0]]), ["hate", "not hate"])
    read = Classes.of(target, given)(given.to_frame()).values[-1, 0]
    np.testing.assert_equal(read, np.nan if code is None else code)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,200.50", 1200.5),
        ("1.200,50 €", 1200.5),
        ("1 200", 1200),
        ("约1200元", 1200),
        ("0,73", 0.73),
        (".5e-1", 0.05),
        ("73 %", 0.73),
        ("4 out of 5", 4),
        ("about -3.", -3),
    ],
)
def test_a_number_is_found_in_a_sentence(text, number):
    assert numbers_in(text, percent=0.01)["last number"] == pytest.approx(number)
