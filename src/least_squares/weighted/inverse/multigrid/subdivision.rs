//! From a grid of coefficients to one of half the length, along one axis.
//!
//! The prolongation `P` is the subdivision of quadratic B-splines: each coarse coefficient spreads over
//! four fine ones, with the weights (1, 3, 3, 1) / 4. It reproduces straight lines up to the edges, and
//! is smooth enough for penalties on second differences, which linear interpolation is not.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::least_squares::weighted::system::Diagonals;
use crate::pass::add_multiple;
use crate::runtime::{memory, simd};

/// Along one axis of an array in C order.
#[derive(Clone, Copy)]
pub(crate) struct Subdivision {
    pub axis: usize,
    fine: usize,
    pub coarse: usize,
    /// The entries for each index of the axis, within one index of the axes before it.
    inner: usize,
}

/// The two coarse coefficients that a fine one is made of, with their weights.
fn parents(fine: usize) -> [(usize, f64); 2] {
    let weight = if fine.is_multiple_of(2) { 0.75 } else { 0.25 };
    [(fine / 2, weight), (fine / 2 + 1, 1.0 - weight)]
}

impl Subdivision {
    pub fn new(fine_shape: &[usize], axis: usize) -> Self {
        let fine = fine_shape[axis];
        Self {
            axis,
            fine,
            coarse: fine.div_ceil(2) + 1,
            inner: fine_shape[axis + 1..].iter().product(),
        }
    }

    /// `P x`.
    pub fn prolong(&self, coarse: &[f64]) -> Result<Vec<f64>> {
        let inner = self.inner;
        let mut fine = memory::buffer(&[coarse.len() / self.coarse, self.fine])?;
        simd::vectorized!(|| {
            for (fine, coarse) in fine
                .chunks_exact_mut(self.fine * inner)
                .zip(coarse.chunks_exact(self.coarse * inner))
            {
                if inner == 1 {
                    let (pairs, last) = fine.as_chunks_mut::<2>();
                    for ((pair, left), right) in pairs.iter_mut().zip(coarse).zip(&coarse[1..]) {
                        *pair = [0.75 * left + 0.25 * right, 0.25 * left + 0.75 * right];
                    }
                    last.fill(0.75 * coarse[self.coarse - 2] + 0.25 * coarse[self.coarse - 1]);
                    continue;
                }
                for (index, fine) in fine.chunks_exact_mut(inner).enumerate() {
                    parents(index).into_iter().for_each(|(parent, weight)| {
                        add_multiple(fine, weight, &coarse[parent * inner..])
                    });
                }
            }
        });
        Ok(fine)
    }

    /// `Pᵀ r`.
    pub fn restrict(&self, fine: &[f64]) -> Result<Vec<f64>> {
        let inner = self.inner;
        let mut coarse = memory::buffer::<f64>(&[fine.len() / self.fine, self.coarse])?;
        simd::vectorized!(|| {
            for (fine, coarse) in fine
                .chunks_exact(self.fine * inner)
                .zip(coarse.chunks_exact_mut(self.coarse * inner))
            {
                if inner == 1 {
                    let (pairs, last) = fine.as_chunks::<2>();
                    coarse
                        .iter_mut()
                        .zip(pairs)
                        .for_each(|(left, [even, odd])| *left = 0.75 * even + 0.25 * odd);
                    coarse[1..]
                        .iter_mut()
                        .zip(pairs)
                        .for_each(|(right, [even, odd])| *right += 0.25 * even + 0.75 * odd);
                    last.iter().for_each(|&even| {
                        add_multiple(&mut coarse[self.coarse - 2..], even, &[0.75, 0.25])
                    });
                    continue;
                }
                for (index, fine) in fine.chunks_exact(inner).enumerate() {
                    parents(index).into_iter().for_each(|(parent, weight)| {
                        add_multiple(&mut coarse[parent * inner..], weight, fine)
                    });
                }
            }
        });
        Ok(coarse)
    }

    /// Galerkin's coarse matrix `Pᵀ H P`.
    pub fn coarsen(&self, fine: &Diagonals) -> Result<Diagonals> {
        let mut shape = fine.shape.clone();
        shape[self.axis] = self.coarse;
        let mut coarse = Diagonals::new(&shape);
        let inner = self.inner;
        for (distances, from) in &fine.by_distances {
            for (coarse_distance, transfers) in self.transfers(distances[self.axis]) {
                let mut coarse_distances = distances.clone();
                coarse_distances[self.axis] = coarse_distance;
                let to = coarse.at(&coarse_distances)?;
                simd::vectorized!(|| {
                    for (from, to) in from
                        .chunks_exact(self.fine * inner)
                        .zip(to.chunks_exact_mut(self.coarse * inner))
                    {
                        for &Transfer { fine, coarse, weight } in &transfers {
                            match inner {
                                1 => to[coarse] += weight * from[fine],
                                _ => add_multiple(
                                    &mut to[coarse * inner..],
                                    weight,
                                    &from[fine * inner..][..inner],
                                ),
                            }
                        }
                    }
                });
            }
        }
        Ok(coarse)
    }

    /// What the fine diagonal at this distance adds to the coarse one at each distance.
    fn transfers(&self, distance: usize) -> BTreeMap<usize, Vec<Transfer>> {
        let mut transfers = BTreeMap::<usize, Vec<Transfer>>::new();
        for fine in 0..self.fine.saturating_sub(distance) {
            for (first, first_weight) in parents(fine) {
                for (second, second_weight) in parents(fine + distance) {
                    // Each diagonal stands for an entry and its mirror image, unless they are the same.
                    let copies = match (distance == 0, first == second) {
                        (true, false) => 0.5,
                        (false, true) => 2.0,
                        _ => 1.0,
                    };
                    let transfer = Transfer {
                        fine,
                        coarse: first.min(second),
                        weight: copies * first_weight * second_weight,
                    };
                    transfers.entry(first.abs_diff(second)).or_default().push(transfer);
                }
            }
        }
        transfers
    }
}

/// A multiple of one index of a fine diagonal goes to one index of a coarse one.
struct Transfer {
    fine: usize,
    coarse: usize,
    weight: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Conjugate gradients need a symmetric cycle.
    #[test]
    fn restriction_is_the_transpose_of_prolongation() {
        for (shape, axis) in [([9, 8], 0), ([9, 8], 1), ([3, 13], 1), ([12, 1], 0)] {
            let subdivision = Subdivision::new(&shape, axis);
            let fine: Vec<f64> = (0..shape[0] * shape[1]).map(|k| (k as f64).sin()).collect();
            let restricted = subdivision.restrict(&fine).unwrap();
            let coarse: Vec<f64> = (0..restricted.len()).map(|k| (3.0 * k as f64).cos()).collect();
            let prolonged = subdivision.prolong(&coarse).unwrap();
            let [a, b] =
                [(&fine, &prolonged), (&coarse, &restricted)].map(|(x, y)| crate::pass::dot(x, y));
            assert!((a - b).abs() < 1e-13);
        }
    }

    #[test]
    fn prolongation_keeps_a_straight_line() {
        let subdivision = Subdivision::new(&[11], 0);
        let coarse_length = subdivision.restrict(&[0.0; 11]).unwrap().len();
        let line: Vec<f64> = (0..coarse_length).map(|k| k as f64).collect();
        let fine = subdivision.prolong(&line).unwrap();
        assert!(fine.windows(2).all(|pair| (pair[1] - pair[0] - 0.5).abs() < 1e-15));
    }
}
