//! The passes that give one number.

use ndarray::ArrayViewD;

use super::expand::{Expansion, expand, has_large_core};
use super::kernel;
use super::matrix::Operand;
use super::product::{READ_WORK, SMALLEST_BLOCK};
use crate::error::Result;
use crate::runtime::{Context, memory};
use crate::scale;
use crate::source::{Block, Source, Strided, Tiling};

/// The operations for each entry of a distance, roughly, for deciding whether threads are worth waking.
const DISTANCE_WORK: f64 = 30.0;

impl Source<'_> {
    /// `‖source − core ×₁ A₁ … ×ₙ Aₙ‖²`, from the differences themselves.
    pub fn squared_distance<'m>(
        &self,
        cx: &Context,
        core: ArrayViewD<'_, f64>,
        factors: &[Option<impl Operand<'m>>],
    ) -> Result<f64> {
        let order = self.begin_pass()?;
        if self.takes_whole_model(cx, core.shape()) {
            let fitted = expand(cx, core, factors)?;
            let fitted = Strided::from(fitted.view());
            let tiling = Tiling::contiguous(self.shape(), &order, SMALLEST_BLOCK);
            return self.distance_from(cx, &tiling, |block, out| {
                fitted.block(block).read(&order, out);
                Ok(())
            });
        }
        let model = Expansion::new(core, factors, &order)?;
        self.distance_from(cx, &model.tiling, |block, out| model.block(block, out))
    }

    /// Whether a model with this core is better formed whole, on all threads, than a block at a time.
    pub(super) fn takes_whole_model(&self, cx: &Context, core: &[usize]) -> bool {
        has_large_core(cx, core, self.shape()) && !self.cost().is_distributed
    }

    /// `model` writes a block of the fitted values.
    fn distance_from(
        &self,
        cx: &Context,
        tiling: &Tiling,
        model: impl Fn(&Block, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<f64> {
        let order = &tiling.order;
        let check = self.checker();
        let distance = |block: &Block, view: &Strided<'_>| {
            let mut both = memory::buffer(&[2, block.len()])?;
            let (data, fitted) = both.split_at_mut(block.len());
            view.read(order, data);
            model(block, fitted)?;
            fitted.iter_mut().zip(&*data).for_each(|(fitted, data)| *fitted -= data);
            let squares = kernel::sum_of_squares(fitted);
            if !squares.is_finite() {
                check(data, &|position| block.index(order, position))?;
            }
            Ok(squares)
        };
        let mut sum = Sum::default();
        self.visit(cx, tiling, DISTANCE_WORK, distance, |squares| sum.add(squares))?;
        self.total_over_processes(sum.total())
    }

    /// The largest magnitude. Fails on the first entry that is not finite.
    pub fn largest(&self, cx: &Context) -> Result<f64> {
        if let Some(sparse) = self.sparse() {
            return Ok(scale::shift(scale::largest(&sparse.values), -self.exponent()));
        }
        let order = self.begin_pass()?;
        let check = self.checker();
        let scan = |block: &Block, view: &Strided<'_>| {
            let values = view.widened(&order)?;
            check(&values, &|position| block.index(&order, position))?;
            Ok(scale::largest(&values))
        };
        let tiling = Tiling::contiguous(self.shape(), &order, SMALLEST_BLOCK);
        let mut largest = 0f64;
        self.visit(cx, &tiling, READ_WORK, scan, |part| largest = largest.max(part))?;
        self.maximum_over_processes(largest)
    }
}

/// A sum that keeps the rounding error of each addition, since `‖b‖²` is about to be cancelled.
#[derive(Default)]
pub(super) struct Sum {
    rounded: f64,
    lost: f64,
}

impl Sum {
    pub fn add(&mut self, term: f64) {
        let rounded = self.rounded + term;
        self.lost += (self.rounded.max(term) - rounded) + self.rounded.min(term);
        self.rounded = rounded;
    }

    pub fn total(&self) -> f64 {
        if self.rounded.is_finite() { self.rounded + self.lost } else { self.rounded }
    }
}
