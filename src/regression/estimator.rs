//! What the choice of strengths needs of a model, whatever its family.

use crate::error::{Result, ensure};
use crate::least_squares::{LeastSquares, Query, Solution};
use crate::options::{Options, Tune};

/// Strengths are listed as in a [`Query`]: the ridge's, and then that of each axis's penalty.
pub(super) trait Estimator {
    fn solve(&mut self, query: Query<'_>) -> Result<Solution>;

    /// The strength at which each term weighs about as much as the data; 0 for an absent one.
    fn balanced_strengths(&self) -> Vec<f64>;

    /// Those of the loss as the caller stated it: this ridge, and each penalty as it is.
    fn given_strengths(&self, ridge: f64) -> Vec<f64>;

    /// The numbers of the strengths that the option `tune` names.
    fn tuned_terms(&self, options: &Options) -> Result<Vec<usize>> {
        let given = self.given_strengths(options.ridge);
        let is_tuned = |&term: &usize| match term {
            0 => options.tune != Tune::Penalties,
            _ => options.tune != Tune::Ridge && given[term] > 0.0,
        };
        let tuned: Vec<usize> = (0..given.len()).filter(is_tuned).collect();
        ensure!(!tuned.is_empty(), "`tune` is `penalties`, but there are none");
        Ok(tuned)
    }
}

impl Estimator for LeastSquares<'_> {
    fn solve(&mut self, query: Query<'_>) -> Result<Solution> {
        LeastSquares::solve(self, query)
    }

    fn balanced_strengths(&self) -> Vec<f64> {
        LeastSquares::balanced_strengths(self)
    }

    fn given_strengths(&self, ridge: f64) -> Vec<f64> {
        LeastSquares::given_strengths(self, ridge).to_vec()
    }
}

/// The strengths that a search has ended at.
pub(super) struct Choice {
    pub strengths: Vec<f64>,
    /// The solution at or near them.
    pub x: Option<ndarray::Array2<f64>>,
    pub warning: Option<&'static str>,
    /// Whether some strengths that it tried made the normal equations singular.
    pub met_singular: bool,
}

impl Choice {
    pub fn new(strengths: Vec<f64>, x: Option<ndarray::Array2<f64>>) -> Self {
        Self { strengths, x, warning: None, met_singular: false }
    }
}

/// The warning of a search that could not go on in the direction in which its criterion improved.
pub(super) const STOPPED_AT_SINGULAR: &str = "the search for the strengths ended where the problem becomes singular, so they may not be the best; a `ridge`, or fewer columns, would let it go on";
