// A tensor given by a lambda: decomposed, and then regressed on the factors that were found.
#include <cmath>
#include <iostream>
#include <kronreg.hpp>

int main() {
    const auto x = kronreg::Tensor::from_function({60, 50, 40}, [](const std::size_t *i) {
        return 1.0 / double(5 + i[0] + i[1] + i[2]);
    });
    try {
        const kronreg::Result found = kronreg::tucker(x, {5, 5, 4});
        const kronreg::Tucker model(found);
        const kronreg::Result fit = kronreg::solve(model.factors(), x);
        std::cout << "relative error " << found.number("relative_error") << ", first entry "
                  << model.reconstruct({0, 0, 0}, {1, 1, 1})[0] << '\n';
        return std::abs(fit.number("loss") / found.number("loss") - 1) > 1e-4;
    } catch (const kronreg::Error &error) {
        std::cerr << error.what() << '\n';
        return error.status();
    }
}
