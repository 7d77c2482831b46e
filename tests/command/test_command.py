import kronreg
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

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
    assert "loss                3.49611e8\n" in command.run("solve", *files).stdout
    report = command.report("solve -o x.npy --method sampled --epsilon 0.1", *files)
    fitted = np.load(files[0]) @ command.load("x.npy") @ np.load(files[1]).T
    assert report["method"] == "sampled"
    assert np.sum((fitted - np.load(files[3])) ** 2) < 1.1 * 3.4961071428e8


def test_info_and_demo(command):
    assert command.report("info")["openblas_linkage"] == "static"
    runs = command.report("demo")
    assert runs["sampled"]["loss"] == pytest.approx(runs["exact"]["loss"], rel=0.15)
    assert runs["sampled"]["entries_read"] < runs["exact"]["entries_read"] / 100
    assert runs["smooth"]["dispersion"] == pytest.approx(1 / 3, rel=0.05)
    assert runs["compress"]["relative_error"] <= 1e-3
    assert runs["exact"]["route"].endswith("; one pass and a solve with each factor")
    assert all(report["route"] for report in runs.values())


def test_the_report_is_for_a_person(command):
    x = np.zeros((200, 100, 50))
    x[0, 0, 0], x[1, 1, 1] = 12, 5
    command.save(x=x)
    lines = command.run("tucker x.npy --rank 1 --method hosvd").stdout.splitlines()
    report = {line[:20].strip(): line[20:] for line in lines}
    # The error is 5 / 13, and 10^6 entries become 351 numbers.
    assert (report["error"], report["ratio"], report["ranks"]) == ("38.5%", "2849×", "1 × 1 × 1")
    assert report.pop("route").endswith("ST-HOSVD")
    assert set(report) == {"method", "loss", "entries read", "time", "error", "ranks", "ratio"}
    assert "(estimated)" in command.run("demo").stdout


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


def test_tucker_and_reconstruct(command, random):
    x = random.integers(0, 255, (12, 11, 10), "u1")
    command.save(x=x)
    report = command.report("tucker x.npy --rank 4,3,2 -o model.npz")
    model = command.load("model.npz")
    whole = np.einsum(
        "abc,ia,jb,kc->ijk", *(model[name] for name in ("core", "factor_0", "factor_1", "factor_2"))
    )
    assert (model["format_version"], list(model["modes"]), report["ranks"]) == (
        1,
        [0, 1, 2],
        [4, 3, 2],
    )
    assert report["relative_error"] == pytest.approx(np.linalg.norm(whole - x) / np.linalg.norm(x))

    command.report("reconstruct model.npz -o whole.npy")
    assert_allclose(command.load("whole.npy"), whole)
    command.report("reconstruct model.npz --block 2:5,7 -o part.npy")
    assert_allclose(command.load("part.npy"), whole[2:5, 7])
    command.refuses(
        "reconstruct model.npz --block 0:13 -o part.npy", "axis 0, which has 12 entries"
    )

    warm = command.report("tucker x.npy --start model.npz --fixed 0,1,2")
    assert warm["relative_error"] == pytest.approx(report["relative_error"])
    assert command.report("tucker x.npy --modes 2 --max-error 0.4")["relative_error"] <= 0.4
    command.refuses("tucker x.npy --rank 4,3,20", "rank of mode 2")


def test_models_from_numpy(command, random):
    core, factor = random.normal(size=(3, 2)), random.normal(size=(3_000_000, 2))
    model = {"format_version": 1, "core": core, "factor_0": factor, "modes": [1]}
    np.savez(command.folder / "model.npz", **model)
    command.report("reconstruct model.npz -o x.npy")
    assert_allclose(command.load("x.npy"), core @ factor.T, atol=1e-13)

    model["factor_0"] = factor[:5]
    for change, words in [
        ({"format_version": 2}, "upgrade kronreg"),
        ({"modes": [0]}, "factor 0 has 2 columns"),
        ({"modes": [0, 1]}, "1 factors, but 2 modes"),
        ({"core": core * np.nan}, "NaN"),
    ]:
        np.savez_compressed(command.folder / "model.npz", **model | change)
        command.refuses("reconstruct model.npz -o x.npy", words)


def test_constraints_then_ask_and_tell(command, problem):
    k, _ = problem
    command.save(n=np.ones(12))
    command.report(SOLVE, "--constraints", "n.npy")
    assert abs(command.load("x.npy").sum()) < 1e-14

    command.report("ask a1.npy a2.npy --samples 300 -o rows.npy")
    command.save(values=k[command.load("rows.npy") @ [7, 1], 5])
    command.report("tell a1.npy a2.npy --samples 300 --rows rows.npy --values values.npy -o x.npy")
    assert_allclose(command.load("x.npy").ravel(), np.eye(12)[5], atol=1e-12)


def test_smooth(command, random):
    z = random.poisson(np.exp(np.sin(np.arange(20) / 3)[:, None] + np.ones(15))).astype(float)
    z[3, 4] = np.nan
    np.savetxt(command.folder / "z.csv", z, delimiter=",")
    command.save(rows=np.arange(20) ** 1.5, at=[0.5, 7])
    command.report("smooth z.csv -o fitted.csv --errors errors.npy")
    s = kronreg.smooth(z)
    assert_allclose(np.loadtxt(command.folder / "fitted.csv", delimiter=","), s.values)
    assert_allclose(command.load("errors.npy"), s.standard_errors)

    line = "smooth z.csv --family poisson --exposure 2 --coordinates rows.npy,none --splines 8,5"
    line += " --lower -0.5 --at at.npy,at.npy --scattered --derivative 1,0 -o out.npz"
    s = kronreg.smooth(
        z, [np.arange(20) ** 1.5, None], family="poisson", exposure=2, splines=(8, 5), lower=-0.5
    )
    assert command.report(line)["deviance"] == pytest.approx(s.deviance)
    assert_allclose(
        command.load("out.npz")["values"],
        s.predict([[0.5, 7]] * 2, scattered=True, derivative=(1, 0)),
    )
    command.refuses("smooth z.csv -o same.csv --errors same.csv", "two outputs")


def test_standard_errors_and_bounds(command, problem):
    k, b = problem
    report = command.report(SOLVE, "--errors", "errors.npy")
    leverage = np.diag(k @ np.linalg.pinv(k))
    assert_allclose(command.load("errors.npy").ravel() ** 2, leverage * report["loss"] / (63 - 12))
    command.report(SOLVE, "--lower", "0")
    assert_allclose(command.load("x.npy").ravel(), nnls(k, b.ravel())[0], atol=1e-12)
