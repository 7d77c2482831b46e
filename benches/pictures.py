"""The pictures of the tutorials."""

import kronreg
import numpy as np
from datasets import holed_terrain, levitus, load, sweden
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


def overview(terrain: Array, holed: Array, pines: Array) -> None:
    """For each of the four jobs, what goes in and what comes out."""
    random = np.random.default_rng(0)
    blurs = [np.exp(-(np.subtract.outer(*[np.arange(n)] * 2) ** 2) / 98) for n in terrain.shape]
    blurs = [blur / blur.sum(axis=1, keepdims=True) for blur in blurs]
    blurred = kronreg.kron_mul(blurs, terrain) + random.normal(0, 0.01, terrain.shape)
    noisy = holed + random.normal(0, 100, holed.shape)
    sparse = np.where(random.random(pines.shape) < 0.1, pines, np.nan)
    completed = kronreg.tucker(sparse, (50, 50, 6), missing="skip")
    ocean = levitus().astype(np.float32)
    packed = kronreg.compress(ocean, max_error=0.01)
    jobs = {
        "Regression": ("blurred", blurred, "solved", kronreg.solve(blurs, blurred, tune="ridge").x),
        "Smoothing": ("noise and a hole", noisy, "smoothed", kronreg.smooth(noisy).values),
        "Tucker decomposition": (
            "90% missing",
            sparse[:, :, 30],
            "completed",
            completed.reconstruct(np.s_[:, :, 30]),
        ),
        "Compression": (
            f"{ocean.nbytes / 1e3:,.0f} kB",
            ocean[0, ::-1],
            f"{len(packed) / 1e3:.0f} kB, at an error of 1%",
            kronreg.decompress(packed, 0)[::-1],
        ),
    }
    figure = Figure(figsize=(9, 4), layout="constrained")
    for column, (job, (given, before, found, after)) in zip(
        figure.subplots(2, 4).T, jobs.items(), strict=True
    ):
        column[0].set_title(job)
        low, high = np.nanpercentile(after, [0.5, 99.5])
        for axes, label, image in zip(column, (given, found), (before, after), strict=True):
            axes.imshow(image, vmin=low, vmax=high, aspect="auto", interpolation="nearest")
            axes.set(xlabel=label, xticks=[], yticks=[])
    save(figure, "overview")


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
        if x is not None:
            overview(whole, z, x)
