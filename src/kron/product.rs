//! The product of a whole tensor with a matrix on some of its axes, as a new array or into the caller's.

use ndarray::{ArrayD, ArrayView2, ArrayViewD, ArrayViewMutD};

use super::factors::{Factor, Factors};
use super::form::{Form, check_out};
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::options::{Options, Precision, Task};
use crate::pass::{Matrix, Measure, Operands, PassOptions, expand, expand_into, sum_of_squares};
use crate::runtime::{Context, reshaped};
use crate::scale;
use crate::source::{Dims, Source, Tensor, standard};

pub(super) const X: Name = Name::Plain("x");

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(super) enum Product<'a> {
    Kronecker(Vec<Tensor<'a>>),
    Transposed(Vec<Tensor<'a>>),
    /// A matrix, and its axis.
    Mode([Tensor<'a>; 1], usize),
}

/// A finite matrix, which is copied only if it cannot be read where it lies.
enum Operand<'a> {
    InPlace(ArrayView2<'a, f64>),
    Copied(Factor),
}

/// An operand, with a bound on what it can multiply a tensor's norm by, in any partial sum.
struct Measured<'a> {
    operand: Operand<'a>,
    norm: f64,
}

impl<'a> Measured<'a> {
    fn new(cx: &Context, source: &Source<'a>) -> Result<Self> {
        if let Some(view) = source.in_place().and_then(|view| view.into_dimensionality().ok()) {
            let view: ArrayView2<'a, f64> = view;
            let norm = sum_of_squares(view.to_slice_memory_order().expect("it has no gaps")).sqrt();
            // Otherwise the copy names any entry that is not finite.
            if norm.is_finite() {
                return Ok(Self { operand: Operand::InPlace(view), norm });
            }
        }
        let factor = Factor::new(cx, source)?;
        Ok(Self { norm: factor.frobenius_norm(), operand: Operand::Copied(factor) })
    }

    fn matrix(&self) -> Matrix<'_> {
        match &self.operand {
            Operand::InPlace(view) => view.view().into(),
            Operand::Copied(factor) => factor.matrix(),
        }
    }
}

/// A validated product. Each matrix has a row for each index of its axis of `x`.
struct Job<'j> {
    cx: &'j Context,
    x: Source<'j>,
    matrices: Dims<Option<Matrix<'j>>>,
    /// The result with an axis for each matrix, and as the caller sees it.
    shape: Dims,
    given_shape: Dims,
    /// The product of the operands' norms, none counted as less than 1.
    growth: f64,
}

impl Product<'_> {
    pub fn new_array(&self, x: Tensor<'_>, options: &Options) -> Result<ArrayD<f64>> {
        self.run(x, options, |job| Ok(reshaped(&job.given_shape[..], job.new_array()?)))
    }

    pub fn write(
        &self,
        x: Tensor<'_>,
        mut out: ArrayViewMutD<'_, f64>,
        options: &Options,
    ) -> Result<()> {
        self.run(x, options, |job| {
            check_out(out.shape(), &job.given_shape)?;
            if job.shape == job.given_shape {
                return job.write(out);
            }
            // A flat result has the last index running fastest, whatever the layout of its right-hand sides.
            if out.is_standard_layout() {
                return job.write(
                    out.into_shape_with_order(&job.shape[..]).expect("the size is the same"),
                );
            }
            out.assign(&reshaped(&job.given_shape[..], job.new_array()?));
            Ok(())
        })
    }

    fn run<T>(
        &self,
        x: Tensor<'_>,
        options: &Options,
        finish: impl FnOnce(Job<'_>) -> Result<T>,
    ) -> Result<T> {
        let (name, tensors) = match self {
            Self::Kronecker(factors) => (("kron_mul", 0), &factors[..]),
            Self::Transposed(factors) => (("kron_mul_transpose", 0), &factors[..]),
            Self::Mode(matrix, mode) => (("mode_product", *mode), &matrix[..]),
        };
        let arguments = || Checksum::of(name).and_tensors(tensors);
        Call::on_all_processes(x, options, Task::Product, arguments, |cx, x| {
            let sources = match self {
                Self::Mode([matrix], _) => {
                    vec![Source::new(matrix.clone(), Name::Plain("the matrix"))?]
                }
                _ => Factors::sources(tensors.to_vec())?,
            };
            let operands = sources
                .iter()
                .map(|source| Measured::new(cx, source))
                .collect::<Result<Vec<_>>>()?;
            finish(self.job(cx, Source::new(x, X)?, &operands)?)
        })
    }

    fn job<'j>(
        &self,
        cx: &'j Context,
        x: Source<'j>,
        operands: &'j [Measured<'_>],
    ) -> Result<Job<'j>> {
        let growth = operands.iter().map(|operand| operand.norm.max(1.0)).product();
        let is_transposed = matches!(self, Self::Transposed(_));
        let views: Dims<_> = operands
            .iter()
            .map(|own| if is_transposed { own.matrix() } else { own.matrix().t() })
            .collect();
        if let Self::Mode(_, mode) = *self {
            let mut shape = Dims::from(x.shape());
            let (columns, rows) = views[0].dim();
            ensure!(
                mode < shape.len(),
                "there is no mode {} in x, of shape {}",
                Index(mode),
                tuple(&shape)
            );
            ensure!(
                shape[mode] == columns,
                "the matrix has {columns} columns, but axis {} of x has {} entries",
                Index(mode),
                shape[mode]
            );
            shape[mode] = rows;
            let matrices =
                (0..shape.len()).map(|axis| (axis == mode).then_some(views[0])).collect();
            return Ok(Job { cx, x, matrices, given_shape: shape.clone(), shape, growth });
        }
        let lengths: Dims = views.iter().map(Matrix::nrows).collect();
        let (x, form) = Form::of(x, &lengths, if is_transposed { "rows" } else { "columns" })?;
        let lengths: Dims = views.iter().map(Matrix::ncols).collect();
        let shape = lengths.iter().copied().chain(form.right_hand_sides).collect();
        Ok(Job {
            cx,
            x,
            matrices: form.matrices(views),
            shape,
            given_shape: form.restored(&lengths),
            growth,
        })
    }
}

/// A pass contracts the modes that shrink, and then the others are expanded.
impl<'j> Job<'j> {
    /// The matrices for the pass, and the factors for the expansion. With `squares_wait`, square ones count as growing.
    fn split(&self, squares_wait: bool) -> (Dims<Option<Matrix<'j>>>, Dims<Option<Matrix<'j>>>) {
        // A sparse matrix can be cut only by its own rows.
        let grows = |a: &Matrix<'_>| match *a {
            Matrix::Dense(a) => a.ncols() > a.nrows() || (squares_wait && a.is_square()),
            Matrix::Sparse { transposed, .. } => transposed,
        };
        let shrinking = self.matrices.iter().map(|a| a.filter(|a| !grows(a))).collect();
        (shrinking, self.matrices.iter().map(|a| Some(a.filter(grows)?.t())).collect())
    }

    /// The contraction, and the sum of the squares of `x`.
    fn contract(&self, matrices: &Operands<'_>) -> Result<(ArrayD<f64>, f64)> {
        let reduced = self.x.project(
            self.cx,
            matrices,
            PassOptions::whole(Measure::Squares, Precision::Double),
        )?;
        Ok((reduced.array, reduced.source_squares))
    }

    /// Reads the result only if the norms do not rule out an overflow.
    fn check_range(&self, result: ArrayViewD<'_, f64>, squares: f64) -> Result<()> {
        match squares.sqrt().max(1.0) * self.growth < scale::HUGE {
            true => Ok(()),
            false => scale::ensure_in_range(&result, "the product"),
        }
    }

    fn new_array(&self) -> Result<ArrayD<f64>> {
        let Self { cx, x, .. } = self;
        if let Some(result) = x.contract_if_square(cx, &self.matrices)? {
            // An entry of x that is not finite spreads to the result, so x is searched only then.
            return match scale::ensure_in_range(&result, "the product") {
                Ok(()) => Ok(result),
                Err(overflow) => Err(x.largest(cx).err().unwrap_or(overflow)),
            };
        }
        let (shrinking, growing) = self.split(false);
        let (mut result, squares) = self.contract(&shrinking)?;
        if growing.iter().any(Option::is_some) {
            result = expand(cx, result.view(), &growing)?;
        }
        self.check_range(result.view(), squares)?;
        standard(result)
    }

    /// Nothing is written until `x` is known to be finite.
    fn write(&self, mut out: ArrayViewMutD<'_, f64>) -> Result<()> {
        let Self { cx, x, .. } = self;
        let (shrinking, growing) = self.split(true);
        let squares = match x.in_place().filter(|_| shrinking.iter().all(Option::is_none)) {
            Some(entries) => {
                let (_, squares) = x.contract_and_measure(cx, &x.zero_matrices())?;
                expand_into(cx, entries, &growing, out.view_mut())?;
                squares
            }
            None => {
                let (core, squares) = self.contract(&shrinking)?;
                expand_into(cx, core.view(), &growing, out.view_mut())?;
                squares
            }
        };
        self.check_range(out.view(), squares)
    }
}
