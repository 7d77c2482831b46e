//! Sobol's sequence with Owen's scrambling: points that are each uniform on the unit cube, but that
//! together fill it far more evenly than independent ones.
//!
//! Independent draws miss a patch of the grid with probability `exp(−expected hits)`, which is 2% for
//! four hits. These points hit every box whose expected count is a few. Every leading part of the
//! sequence is that even, so a sample can grow.

/// The leading coordinates are stratified jointly. Later ones gain little, and are independent.
pub(super) const DIMENSIONS: usize = 6;

/// From the second coordinate on: the inner coefficients of a primitive polynomial over GF(2), and
/// one initial direction number for each degree (Joe and Kuo, 2008).
const POLYNOMIALS: [(u32, &[u32]); DIMENSIONS - 1] =
    [(0, &[1]), (1, &[1, 3]), (1, &[1, 3, 1]), (2, &[1, 1, 1]), (1, &[1, 1, 3, 3])];

/// One coordinate of the sequence, which has 2³² points.
pub(super) struct Coordinate {
    /// Binary fractions, one for each bit of a point's number.
    directions: [u32; 32],
    /// The random keys of the scrambling.
    keys: [u32; 4],
}

impl Coordinate {
    pub fn new(dimension: usize, keys: [u32; 4]) -> Self {
        let mut directions: [u32; 32] = std::array::from_fn(|bit| 1 << (31 - bit));
        if let Some(&(coefficients, initial)) = dimension.checked_sub(1).map(|k| &POLYNOMIALS[k]) {
            let degree = initial.len();
            for bit in 0..degree {
                directions[bit] = initial[bit] << (31 - bit);
            }
            for bit in degree..32 {
                let oldest = directions[bit - degree];
                let lags = (1..degree).filter(|lag| coefficients >> (degree - 1 - lag) & 1 == 1);
                directions[bit] =
                    lags.fold(oldest ^ oldest >> degree, |sum, lag| sum ^ directions[bit - lag]);
            }
        }
        Self { directions, keys }
    }

    /// The points from number `first` on, as binary fractions. In Gray-code order each differs from
    /// the one before by a single direction.
    pub fn points_from(&self, first: u32) -> impl Iterator<Item = u32> {
        let gray = first ^ first >> 1;
        let bits = (0..32).filter(|bit| gray >> bit & 1 == 1);
        let mut point = bits.fold(0, |point, bit| point ^ self.directions[bit]);
        let mut number = first;
        std::iter::repeat_with(move || {
            let scrambled = self.scramble(point);
            point ^= self.directions[number.trailing_ones().min(31) as usize];
            number = number.wrapping_add(1);
            scrambled
        })
    }

    /// Flips each digit by a random function of the digits before it. With the digits reversed,
    /// additions and odd multiplications do that, since their carries run one way (Laine and Karras,
    /// 2011). The random addition makes every point uniform.
    fn scramble(&self, point: u32) -> u32 {
        let [first_offset, first_factor, second_offset, second_factor] = self.keys;
        let mut digits = point.reverse_bits().wrapping_add(first_offset);
        digits ^= digits.wrapping_mul(first_factor & !1);
        // The square makes a digit depend on the earlier ones in a way that is not linear.
        digits = digits.wrapping_add(digits.wrapping_mul(digits) << 2);
        digits = digits.wrapping_add(second_offset);
        digits ^= digits.wrapping_mul(second_factor & !1);
        digits.reverse_bits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_dyadic_box_of_two_coordinates_holds_one_point() {
        let rows = Coordinate::new(0, [0x1234_5678, 0x9abc_def0, 77, 0x0f1e_2d3c]);
        let columns = Coordinate::new(1, [0x8765_4321, 0x0fed_cba9, 0xc3d2_e1f0, 5]);
        for row_digits in 1..10 {
            let boxes = rows.points_from(1024).zip(columns.points_from(1024)).take(1024);
            let boxes: std::collections::BTreeSet<_> = boxes
                .map(|(row, column)| (row >> (32 - row_digits), column >> (22 + row_digits)))
                .collect();
            assert_eq!(boxes.len(), 1024);
        }
    }
}
