//! One cell of a Poisson or a binomial model, with its canonical link.

use crate::options::Family;

/// A count, and its exposure or number of trials, which is positive.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub family: Family,
    pub observed: f64,
    pub size: f64,
}

/// What the model makes of a count.
pub(super) struct Moments {
    /// The count less its mean.
    pub residual: f64,
    pub variance: f64,
    /// The derivative of the variance's logarithm by the link.
    pub variance_slope: f64,
}

impl Family {
    /// The rate or the probability, from the link.
    pub(crate) fn mean(self, link: f64) -> f64 {
        match self {
            Self::Gaussian => link,
            Self::Poisson => link.exp(),
            Self::Binomial => (1.0 + (-link).exp()).recip(),
        }
    }
}

impl Count {
    /// The link of the count alone. Half a count is added, so that it is finite.
    pub fn empirical_link(self) -> f64 {
        let failures = self.size - self.observed + 0.5;
        let base = if self.family == Family::Poisson { self.size } else { failures };
        (self.observed + 0.5).ln() - base.ln()
    }

    /// The variance near that link.
    pub fn empirical_variance(self) -> f64 {
        let share_left = 1.0 - (self.observed + 0.5) / (self.size + 1.0);
        (self.observed + 0.5)
            * if self.family == Family::Poisson { 1.0 } else { share_left.max(f64::EPSILON) }
    }

    pub fn moments(self, link: f64) -> Moments {
        if self.family == Family::Poisson {
            let mean = self.size * link.exp();
            return Moments { residual: self.observed - mean, variance: mean, variance_slope: 1.0 };
        }
        // The smaller of the two probabilities is computed directly, since `1 − p` would lose its digits.
        let odds = (-link.abs()).exp();
        let likely = (1.0 + odds).recip();
        let (success, failure) =
            if link > 0.0 { (likely, odds * likely) } else { (odds * likely, likely) };
        Moments {
            residual: self.observed * failure - (self.size - self.observed) * success,
            variance: self.size * success * failure,
            variance_slope: failure - success,
        }
    }

    pub fn deviance(self, link: f64) -> f64 {
        if self.family == Family::Poisson {
            return poisson_deviance(self.observed, self.size * link.exp());
        }
        let mean = |link: f64| self.size * self.family.mean(link);
        poisson_deviance(self.observed, mean(link))
            + poisson_deviance(self.size - self.observed, mean(-link))
    }
}

/// `2 (y log(y / μ) − (y − μ))`, without the cancellation of large counts.
fn poisson_deviance(count: f64, mean: f64) -> f64 {
    if count == 0.0 {
        return 2.0 * mean;
    }
    let excess = (mean - count) / count;
    let log_ratio = if excess.abs() < 0.5 { excess.ln_1p() } else { (mean / count).ln() };
    2.0 * count * (excess - log_ratio)
}
