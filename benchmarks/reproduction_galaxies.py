"""Coverage of the paper's galaxy study, from a frozen ResNet-50's vectors in a column.

The first run needs torch and transformers, and keeps the vectors in the file that --vectors names.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

import crossppi_sm as cp

SIDE = 128  # pixels, to which the images are enlarged


def resnet_vectors(images):
    import torch
    import transformers

    from vignettes.galaxies import as_pixels

    network = transformers.ResNetModel.from_pretrained("microsoft/resnet-50").eval()
    network = network.to(memory_format=torch.channels_last)
    vectors = []
    with torch.inference_mode():
        for batch in as_pixels(images).split(32):
            enlarged = torch.nn.functional.interpolate(batch, SIDE, mode="bilinear")
            vectors.append(network(enlarged).pooler_output.flatten(1).numpy())
    return np.vstack(vectors)


def load_galaxies(path):
    folder = Path(os.environ["CROSSPPI_DATA"])
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, resnet_vectors(np.load(folder / "galaxy_zoo2_images.npz")["images"]))
    votes = pd.read_csv(folder / "galaxy_zoo2_labels.csv")[["faceon_disk"]]
    return votes.assign(image=list(np.load(path)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vectors", type=Path, default=Path("build/galaxy_vectors.npy"))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    galaxies, model = load_galaxies(args.vectors), cp.cross_ppi_mean("faceon_disk")
    # Drawn with replacement, some images have a twin among the labels, which flatters the width.
    for replace, trials in ((True, args.trials), (False, max(args.trials // 10, 2))):
        table = cp.backtest(model, galaxies, 1_000, trials, replace=replace, n_jobs=args.jobs)
        print(f"replace={replace}\n{table.to_string()}", flush=True)


if __name__ == "__main__":
    main()
