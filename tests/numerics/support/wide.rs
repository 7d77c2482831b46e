//! Numbers of about 30 digits, for references that 64 bits would spoil.

use std::ops::{Add, Mul, Sub};

/// The unevaluated sum of a float and a far smaller one.
#[derive(Clone, Copy, Default)]
pub struct Wide(f64, f64);

impl Wide {
    pub fn new(x: f64) -> Self {
        Self(x, 0.0)
    }

    pub fn rounded(self) -> f64 {
        self.0
    }

    pub fn dot(a: &[Self], b: &[Self]) -> Self {
        a.iter().zip(b).fold(Self::default(), |sum, (&a, &b)| sum + a * b)
    }

    /// `1 / √self`, by one step of Newton's method from 64 bits.
    pub fn inverse_root(self) -> Self {
        let guess = Self::new(1.0 / self.0.sqrt());
        guess + guess * Self::new(0.5) * (Self::new(1.0) - self * guess * guess)
    }

    fn normalized(high: f64, low: f64) -> Self {
        let sum = high + low;
        Self(sum, low - (sum - high))
    }
}

impl Add for Wide {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let sum = self.0 + other.0;
        let taken = sum - self.0;
        Self::normalized(sum, (self.0 - (sum - taken)) + (other.0 - taken) + self.1 + other.1)
    }
}

impl Sub for Wide {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + Self(-other.0, -other.1)
    }
}

impl Mul for Wide {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = self.0 * other.0;
        let lost = self.0.mul_add(other.0, -product);
        Self::normalized(product, lost + self.0 * other.1 + self.1 * other.0)
    }
}
