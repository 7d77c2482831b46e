//! The SVD of a Kronecker product, `K = (⊗Uₙ)(⊗Σₙ)(⊗Vₙ)ᵀ`, from those of its factors.

use ndarray::{Array2, ArrayD, ArrayView2, s};

use super::{Factors, Form};
use crate::blas::Svd;
use crate::error::Result;
use crate::parallel::Context;
use crate::tensor::{Dims, expand};
use crate::{memory, scale};

/// A factor's SVD cut to its numerical rank, as `2ᵉ u diag(sigma) vᵀ` with `sigma` below 1.
/// A zero factor keeps one direction, whose `u` and `sigma` are zero.
struct Mode {
    u: Array2<f64>,
    sigma: Vec<f64>,
    v: Array2<f64>,
    exponent: i32,
}

impl Mode {
    fn new(cx: &Context, mut factor: Array2<f64>) -> Result<Self> {
        let outer = scale::normalize(&mut factor);
        let Svd { mut u, mut sigma, mut v } = Svd::new(cx, factor.view())?;
        // NumPy's cut-off, except that it stops growing with the long side: rounding does too.
        let (short, long) = (sigma.len(), factor.nrows().max(factor.ncols()));
        let cutoff = sigma[0] * f64::EPSILON * long.min(4096).max(short) as f64;
        let rank = sigma.iter().take_while(|&&value| value > cutoff).count().max(1);
        if rank < short || !u.is_standard_layout() {
            u = memory::copy(u.slice(s![.., ..rank]))?;
        }
        v.slice_collapse(s![.., ..rank]);
        sigma.truncate(rank);
        if sigma[0] == 0.0 {
            u.fill(0.0);
        }
        let inner = scale::exponent(sigma[0]);
        sigma.iter_mut().for_each(|value| *value = scale::shift(*value, -inner));
        Ok(Self { u, sigma, v, exponent: outer + inner })
    }
}

/// The rank cut-off is applied to each factor, so the condition numbers do not multiply into it.
pub(crate) struct Spectrum(Vec<Mode>);

impl Spectrum {
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        let mut modes = Vec::with_capacity(factors.0.len());
        // A tall factor's decomposition is parallel in itself.
        if factors.0.iter().any(|a| a.nrows() >= 64 * a.ncols() && a.len() >= 1 << 17) {
            for factor in factors.0 {
                modes.push(Mode::new(cx, factor)?);
            }
        } else {
            let work = factors.0.iter().map(|a| 8.0 * a.len() as f64 * a.ncols() as f64).sum();
            let decompose = |factor| Mode::new(&Context::serial(), factor);
            cx.fold(work, factors.0.into_iter(), decompose, |mode| modes.push(mode))?;
        }
        Ok(Self(modes))
    }

    /// Decomposes one factor anew, and keeps the others.
    pub fn replace(&mut self, cx: &Context, mode: usize, factor: Array2<f64>) -> Result<()> {
        self.0[mode] = Mode::new(cx, factor)?;
        Ok(())
    }

    /// The orthonormal bases `Uₙ`, in C order.
    pub fn bases(&self) -> Dims<ArrayView2<'_, f64>> {
        self.0.iter().map(|mode| mode.u.view()).collect()
    }

    pub fn rows(&self) -> Dims {
        self.0.iter().map(|mode| mode.u.nrows()).collect()
    }

    pub fn columns(&self) -> Dims {
        self.0.iter().map(|mode| mode.v.nrows()).collect()
    }

    /// The number of directions kept for each factor, at least 1.
    pub fn ranks(&self) -> Dims {
        self.0.iter().map(|mode| mode.sigma.len()).collect()
    }

    /// The numerical rank of each factor, which may be 0.
    pub fn numerical_ranks(&self) -> Dims {
        self.0.iter().map(|mode| if mode.sigma[0] > 0.0 { mode.sigma.len() } else { 0 }).collect()
    }

    pub fn shrinkage(&self, ridge: f64) -> Result<Shrinkage> {
        let own: i32 = self.0.iter().map(|mode| mode.exponent).sum();
        let exponent = if ridge > 0.0 { own.max(scale::exponent(ridge.sqrt())) } else { own };
        let root = scale::shift(ridge.sqrt(), -exponent);
        let mut sigma = memory::buffer::<f64>(&self.ranks())?;
        sigma[0] = scale::shift(1.0, own - exponent);
        let mut filled = 1;
        for mode in self.0.iter().rev() {
            for position in (0..filled * mode.sigma.len()).rev() {
                sigma[position] = sigma[position % filled] * mode.sigma[position / filled];
            }
            filled *= mode.sigma.len();
        }
        // Both are at most 1, so only their squares' underflow needs the slow function.
        let length = |sigma: f64| {
            if sigma.max(root) > 1e-150 {
                (sigma * sigma + root * root).sqrt()
            } else {
                sigma.hypot(root)
            }
        };
        let direction = |&sigma: &f64| match length(sigma) {
            0.0 => Direction { fit: 0.0, penalty: 1.0, inverse: 0.0 },
            length => {
                Direction { fit: sigma / length, penalty: root / length, inverse: length.recip() }
            }
        };
        Ok(Shrinkage { directions: memory::collect(sigma.iter().map(direction))?, exponent })
    }

    /// For a single factor: the ridge solution for each line of `pulls`, which holds `Uᵀb`.
    pub fn solve_rows(&self, cx: &Context, pulls: Array2<f64>, ridge: f64) -> Result<Array2<f64>> {
        let (shrinkage, form) = (self.shrinkage(ridge)?, Form::with_sides(pulls.nrows()));
        let mut z = memory::copy(pulls.t().into_dyn())?;
        shrinkage.multiply(&mut z, |direction| direction.fit);
        let x = self.solution(cx, &shrinkage, z, form)?.reversed_axes();
        memory::copy(x.view().into_dimensionality().expect("one factor and the sides"))
    }

    /// `x` from its whitened form `z`, which is shaped by the ranks and in C order.
    pub fn solution(
        &self,
        cx: &Context,
        shrinkage: &Shrinkage,
        mut z: ArrayD<f64>,
        form: Form,
    ) -> Result<ArrayD<f64>> {
        shrinkage.multiply(&mut z, |direction| direction.inverse);
        let mut x = expand(cx, z.view(), &form.matrices(self.0.iter().map(|mode| mode.v.view())))?;
        scale::shift_all(&mut x, -shrinkage.exponent);
        scale::ensure_in_range(&x, "the solution")?;
        Ok(x)
    }
}

/// One singular direction under a ridge λ, with `h = √(σ² + λ)`.
pub(crate) struct Direction {
    /// σ / h.
    pub fit: f64,
    /// √λ / h.
    pub penalty: f64,
    /// 2ᵉ / h.
    inverse: f64,
}

/// The change of variables `z = h ∘ Vᵀx`, which turns the loss into
/// `‖U (fit ∘ z) − b‖² + ‖penalty ∘ z‖²`, whose Hessian is the identity. Working in `z` is the
/// paper's preconditioning by `(KᵀK + λI)⁺`, without squaring any condition number.
pub(crate) struct Shrinkage {
    /// In C order over the ranks.
    pub directions: Vec<Direction>,
    exponent: i32,
}

impl Shrinkage {
    /// Scales an array in C order that is shaped by the ranks, with or without a trailing axis.
    pub fn multiply(&self, array: &mut ArrayD<f64>, by: impl Fn(&Direction) -> f64) {
        let sides = array.len() / self.directions.len();
        let entries = array.as_slice_mut().expect("the array is in C order");
        for (entries, direction) in entries.chunks_exact_mut(sides).zip(&self.directions) {
            entries.iter_mut().for_each(|entry| *entry *= by(direction));
        }
    }

    /// The eigenvalues of the hat matrix, `σ² / (σ² + λ)`.
    pub fn gains(&self) -> impl ExactSizeIterator<Item = f64> {
        self.directions.iter().map(|direction| direction.fit * direction.fit)
    }
}
