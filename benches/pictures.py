"""The pictures of the tutorials."""

import kronreg
import numpy as np
from datasets import holed_terrain, load
from matplotlib.figure import Figure
from measure import Array
from plots import save


def side_by_side(name: str, images: dict[str, Array], **style: object) -> None:
    figure = Figure(figsize=(9, 3), layout="constrained")
    for number, (title, image) in enumerate(images.items(), 1):
        axes = figure.add_subplot(1, len(images), number, title=title, xticks=[], yticks=[])
        axes.imshow(image).set(**style)
    save(figure, name)


def run() -> None:
    if (x := load("indian_pines.npy")) is not None:
        images = {"band 30 of the data": x[:, :, 30]}
        for rank in (64, 64, 12), (16, 16, 8):
            t = kronreg.tucker(x, rank)
            ratio, error = t.compression_ratio, t.relative_error
            title = f"rank {rank}\n{ratio:.0f} times smaller, error {error:.3f}"
            images[title] = t.reconstruct((slice(None), slice(None), 30))
        side_by_side("pines", images, clim=(x[:, :, 30].min(), x[:, :, 30].max()))
    if (z := holed_terrain()) is not None and (whole := load("jacksboro_dem.npy")) is not None:
        bases = [kronreg.bspline_basis(np.arange(n), 100) for n in z.shape]
        fit = kronreg.solve(
            bases, z, missing="skip", penalties=[kronreg.difference_matrix(100)] * 2
        )
        images = {
            "the terrain": whole,
            "with a hole": z,
            "smoothed": kronreg.kron_mul(bases, fit.x),
        }
        side_by_side("terrain", images, clim=(whole.min(), whole.max()), cmap="terrain")
