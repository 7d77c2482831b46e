// Eigen's matrices, and blocks of them, go in without a copy.
#include <Eigen/Core>
#include <iostream>
#include <kronreg.hpp>

int main() {
    using Eigen::MatrixXd;
    const MatrixXd a = MatrixXd::Random(200, 5), wide = MatrixXd::Random(150, 9);
    const MatrixXd truth = MatrixXd::Random(5, 4);
    const Eigen::MatrixXf b = a.lazyProduct(truth).lazyProduct(wide.leftCols(4).transpose()).cast<float>();

    const auto fit = kronreg::solve({a, wide.leftCols(4)}, b, kronreg::Options().set("ridge", 1e-9));

    MatrixXd x(5, 4);
    fit.array("x").copy_to(x.data(), kronreg::Layout::column_major);
    std::cout << "loss " << fit.number("loss") << ", error " << (x - truth).norm() << '\n';
    return (x - truth).norm() > 1e-6;
}
