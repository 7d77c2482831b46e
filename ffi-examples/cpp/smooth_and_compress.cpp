// Smooths a grid across a gap, and stores the result in few bytes.
#include <cmath>
#include <cstring>
#include <iostream>
#include <kronreg.hpp>

int main() {
    const std::size_t rows = 60, columns = 40, gap = 20 * columns + 10;
    std::vector<double> grid;
    for (std::size_t i = 0; i < rows; i++)
        for (std::size_t j = 0; j < columns; j++) grid.push_back(std::sin(double(i + 2 * j) / 15));
    const double hidden = grid[gap];
    grid[gap] = NAN;

    const kronreg::Result fit = kronreg::smooth(kronreg::Tensor(grid.data(), {rows, columns}));
    const kronreg::Result packed =
        kronreg::compress(fit.array("values"), kronreg::Options().set("max_error", 1e-3));
    const kronreg::Result cell = kronreg::decompress(packed.bytes("bytes"), {20, 10}, {1, 1});

    // The entries come back as bytes, in the type that was compressed.
    double value;
    std::memcpy(&value, cell.bytes("bytes").data(), sizeof value);
    std::cout << value << " for " << hidden << ", from " << packed.number("size") << " bytes\n";
    return std::abs(value - hidden) > 0.01;
}
