"""The command's readers and writers, against what NumPy and SciPy write and read."""

import io
import resource
import signal
import subprocess
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

TABLE = np.array([[1.5, -2.0, 3e-7], [4.0, 0.25, 6000.0]])
X = np.arange(24).reshape(2, 3, 4) % 7


def read(command, source, shape, *flags):
    """The file's array as the command sees it, by way of a product with identities."""
    command.save(**{f"i{n}": np.eye(n) for n in shape})
    factors = [f"i{n}.npy" for n in shape]
    report = command.report(
        f"solve --response {source} -o out.npy --missing skip", *factors, *flags
    )
    return command.load("out.npy"), report["warnings"]


@pytest.mark.parametrize(
    "dtype",
    [
        "f8",
        ">f8",
        "f4",
        ">f4",
        "f2",
        ">f2",
        "g",
        "i1",
        "u1",
        ">i2",
        "u2",
        ">u4",
        "i4",
        ">i8",
        "u8",
        "?",
    ],
)
@pytest.mark.parametrize(("order", "version"), [("C", (1, 0)), ("F", (2, 0)), ("C", (3, 0))])
def test_npy(command, dtype, order, version):
    x = (X - 3 * (np.dtype(dtype).kind in "fi")).astype(dtype, order=order)
    with open(command.folder / "x.npy", "wb") as file:
        np.lib.format.write_array(file, x, version)
    assert_allclose(read(command, "x.npy", x.shape)[0], x.astype(float), atol=1e-14)


@pytest.mark.parametrize("kind", ["npz", "packed.npz", "mat", "packed.mat"])
def test_named_arrays(command, kind):
    def save(**arrays):
        if "mat" in kind:
            savemat(command.folder / f"x.{kind}", arrays, do_compression="packed" in kind)
        else:
            (np.savez_compressed if "packed" in kind else np.savez)(
                command.folder / f"x.{kind}", **arrays
            )

    save(only=X.astype("i4"))
    assert_allclose(read(command, f"x.{kind}", X.shape)[0], X, atol=1e-14)
    save(a=TABLE, cube=X > 2, z=TABLE * 1j, words=np.array(["no"]))
    assert_allclose(read(command, f"x.{kind}:cube", X.shape)[0], X > 2, atol=1e-14)
    command.refuses(f"tucker x.{kind} --rank 1", "`a`, `cube`, `z`, `words`; choose one")
    command.refuses(f"tucker x.{kind}:b --rank 1", "no array `b`")
    command.refuses(f"tucker x.{kind}:z --rank 1", "complex")
    command.refuses(f"tucker x.{kind}:words --rank 1", "text")


@pytest.mark.parametrize("version", ["-v6", "-v7"])
def test_mat_files_from_octave(command, version):
    script = "s = sparse([1 0 3; 0 5 0]); t = s > 2; c = {1}; n = int16([1 2 3; 4 5 6]); "
    script += f"save {version} x.mat"
    subprocess.run(
        ["octave-cli", "--norc", "--no-history", "--eval", script], cwd=command.folder, check=True
    )
    for name, expected in {
        "s": [[1, 0, 3], [0, 5, 0]],
        "t": [[0, 0, 1], [0, 1, 0]],
        "n": [[1, 2, 3], [4, 5, 6]],
    }.items():
        assert_allclose(read(command, f"x.mat:{name}", (2, 3))[0], expected, atol=1e-14)
    command.refuses("tucker x.mat:c --rank 1", "a cell")


def test_sparse_matrices_raw_data_and_lists_of_cells(command):
    sparse.save_npz(command.folder / "s.npz", sparse.csc_array(TABLE * (TABLE > 1)))
    assert_allclose(read(command, "s.npz", (2, 3))[0], TABLE * (TABLE > 1))
    for dtype, order in ("float32", "F"), (">i2", "C"):
        (command.folder / "x.bin").write_bytes(X.astype(dtype).tobytes(order))
        flags = "--shape", "2,3,4", "--dtype", dtype, "--order", order
        assert_allclose(read(command, "x.bin", X.shape, *flags)[0], X, atol=1e-14)
    command.refuses(
        "tucker x.bin --rank 1 --shape 2,3,5 --dtype int16 --order C",
        "needs 60 bytes, and there are 48",
    )
    command.refuses("tucker x.bin --rank 1", "give --shape, --dtype and --order")
    command.save(at=np.argwhere(X), values=X[X > 0])
    for unlisted in "zero", "missing":
        flags = "--shape", "2,3,4", "--cells", "at.npy", "--unlisted", unlisted
        assert_allclose(read(command, "values.npy", X.shape, *flags)[0], X, atol=1e-13)


CLEAN = "1.5,-2,3e-7\n4,0.25,6000\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding", "note"),
    [
        (CLEAN, "utf-8-sig", None),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16", None),
        (CLEAN.replace("\n", "\r").rstrip(), "utf-16-be", None),
        (EUROPEAN, "utf-8", None),
        ('"1,5", -2,"3e-7"\n\n4,"0,25",6000', "utf-8", None),
        ("  1.5  −2 3D-7\n4 0.25   6000 \n", "utf-8", None),
        ("Höhen 2024;;\n\na;b;c\n" + EUROPEAN, "cp1252", "line 3 was taken as a heading"),
        (",x,y,z\n0,1.5,-2,3e-7\n1,4,0.25,6000", "utf-8", "first column"),
        ("north,1.5,-2,3e-7\nsouth,4,0.25,6000", "utf-8", "first column"),
        (CLEAN.replace("\n", ",\n,,,\n"), "utf-8", "column 4 is empty"),
        ("n,1.5,-2,3e-7\ns,4,0.25,6000\nTotal,5.5,-1.75,6000", "utf-8", "line 3, `Total`"),
        ("t,x,y,z\n1990,1.5,-2,3e-7\n1991,4,0.25,6000\nTOTAL:,5.5,-1.8,", "utf-8", "sums"),
        (CLEAN.replace(",", " ") + "Total 5.5 -1.75 6000", "utf-8", "line 3, `Total`"),
        ("n,1.5,-2,3e-7\nTotal,4,0.25,6000", "utf-8", "holds no sums"),
        (",x,y,z,All\nn,1.5,-2,3e-7,-0.5\ns,4,0.25,6000,6004.25", "utf-8", "column 5 holds"),
        ("x,y,z\n%,°,\n" + CLEAN, "utf-8", "line 2 was taken as a heading"),
        ("x,y,z\nm,1,1/s\n" + CLEAN, "utf-8", "line 2 was taken as a heading"),
        ("x,y,z\n-,[m],kg\n" + CLEAN, "utf-8", "line 2 was taken as a heading"),
        ("x,site,y,z\n1.5,north,-2,3e-7\n4,south,0.25,6000", "utf-8", "column 2 holds words"),
        ("1.5,-2,3e-7,checked\n4,0.25,6000,", "utf-8", "column 4 holds words"),
    ],
)
def test_tables(command, text, encoding, note):
    (command.folder / "x.csv").write_bytes(text.encode(encoding))
    found, warnings = read(command, "x.csv", TABLE.shape)
    assert_allclose(found, TABLE, atol=1e-12)
    assert note in " ".join(warnings) if note else not warnings


def test_missing_cells_and_ambiguous_tables(command):
    def write(text):
        (command.folder / "x.csv").write_text(text)

    write("1,,3\nNA,5,6\n")
    assert_allclose(read(command, "x.csv", (2, 3))[0], [[1, 0, 3], [0, 5, 6]], atol=1e-14)
    command.refuses("tucker x.csv --rank 1", "NaN at (0, 1)")
    for error in "#DIV/0!", "#VALUE!", "#NAME?":
        write(f"a,b,c\n{error},{error},{error}\n{error},5,6\n")
        found, warnings = read(command, "x.csv", (2, 3))
        assert_allclose(found, [[0, 0, 0], [0, 5, 6]], atol=1e-14)
        assert f"line 2 has `{error}`" in " ".join(warnings)
    for text, words in [
        ("1,2,3\n\n4,5\n6,7,8", "line 3 has 2 cells"),
        ("1,2\n3,4%\n", "line 2 has `4%`"),
        ("1,2 kg\n3,4 kg\n", "line 1 has `2 kg`"),
        ("a,b\n1,2\n3,four\n", "line 3 has `four`"),
        ('"1,234",5\n6,7', "thousands"),
        ("1.5;2\n3,5;4", "one decimal mark"),
        ("a,b\n", "no lines of numbers"),
        ("0,1,2\n" + CLEAN, "line 1 may be a header"),
        (",2001,2002,2003\n20,1.5,-2,3e-7\n21,4,0.25,6000", "line 1 may be a header"),
    ]:
        write(text)
        command.refuses("tucker x.csv --rank 1", words)
    assert_allclose(read(command, "x.csv", (2, 3), "--labels", "both")[0], TABLE, atol=1e-12)


def test_files_that_are_refused(command):
    def header(text):
        return b"\x93NUMPY\x01\x00" + len(text).to_bytes(2, "little") + text.encode()

    command.save(objects=np.array([{}]), records=np.zeros(2, "f8,i4"))
    with zipfile.ZipFile(command.folder / "sheet.xlsx", "w") as sheet:
        sheet.writestr("sheet.xml", "")
    for name, content, words in [
        ("objects.npy", None, "pickled"),
        ("records.npy", None, "structured"),
        ("sheet.xlsx", None, "as CSV"),
        ("empty.npy", b"", "empty"),
        (
            "big.npy",
            header("{'descr':'<f8','fortran_order':False,'shape':(99999,99999)}"),
            "cut off",
        ),
        (
            "huge.npy",
            header("{'descr':'<f8','fortran_order':False,'shape':(9999999999,9999999999)}"),
            "promises",
        ),
        ("new.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400), "-v7"),
    ]:
        if content is not None:
            (command.folder / name).write_bytes(content)
        command.refuses(f"tucker {name} --rank 1", words)


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "packed.mat"])
def test_damage_never_crashes(command, random, kind):
    command.program = command.checked
    whole = io.BytesIO()
    if "mat" in kind:
        savemat(whole, {"x": sparse.csc_array(TABLE)}, do_compression="packed" in kind)
    else:
        (np.save if kind == "npy" else np.savez)(whole, TABLE)
    for attempt in range(120):
        damaged = bytearray(whole.getvalue())
        if attempt % 3 == 0:
            del damaged[random.integers(len(damaged) - 1) :]
        else:
            damaged[random.integers(len(damaged))] = random.integers(256)
        (command.folder / f"x.{kind}").write_bytes(damaged)
        done = command.run(f"tucker x.{kind} --rank 1")
        allowed = [2] if attempt % 3 == 0 else [0, 2, 1] if "memory" in done.stderr else [0, 2]
        assert done.returncode in allowed, done.stderr


def test_smoothing_from_files_alone(command, random):
    z = np.add.outer(np.arange(20.0), 2 * np.arange(20.0))
    np.savetxt(
        command.folder / "z.csv", np.where(random.random(z.shape) < 0.3, np.nan, z), delimiter=","
    )
    command.save(t=np.arange(20), w=1 + random.random(20))
    command.report("basis t.npy --count 7 -o b.csv")
    command.report("differences --count 7 -o d.npz")
    given = (
        "b.csv b.csv --response z.csv --missing skip --penalties d.npz,none --weights w.npy,none"
    )
    command.report(f"solve {given} -o x.tsv")
    command.report("predict b.csv b.csv --coefficients x.tsv -o fit.csv")
    assert_allclose(np.loadtxt(command.folder / "fit.csv", delimiter=","), z, atol=1e-10)
    command.report("predict b.csv b.csv --coefficients x.tsv --points -o fit.npz")
    assert_allclose(command.load("fit.npz")["y"], np.diag(z), atol=1e-10)
    scores = command.report(f"path {given} --ridges 0,10")["gcv"]
    assert scores[0] < 1e-15 < scores[1]
    assert "reconstruct" in command.run("completions bash").stdout


@pytest.mark.parametrize("killed", [False, True])
def test_a_full_disk_or_a_kill_keeps_the_old_output(command, killed):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    command.save(old=TABLE)
    done = command.run("differences --count 500 -o old.npy", preexec_fn=limit)
    assert done.returncode == (-signal.SIGXFSZ if killed else 1)
    assert_array_equal(command.load("old.npy"), TABLE)
    assert killed or [path.name for path in command.folder.iterdir()] == ["old.npy"]


@pytest.mark.parametrize(
    "header",
    [
        "{'descr': '<f8', 'fortran_order': False, 'shape': (2L, 3L), }",
        "{u'descr': u'=f8', u'fortran_order': False, u'shape': (2, 3), }",
        '{"shape":(2,3),"descr":"float64","fortran_order":False}',
        "{'descr': 'd', 'fortran_order': False, 'shape': (2, 3)}",
    ],
)
def test_npy_headers_of_other_writers(command, header):
    start = b"\x93NUMPY\1\0" + (len(header) + 1).to_bytes(2, "little")
    (command.folder / "x.npy").write_bytes(start + f"{header}\n".encode() + TABLE.tobytes())
    assert_allclose(read(command, "x.npy", TABLE.shape)[0], TABLE, atol=1e-12)


def test_labels_for_one_table_of_several(command):
    (command.folder / "a.csv").write_text("1,0\n0,2\n")
    (command.folder / "z.csv").write_text("1990,1991\n3,4\n6,8\n")
    line = "solve a.csv a.csv --response z.csv -o x.npy --labels"
    for rules in "./z.csv=row", "a.csv=none --labels row":
        command.report(f"{line} {rules}")
        assert_allclose(command.load("x.npy"), [[3, 2], [3, 2]])
    command.refuses(f"{line} row", "note: a.csv: line 1 was taken as a heading")
    command.refuses(f"{line} y.csv=row", "y.csv: No such file")


@pytest.mark.parametrize("count", range(6))
def test_a_sparse_logical_with_few_nonzeros(command, count):
    """Up to four of its values share eight bytes with their tag."""
    flags = (np.arange(6) < count).reshape(2, 3)
    savemat(command.folder / "x.mat", {"x": sparse.csc_array(flags)})
    assert_allclose(read(command, "x.mat", (2, 3))[0], flags, atol=1e-14)


@pytest.mark.parametrize("dtype", [bool, np.int8, float])
def test_repeated_entries_mean_what_they_mean_to_scipy(command, dtype):
    matrix = sparse.csr_array((np.array([100, 7, 100]).astype(dtype), [1, 0, 1], [0, 3, 3]), (2, 3))
    sparse.save_npz(command.folder / "s.npz", matrix)
    assert_allclose(read(command, "s.npz", (2, 3))[0], matrix.toarray(), atol=1e-13)


def test_nanosecond_timestamps(command):
    start, steps = 1_609_459_200 * 10**9 + 1, 1000 * np.arange(50)
    command.save(steps=steps, stamps=start + steps)
    np.savetxt(command.folder / "stamps.csv", start + steps, "%d")
    for early, late in ("", ""), ("--bounds=-5,50000", f"--bounds={start - 5},{start + 50_000}"):
        command.report(f"basis steps.npy --count 8 {early} -o expected.npy")
        for name in "stamps.npy", "stamps.csv":
            command.report(f"basis {name} --count 8 {late} -o found.npy")
            assert_array_equal(command.load("found.npy"), command.load("expected.npy"))
    for rank in "same", "-1":
        command.refuses(f"tucker steps.npy --rank {rank}", f"'{rank}'")
