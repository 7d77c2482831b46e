// kronreg.hpp: every call once, exceptions in both directions, and lifetimes.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <kronreg.hpp>

#define EXPECT(holds) ((holds) ? void() : (std::fprintf(stderr, "line %d\n", __LINE__), std::exit(1)))

using namespace kronreg;

static bool near(const Array<double> &found, const std::vector<double> &expected) {
    if (found.size() != expected.size()) return false;
    double distance = 0;
    for (size_t k = 0; k < expected.size(); k++) distance += std::abs(found[k] - expected[k]);
    return distance < 1e-10;
}

template <class Thrown, class Body> static Thrown caught(Body body) {
    try {
        body();
    } catch (const Thrown &thrown) {
        return thrown;
    }
    std::exit(2);
}

int main() {
    const int line[] = {1, 1, 1, 0, 1, 2};
    const unsigned char last[] = {2};
    const Tensor a(line, {3, 2}, Layout::column_major), rows(last, {1, 1});
    const std::vector<float> b = {1, 3, 5};

    const Array<double> x = solve({a}, b).array("x");  // It outlives its result.
    EXPECT(near(x, {1, 2}) && near(Problem({a}).solve(b).array("x"), {1, 2}));
    EXPECT(near(kron_mul({a}, x), {1, 3, 5}) && near(kron_mul({a}, x, rows), {5}));
    EXPECT(near(kron_mul_transpose({a}, b), {9, 13}) && near(mode_product(x, a, 0), {1, 3, 5}));
    EXPECT(near(leverage_scores({a}), {5.0 / 6, 2.0 / 6, 5.0 / 6}));
    EXPECT(sample_rows({a}, 4, Options().set("seed", UINT64_MAX)).indices("rows").size() == 4);
    EXPECT(info().text("version") == kronreg_version() && describe_options().fields().size() > 10);

    const Tensor csr = Tensor::from_compressed(3, 2, Layout::row_major, std::vector{0, 1, 3, 5},
                                               std::vector{0, 1, 0, 0, 1}, std::vector{1, 1, 1, 1, 2});
    const auto asked = ask({csr});
    EXPECT(near(tell({csr}, asked, kron_mul({csr}, x, asked)).array("x"), {1, 2}));

    const Tensor hats = bspline_basis(b, 3, 1), known = Tensor::from_observed({3}, rows, std::vector{7});
    const Result level = solve({hats}, known, Options().set_arrays("penalties", {difference_matrix(3, 1)}));
    EXPECT(near(level.array("x"), {7, 7, 7}) && near(predict_points({a}, x), {1, 3, 5}));
    EXPECT(near(ridge_path({a}, b, std::vector{0}).array("x"), {1, 2}) && near(leave_one_out({a}, b), {0, 0, 0}));

    EXPECT(near(solve({a}, Tensor(b).slab(0, 0, 3, [](double *, size_t) {})).array("x"), {1, 2}));

    const Tucker model(tucker(a, {2, 2}, Options().set_arrays("start", {a, {}}).set("fixed", "0")));
    const size_t corner[] = {2, 1};
    EXPECT(near(model.reconstruct(), {1, 0, 1, 1, 1, 2}));
    EXPECT(near(model.entries({corner, {1, 2}}), {2}) && near(Tucker(x, {a}).project(b), {1, 2}));

    std::vector<double> y(3), moments(2), whole(6);
    kron_mul_into({a}, x, y);
    kron_mul_transpose_into({a}, y, moments);
    EXPECT(near(kron_mul({a}, x), y) && near(kron_mul_transpose({a}, b), moments));
    mode_product_into(moments, a, 0, y);
    EXPECT(near(mode_product(moments, a, 0), y));
    model.reconstruct_into({whole.data(), {3, 2}, Layout::column_major});
    EXPECT(std::abs(whole[3]) < 1e-10 && std::abs(whole[5] - 2) < 1e-10);
    std::vector<float> restored(3);
    const Result packed = compress(b, Options().set("max_error", 1e-6));
    decompress_into(packed.bytes("bytes"), restored);
    EXPECT(std::abs(restored[2] - 5) < 1e-4);
    const auto refusal = [](auto body) { return std::string(caught<Error>(body).what()); };
    EXPECT(refusal([&] { kron_mul_into({a}, x, restored); }).find("holds F32") != std::string::npos);
    EXPECT(refusal([&] { kron_mul_into({a}, x, moments); }).find("has shape") != std::string::npos);
    EXPECT(refusal([&] { kron_mul_into({a}, {y.data() + 1, {2}}, y); }).find("overlaps") != std::string::npos);

    EXPECT(caught<Error>([&] { solve({a}, x); }).status() == KRONREG_INVALID_ARGUMENT);
    const auto throwing = Tensor::from_function({3}, [](const size_t *) -> double { throw 42; });
    EXPECT(caught<int>([&] { solve({a}, throwing); }) == 42);
    Options cancelling;
    cancelling.progress([](size_t, double, double) { return true; });
    EXPECT(caught<Error>([&] { tucker(a, {1, 1}, cancelling); }).status() == KRONREG_CANCELLED);
}
