import numpy as np
import pytest
from numpy.testing import assert_allclose

SOLVE = "solve a1.npy a2.npy --response b.npy -o x.npy"


@pytest.fixture
def problem(command, random):
    a1, a2, b = (random.normal(size=shape) for shape in [(9, 4), (7, 3), (9, 7)])
    command.save(a1=a1, a2=np.asfortranarray(a2), b=b)
    return np.kron(a1, a2), b


def test_solve(command, problem):
    k, b = problem
    report = command.report(SOLVE, "--ridge", "0.5")
    x = np.linalg.solve(k.T @ k + 0.5 * np.eye(12), k.T @ b.ravel())
    assert_allclose(command.load("x.npy"), x.reshape(4, 3))
    assert report["loss"] == pytest.approx(np.sum((k @ x - b.ravel()) ** 2) + 0.5 * x @ x)


def test_the_terrain(command, data):
    files = [
        data / "dem_basis_rows.npy",
        data / "dem_basis_cols.npy",
        "--response",
        data / "jacksboro_dem.npy",
    ]
    assert "3.4961071428e8" in command.run("solve", *files).stdout
    report = command.report("solve -o x.npy --method sampled --epsilon 0.1", *files)
    fitted = np.load(files[0]) @ command.load("x.npy") @ np.load(files[1]).T
    assert report["method"] == "sampled"
    assert np.sum((fitted - np.load(files[3])) ** 2) < 1.1 * 3.4961071428e8


def test_info_and_demo(command):
    assert command.report("info")["openblas_linkage"] == "static"
    runs = command.report("demo")
    assert runs["sampled"]["loss"] == pytest.approx(runs["exact"]["loss"], rel=0.15)
    assert runs["sampled"]["entries_read"] < runs["exact"]["entries_read"] / 100


def test_bad_input_exits_2_and_keeps_the_output(command, problem):
    command.save(x=[42.0], nan=problem[1] * np.nan, complex=problem[1] * 1j)
    (command.folder / "cut.npy").write_bytes((command.folder / "b.npy").read_bytes()[:-1])
    command.refuses(SOLVE.replace("a1", "none"), "none.npy")
    command.refuses(SOLVE.replace("a1", "a2"), "factor 0 has 7 rows")
    command.refuses(SOLVE.replace("b.npy", "nan.npy"), "NaN at (0, 0)")
    command.refuses(SOLVE.replace("b.npy", "complex.npy"), "complex")
    command.refuses(SOLVE.replace("b.npy", "cut.npy"), "cut off")
    command.refuses(SOLVE + " --ridge -1", "`ridge` must be")
    command.refuses(SOLVE.replace("x.npy", "b.npy"), "overwrite an input")
    command.refuses(SOLVE.replace("x.npy", "no/x.npy"), "cannot write")
    assert command.load("x.npy") == [42.0]
