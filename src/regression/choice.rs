//! The outcome of a search for strengths.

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
