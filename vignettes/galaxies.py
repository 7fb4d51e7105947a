"""The paper's galaxy study: fine-tune a ResNet-50 in each fold, and estimate a share of galaxies.

Needs torch and transformers, which the package does not depend on, and the folder CROSSPPI_DATA
with galaxy_zoo2_images.npz (`images`: 64 x 64 RGB) and galaxy_zoo2_labels.csv (`faceon_disk`),
in the same order. The labels are the votes of Galaxy Zoo 2's volunteers (Willett et al. 2013),
on images from the Sloan Digital Sky Survey.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import transformers

from crossppi_sm import cross_ppi_mean


class FineTunedResNet:
    """Any object with fit and predict_proba can be a learner; this one trains every layer."""

    def __init__(self, epochs, batch_size=32):
        self.epochs, self.batch_size = epochs, batch_size

    def fit(self, images, labels):
        torch.manual_seed(np.random.randint(2**31))  # NumPy's generator is seeded for each fold
        self.network = transformers.ResNetForImageClassification.from_pretrained(
            "microsoft/resnet-50", num_labels=2, ignore_mismatched_sizes=True
        ).train()
        pixels, labels = as_pixels(images), torch.as_tensor(labels)
        n_batches = max(len(labels) // self.batch_size, 1)
        optimiser = torch.optim.AdamW(self.network.parameters(), fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-3, self.epochs * n_batches)
        for _ in range(self.epochs):
            for batch in torch.randperm(len(labels)).tensor_split(n_batches):
                # A galaxy is the same galaxy when turned or mirrored.
                turned = pixels[batch].rot90(np.random.randint(4), (2, 3))
                turned = turned.flip(3) if np.random.rand() < 0.5 else turned
                optimiser.zero_grad()
                self.network(turned, labels=labels[batch]).loss.backward()
                optimiser.step()
                schedule.step()
        return self

    @torch.inference_mode()
    def predict_proba(self, images):
        self.network.eval()
        logits = [self.network(batch).logits for batch in as_pixels(images).split(128)]
        return torch.cat(logits).softmax(dim=1).numpy()


def as_pixels(images):
    """Scaled as the network's ImageNet training images were."""
    scaled = (images / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    return torch.as_tensor(scaled, dtype=torch.float32).permute(0, 3, 1, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels", type=int, default=1_000)
    parser.add_argument("--epochs", type=int, default=5)
    args = parser.parse_args()
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()

    folder = Path(os.environ["CROSSPPI_DATA"])
    images = np.load(folder / "galaxy_zoo2_images.npz")["images"]
    votes = pd.read_csv(folder / "galaxy_zoo2_labels.csv")[["faceon_disk"]]
    shown = np.random.default_rng(0).permutation(len(votes)) < args.labels
    galaxies = votes.assign(faceon_disk=votes["faceon_disk"].where(shown))

    learner = FineTunedResNet(args.epochs)
    res = cross_ppi_mean("faceon_disk", galaxies, predictors=images, learner=learner, folds=3)
    print(res.summary(alpha=0.1))
    print(res.compare(alpha=0.1).to_string())
    print(f"Share among all {len(votes):,} galaxies: {votes['faceon_disk'].mean():.4f}")


if __name__ == "__main__":
    main()
