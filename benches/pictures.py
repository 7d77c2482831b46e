"""The pictures of the tutorials."""

import kronreg
import numpy as np
from datasets import holed_terrain, load, sweden
from matplotlib.figure import Figure
from measure import Array
from plots import save


def side_by_side(name: str, images: dict[str, Array], **style: object) -> None:
    figure = Figure(figsize=(9, 3), layout="constrained")
    for number, (title, image) in enumerate(images.items(), 1):
        axes = figure.add_subplot(1, len(images), number, title=title, xticks=[], yticks=[])
        axes.imshow(image).set(**style)
    save(figure, name)


def mortality(table: dict[str, Array]) -> None:
    ages, years, deaths, exposure = (table[name] for name in ("age", "year", "deaths", "exposure"))
    fit = kronreg.smooth(
        deaths, [ages, years], family="poisson", exposure=exposure, splines=(21, 25)
    )
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    surface, section = figure.subplots(1, 2)
    figure.colorbar(surface.pcolormesh(years, ages, fit.means, norm="log", cmap="magma"))
    surface.set(title="deaths per person and year", xlabel="year", ylabel="age")

    age = 15
    line, fine = list(ages).index(age), np.linspace(years[0], years[-1], 400)
    links, errors, rates = fit.predict([age, fine], standard_errors=True)
    section.plot(years, deaths[line] / exposure[line], ".", color="grey", label="observed")
    section.plot(fine, rates[0], label="smoothed")
    low, high = np.exp(links - 1.96 * errors)[0], np.exp(links + 1.96 * errors)[0]
    section.fill_between(fine, low, high, alpha=0.3, label="95% band")
    section.set(title=f"at age {age}", xlabel="year", yscale="log")
    section.legend(frameon=False)
    save(figure, "mortality")


def run() -> None:
    if (table := sweden()) is not None:
        mortality(table)
    if (x := load("indian_pines.npy")) is not None:
        images = {"band 30 of the data": x[:, :, 30]}
        for rank in (64, 64, 12), (16, 16, 8):
            t = kronreg.tucker(x, rank)
            ratio, error = t.compression_ratio, t.relative_error
            title = f"rank {rank}\n{ratio:.0f} times smaller, error {error:.3f}"
            images[title] = t.reconstruct((slice(None), slice(None), 30))
        side_by_side("pines", images, clim=(x[:, :, 30].min(), x[:, :, 30].max()))
    if (z := holed_terrain()) is not None and (whole := load("jacksboro_dem.npy")) is not None:
        images = {"the terrain": whole, "with a hole": z, "smoothed": kronreg.smooth(z).values}
        side_by_side("terrain", images, clim=(whole.min(), whole.max()), cmap="terrain")
