"""Designs that no interval can serve get a warning that names the cause; their twins get none."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from benchmarks import validity_warnings
from benchmarks.common import CheapRidge
from benchmarks.validity_warnings import CLUSTERED, GIVEN, noisy

from ..helpers import hide, quick


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def messages(entry, *arguments, **options):
    return "\n".join(validity_warnings.with_warnings(lambda: entry(*arguments, **options))[1])


class TestThinGroups:
    @pytest.mark.parametrize("count", [1, 2, 38, 39])
    @pytest.mark.parametrize("term", ["treated", "C(treated)", "I(treated > 0)", "I(3 * treated)"])
    def test_few_treated_or_untreated_clusters(self, rng, count, term):
        data = validity_warnings.treated_clusters(count, rng)
        text = messages(cp.cross_ppi_glm, f"y ~ z + {term}", data, cluster="unit", lam=0)
        assert f"fewer than 5 clusters, so the intervals for {term!r} are" in text

    def test_difference_in_differences_with_one_treated_cluster(self, rng):
        data = validity_warnings.treated_clusters(1, rng).assign(post=lambda d: d.index // 40 % 2)
        with pytest.warns(cp.SmallSampleWarning, match="5 clusters.*'treated:post'"):
            cp.cross_ppi_glm("y ~ treated * post", data, **CLUSTERED)

    def test_five_treated_clusters_are_enough(self, rng):
        data = validity_warnings.treated_clusters(5, rng)
        assert not messages(cp.cross_ppi_glm, "y ~ treated", data, **CLUSTERED)

    @pytest.mark.parametrize("count", [1, 2])
    def test_a_by_group_with_few_labeled_clusters(self, rng, count):
        data = validity_warnings.group_with_few_labeled_clusters(count, rng)
        text = messages(cp.cross_ppi_mean, "y", data, by="group", **CLUSTERED)
        assert "'group[b]' has labels in fewer than 5 clusters" in text

    def test_one_cluster_that_outweighs_the_rest(self, rng):
        data = validity_warnings.treated_clusters(1, rng)
        data = data.assign(dose=100 * data.treated + data.unit / 40)
        with pytest.warns(cp.SmallSampleWarning, match="'dose' rests on one or two labeled clus"):
            cp.cross_ppi_glm("y ~ dose", data, **CLUSTERED)

    @pytest.mark.parametrize(
        ("common", "rare"), [(True, False), (False, True), (1, 0), (2, 5), ("b", "a"), ("a", "b")]
    )
    def test_one_label_with_the_rare_value(self, rng, common, rare):
        with pytest.warns(cp.SmallSampleWarning, match=rf"'x\[{rare}\]' has fewer than 5 labels"):
            cp.cross_ppi_glm("y ~ x", validity_warnings.rare_value(common, rare, rng), **GIVEN)

    @pytest.mark.parametrize(
        ("right", "words"),
        [
            ("C(x, Sum)", "fewer than 5 labels"),
            ("C(np.where(x, 'b', 'a'))", "fewer than 5 labels"),
            ("I(z * (row < 3))", "!= 0' has fewer than 5 labels"),
            ("I(z + 1000 * ~x)", "rests on one or two labeled rows"),
        ],
    )
    def test_other_codings_of_a_rare_row(self, rng, right, words):
        data = validity_warnings.rare_value(True, False, rng).assign(row=lambda d: d.index % 200)
        with pytest.warns(cp.SmallSampleWarning, match=words):
            cp.cross_ppi_glm(f"y ~ {right}", data, lam=0)

    def test_a_rare_cell_matters_only_under_an_interaction(self, rng):
        data = validity_warnings.rare_cell(rng)
        assert not messages(cp.cross_ppi_glm, "y ~ a + b", data, **GIVEN)
        with pytest.warns(cp.SmallSampleWarning, match=r"'a\[False\]:b\[False\]'.*for 'a:b'"):
            cp.cross_ppi_glm("y ~ a * b", data, **GIVEN)


@pytest.mark.parametrize("option", ["cluster", "strata"])
class TestUnitSizes:
    @pytest.mark.parametrize(("count", "spread"), [(100, 0.1), (60, 0.8), (25, 1.3)])
    def test_a_set_number_of_labels_warns_unless_it_is_declared(self, rng, option, count, spread):
        data = validity_warnings.set_labels_a_unit(count, spread, rng)
        options = GIVEN | {option: "unit"}
        text = messages(cp.cross_ppi_mean, "y", data, **options)
        assert "in 'unit' predicts labeling: rows of large ones are labeled less often" in text
        data["p"] = 5 / data.groupby("unit").z.transform("size")
        text = messages(cp.cross_ppi_mean, "y", data, label_prob="p", **options)
        assert "predicts labeling" not in text

    def test_sizes_count_the_rows_of_a_second_table(self, rng, option):
        data = validity_warnings.set_labels_a_unit(60, 0.5, rng)
        others = data[data.y.isna()].drop(columns="y")
        options = {option: "unit", "unlabeled": others, "lam": 0}
        assert "predicts labeling" in messages(cp.cross_ppi_mean, "y", data.dropna(), **options)

    def test_random_labels_in_unequal_units_seldom_warn(self, rng, option):
        alarms = 0
        for _ in range(50):
            data = validity_warnings.set_labels_a_unit(100, 0.8, rng)
            draw = rng.random(len(data))
            draw = draw[data.unit] if option == "cluster" and draw[0] < 0.5 else draw
            data["y"] = data.z.where(draw < 0.3)
            text = messages(cp.cross_ppi_mean, "y", data, lam=0, **{option: "unit"})
            alarms += "predicts labeling" in text
        assert alarms <= 1  # at the nominal 0.2%, two would come in one run of 200

    def test_a_trifling_difference_in_size_does_not_warn(self, rng, option):
        unit = np.repeat(np.arange(60), 100 + np.arange(60) % 2)
        data = noisy(len(unit), rng, unit)
        data["y"] = data.y.where(data.groupby("unit").cumcount() < 5)
        assert not messages(cp.cross_ppi_mean, "y", data, **GIVEN, **{option: "unit"})


class TestDuplicates:
    @pytest.mark.parametrize("count", [15, 150])
    @pytest.mark.parametrize("options", [{"learner": CheapRidge()}, GIVEN, {"lam": 0}])
    def test_labels_entered_twice(self, rng, count, options):
        data = validity_warnings.entered_twice(count, rng).assign(row=lambda d: d.index)
        with pytest.warns(cp.DataWarning, match=f"{count} of the {150 + count} labeled rows dup"):
            cp.cross_ppi_glm("y ~ x", data, **options)

    def test_an_array_of_predictors(self, rng):
        data = validity_warnings.entered_twice(150, rng)
        with pytest.warns(cp.DataWarning, match="duplicate another"):
            quick(data[["y"]], "y ~ 1", predictors=data[["x", "z"]].to_numpy())

    def test_only_an_identifier_tells_copies_from_chance(self, rng):
        data = hide(1.0 * (noisy(2_000, rng) > 0), "y", 150)
        data = data.assign(text=data.index.astype(str), tags=[["a"]] * 2_000)
        assert not messages(cp.cross_ppi_mean, "y", data.drop(columns="text"), **GIVEN)
        twice = pd.concat([data[:150], data])
        with pytest.warns(cp.DataWarning, match="150 of the 300"):
            cp.cross_ppi_mean("y", twice, **GIVEN)
        assert "duplicate" not in messages(cp.cross_ppi_mean, "y", twice, cluster="text", **GIVEN)

    def test_rows_that_repeat_everywhere_do_not_warn(self, rng):
        data = noisy(500, rng).sample(3_000, replace=True, random_state=0)
        assert not messages(cp.cross_ppi_mean, "y", hide(data, "y", 400), **GIVEN)


class TestWeights:
    def test_extreme_weights_warn_even_if_the_labels_lack_the_heaviest(self, rng):
        data = validity_warnings.lognormal_weights(1.5, rng)
        data.loc[:199, "w"] = data.w[:200].clip(upper=5)
        text = messages(cp.cross_ppi_mean, "y", data, weights="w", **GIVEN)
        assert "The weights in 'w' are extreme" in text

    def test_mild_weights_or_ample_labels_do_not_warn(self, rng):
        data = validity_warnings.lognormal_weights(0.8, rng)
        assert not messages(cp.cross_ppi_mean, "y", data, weights="w", **GIVEN)
        data = noisy(5_000, rng).assign(w=np.where(np.arange(5_000) % 10, 1, 30))
        assert not messages(cp.cross_ppi_mean, "y", data, weights="w", lam=0)

    def test_probabilities_in_proportion_to_the_weights_cancel_them(self, rng):
        data = noisy(10_000, rng).assign(w=np.where(np.arange(10_000) % 10, 1, 30))
        data = data.assign(p=data.w / 150, y=data.y.where(rng.random(10_000) < data.w / 150))
        assert not messages(cp.cross_ppi_mean, "y", data, weights="w", label_prob="p", **GIVEN)
