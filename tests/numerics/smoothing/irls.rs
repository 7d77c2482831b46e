//! A small surface observed in each family, and its fit by dense reweighted least squares.

use kronreg::Family::{self, Binomial, Gaussian, Poisson};
use kronreg::ndarray::Axis;
use kronreg::{Options, Tensor};

use crate::support::*;

pub const SHAPE: [usize; 2] = [23, 19];
pub const FAMILIES: [Family; 3] = [Gaussian, Poisson, Binomial];

pub fn bases() -> Vec<Matrix> {
    splines(&[(23, 9), (19, 7)])
}

pub fn surface() -> Grid {
    tabulate(&SHAPE, &|at| (at[0] / 4.0).sin() * (at[1] / 3.0).cos())
}

/// The matrix S of the penalty `xᵀ S x`.
pub fn penalty_matrix(penalties: &[Matrix], strengths: &[f64], ridge: f64) -> Matrix {
    let counts = columns_of(penalties);
    let term = |axis: usize| on_axis(&counts, axis, &(gram(&penalties[axis]) * strengths[axis]));
    (0..counts.len()).map(term).fold(Matrix::eye(counts.iter().product()) * ridge, |a, b| a + b)
}

/// Options for data with gaps, where `sizes` are the exposures or the trials.
pub fn in_family(family: Family, sizes: Tensor<'_>) -> Options<'_> {
    match family {
        Poisson => skipping().family(family).exposure(sizes),
        Binomial => skipping().family(family).trials(sizes),
        _ => skipping(),
    }
}

pub struct Sample {
    pub family: Family,
    /// NaN at the gaps.
    pub y: Grid,
    pub sizes: Grid,
    pub weights: Grid,
}

pub struct DenseFit {
    pub x: Vector,
    pub deviance: f64,
    /// The deviance plus the penalty.
    pub loss: f64,
    pub freedom: f64,
    pub dispersion: f64,
    pub covariance: Matrix,
    /// Of the information plus S.
    pub log_determinant: f64,
}

impl Sample {
    pub fn gaussian(y: Grid) -> Self {
        Self { family: Gaussian, sizes: Grid::ones(y.shape()), weights: Grid::ones(y.shape()), y }
    }

    /// The surface, with a fifth of its cells missing.
    pub fn simulate(random: &mut Random, family: Family) -> Self {
        let sizes = random.uniform(&SHAPE[..]).mapv(|u| 1.0 + (8.0 * u).floor());
        let y = match family {
            Poisson => random.counts(&(surface().mapv(f64::exp) * &sizes)),
            Binomial => {
                let mut y = surface();
                y.iter_mut().zip(&sizes).for_each(|(y, &trials)| {
                    let chance = moments(Binomial, 2.0 * *y, 1.0).0;
                    *y = (0..trials as usize).filter(|_| random.chance(chance)).count() as f64;
                });
                y
            }
            _ => random.noisy(surface(), 0.3),
        };
        Self { family, sizes, ..Self::gaussian(holed(&y, &random.mask(&SHAPE, 0.8))) }
    }

    /// All but the weights.
    pub fn options(&self) -> Options<'_> {
        in_family(self.family, (&self.sizes).into())
    }

    /// Newton's method on the explicit Kronecker product, under the penalty matrix `s`.
    pub fn fit(&self, factors: &[Matrix], s: &Matrix) -> DenseFit {
        let seen = not_nan(&self.y);
        let cells: Vec<usize> = seen.iter().enumerate().filter(|c| *c.1).map(|c| c.0).collect();
        let k = kron(factors).select(Axis(0), &cells);
        let [y, sizes, weights] =
            [&self.y, &self.sizes, &self.weights].map(|all| picked(all, &seen));
        let mut x = Vector::zeros(k.ncols());
        for _ in 0..25 {
            let links = k.dot(&x);
            let moments =
                Vec::from_iter((0..y.len()).map(|i| moments(self.family, links[i], sizes[i])));
            let means: Vector = moments.iter().map(|m| m.0).collect();
            let variances: Vector = moments.iter().map(|m| m.1).collect();
            let information = k.t().dot(&(&k * &column(&(&weights * &variances))));
            let (hessian, residuals) = (Cholesky::new(&(&information + s)), &y - &means);
            let step = hessian.solve(&(k.t().dot(&(&weights * &residuals)) - s.dot(&x)));
            x += &step;
            if largest(&step) > 1e-10 {
                continue;
            }
            let cell = |i: usize| weights[i] * deviance(self.family, y[i], means[i], sizes[i]);
            let deviance: f64 = (0..y.len()).map(cell).sum();
            let inverse = hessian.inverse();
            let freedom = (&inverse * &information).sum();
            let pearson = weights.dot(&(&residuals * &residuals / variances));
            let dispersion = pearson / (y.len() as f64 - freedom);
            let covariance = inverse * if self.family == Gaussian { dispersion } else { 1.0 };
            let (loss, log_determinant) = (deviance + x.dot(&s.dot(&x)), hessian.log_determinant());
            return DenseFit {
                x,
                deviance,
                loss,
                freedom,
                dispersion,
                covariance,
                log_determinant,
            };
        }
        panic!("Newton's method does not converge");
    }
}

fn deviance(family: Family, y: f64, mean: f64, trials: f64) -> f64 {
    let divergence = |y: f64, mean: f64| mean - y + if y > 0.0 { y * (y / mean).ln() } else { 0.0 };
    match family {
        Poisson => 2.0 * divergence(y, mean),
        Binomial => 2.0 * (divergence(y, mean) + divergence(trials - y, trials - mean)),
        _ => (y - mean).powi(2),
    }
}

impl DenseFit {
    /// Those of the predictions on the grid of these factors.
    pub fn standard_errors(&self, factors: &[Matrix]) -> Vector {
        quadratic_forms(&kron(factors), &self.covariance).mapv(f64::sqrt)
    }
}
