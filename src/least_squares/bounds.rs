//! The options `lower`, `upper` and `monotone`, validated.

use ndarray::{ArrayView1, ArrayViewMutD, Axis};

use crate::error::{Index, Result, ensure, tuple};
use crate::options::Options;
use crate::runtime::{Context, memory};
use crate::source::{Block, Dims};
use crate::weights::Cells;

/// What the coefficients of one right-hand side must keep to. Some x keeps to it all.
pub(crate) struct Bounds {
    pub shape: Dims,
    /// In C order, and infinite where there is none. Along a monotone axis they are monotone too.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// For each axis, 1 where x rises, −1 where it falls, or 0.
    pub directions: Dims<i8>,
}

impl Bounds {
    /// One for each right-hand side, or none if the options have no bounds.
    pub fn of_options(
        cx: &Context,
        options: &Options,
        shape: &[usize],
        right_hand_sides: Option<usize>,
    ) -> Result<Vec<Self>> {
        let directions = options.monotone.of_axes("monotone", shape.len())?;
        if !options.has_bounds() {
            return Ok(Vec::new());
        }
        let coefficients = Cells { grid: shape, right_hand_sides, listed: None };
        let lower =
            coefficients.values(cx, &options.lower, "`lower`", f64::NEG_INFINITY, options)?;
        let upper = coefficients.values(cx, &options.upper, "`upper`", f64::INFINITY, options)?;
        let count = right_hand_sides.unwrap_or(1);
        let of_side = |side: usize| {
            let part = |all: &[f64]| memory::collect(all[side..].iter().step_by(count).copied());
            let directions = directions.iter().map(|direction| direction.unwrap_or(0)).collect();
            Self { shape: shape.into(), lower: part(&lower)?, upper: part(&upper)?, directions }
                .tightened()
        };
        (0..count).map(of_side).collect()
    }

    /// Carries each bound along the monotone axes. Fails if no x can keep to them.
    fn tightened(mut self) -> Result<Self> {
        self.check("")?;
        carry(&mut self.lower, &self.shape, &self.directions, 1);
        carry(&mut self.upper, &self.shape, &self.directions, -1);
        self.check("with `monotone`, ")?;
        Ok(self)
    }

    fn check(&self, cause: &str) -> Result<()> {
        let order: Dims = (0..self.shape.len()).collect();
        for (position, (&lower, &upper)) in self.lower.iter().zip(&self.upper).enumerate() {
            ensure!(
                lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY,
                "{cause}coefficient {} must be at least {lower} and at most {upper}, which no number is",
                tuple(Block::whole(&self.shape).index(&order, position).into_iter().map(Index))
            );
        }
        Ok(())
    }

    pub fn are_kept_by(&self, x: ArrayView1<'_, f64>) -> bool {
        let mut moved = x.to_vec();
        self.enforce(&mut moved);
        x.iter().eq(&moved)
    }

    /// Moves `x` within the bounds, exactly. It changes little if it is near them.
    pub fn enforce(&self, x: &mut [f64]) {
        for (entry, (&lower, &upper)) in x.iter_mut().zip(self.lower.iter().zip(&self.upper)) {
            *entry = entry.clamp(lower, upper);
        }
        carry(x, &self.shape, &self.directions, 1);
    }
}

/// Makes the entries monotone, by raising them (`sign` 1) or by lowering them (−1).
fn carry(entries: &mut [f64], shape: &[usize], directions: &[i8], sign: i8) {
    let mut array = ArrayViewMutD::from_shape(shape, entries).expect("the size is the shape's");
    let extreme = if sign > 0 { f64::max } else { f64::min };
    for (axis, &direction) in
        directions.iter().enumerate().filter(|(_, direction)| **direction != 0)
    {
        let mut view = array.view_mut();
        if direction != sign {
            view.invert_axis(Axis(axis));
        }
        view.accumulate_axis_inplace(Axis(axis), |&previous, entry| {
            *entry = extreme(previous, *entry)
        });
    }
}
