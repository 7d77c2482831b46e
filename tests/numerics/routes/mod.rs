//! Every step of every route, forced on tiny random inputs and checked against the explicit Kronecker product.
//!
//! A case changes `Tuning` so that a tiny input takes the route of a large one. It checks its own result, and
//! returns the route that the call reported. A new step in `src/route.rs` fails the suite until a case names it.

use kronreg::Options;
use kronreg::internals::{STEPS, Tuning};

use crate::support::*;

/// A row reads `case: "step", "step";`. It becomes a test of that name, which [`force`]s those steps.
macro_rules! forced {
    ($($case:ident: $($step:literal),+;)+) => {
        pub(super) const FORCED: &[&str] = &[$($($step,)+)+];

        mod forces {
            $(#[test]
            fn $case() {
                crate::routes::force(super::$case, &[$($step),+]);
            })+
        }
    };
}

mod complete;
mod compression;
mod regression;
mod smoothing;
mod tucker;
mod weighted;

/// The random inputs of each case.
const SEEDS: u64 = 16;

/// Every input must give the right result. A fallback depends on the values, so only half must take the steps.
fn force(case: fn(&mut Random) -> String, steps: &[&str]) {
    let mut reached = 0;
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let route = case(&mut Random::new(seed));
        println!("{route}");
        let taken = steps_of(&route);
        assert!(taken.iter().all(|step| STEPS.contains(step)), "a step has no name: {route}");
        reached += u64::from(steps.iter().all(|step| taken.contains(step)));
    }
    assert!(2 * reached >= SEEDS, "only {reached} inputs took {steps:?}");
}

/// The step `factors: …` lists one for each factor.
fn steps_of(route: &str) -> Vec<&str> {
    let parts = route.split("; ").map(|step| match step.strip_prefix("factors: ") {
        Some(list) => list.split(", ").collect(),
        None => vec![step],
    });
    parts.flatten().collect()
}

#[test]
fn every_step_has_a_case_that_forces_it() {
    let forced = [
        complete::FORCED,
        compression::FORCED,
        regression::FORCED,
        smoothing::FORCED,
        tucker::FORCED,
        weighted::FORCED,
    ];
    let forced = forced.concat();
    let unreached: Vec<_> = STEPS.iter().filter(|step| !forced.contains(step)).collect();
    assert!(unreached.is_empty(), "no case forces {unreached:?}");
}

pub fn tuned(change: impl FnOnce(&mut Tuning)) -> Options<'static> {
    let mut tuning = Tuning::MEASURED;
    change(&mut tuning);
    Options::new().tuning(Box::leak(Box::new(tuning)))
}

impl Random {
    /// Both ends are included.
    fn between(&mut self, least: usize, most: usize) -> usize {
        least + self.below(most - least + 1)
    }

    fn lengths(&mut self, order: usize, least: usize, most: usize) -> Vec<usize> {
        (0..order).map(|_| self.between(least, most)).collect()
    }

    fn scale(&mut self) -> f64 {
        self.pick(&[1e-9, 1e-3, 1.0, 1.0, 1e4, 1e12])
    }
}
