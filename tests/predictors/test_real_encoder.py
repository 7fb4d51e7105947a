"""A real sentence-transformers model. `make test-encoder` installs what these tests need."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..corpus import r_squared

sentence_transformers = pytest.importorskip("sentence_transformers")

NAME = "sentence-transformers/all-MiniLM-L6-v2"
ANIMALS = (
    "dog cat horse cow sheep goat pig rabbit mouse rat wolf fox bear lion tiger zebra giraffe "
    "camel deer moose otter badger monkey gorilla eagle owl sparrow duck goose swan salmon trout "
    "shark whale dolphin frog toad lizard snake turtle"
)
TOOLS = (
    "hammer saw drill wrench pliers chisel axe shovel rake hoe trowel screwdriver clamp ladder "
    "mallet crowbar anvil lathe sander grinder scissors knife needle ruler compass stapler brush "
    "broom mop bucket funnel spanner pickaxe scythe tweezers vise bolt nail screw rope"
)


@pytest.fixture(scope="module")
def sentences():
    """No noun occurs twice, so only a model that knows the language can tell the two kinds."""
    nouns = [*ANIMALS.split(), *TOOLS.split()]
    frame = pd.DataFrame({"animal": np.repeat([1.0, 0.0], 40), "text": nouns})
    frame["text"] = "Yesterday we saw the " + frame["text"] + " again."
    return frame.assign(animal=frame["animal"].mask(frame.index % 4 == 0))


@pytest.fixture(scope="module")
def by_name(sentences):
    return cp.cross_ppi_mean("animal", sentences, encoder=NAME)


def test_a_model_knows_what_the_labels_cannot_teach(sentences, by_name):
    without = cp.cross_ppi_mean("animal", sentences)
    assert r_squared(without) < 0.2
    assert r_squared(by_name) > 0.7
    assert NAME in by_name.summary().extra_txt.replace("\n", "")


def test_a_name_an_object_and_a_folder_agree(sentences, by_name, tmp_path):
    model = sentence_transformers.SentenceTransformer(NAME)
    model.save(str(tmp_path))
    for encoder in (model, tmp_path):
        res = cp.cross_ppi_mean("animal", sentences, encoder=encoder)
        np.testing.assert_allclose(res.conf_int(), by_name.conf_int(), atol=1e-4)


def test_a_folder_without_a_model_is_refused(sentences, tmp_path):
    with pytest.raises(cp.CrossPPIError, match="could not be loaded"):
        cp.cross_ppi_mean("animal", sentences, encoder=tmp_path)
