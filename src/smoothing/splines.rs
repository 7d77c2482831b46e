//! B-splines on equally spaced knots, one row at a time.

/// The degree of the splines that `smooth` takes, as far as an axis has enough of them.
pub(super) const CUBIC: usize = 3;

/// `count` splines, with the knots from place 0 to place 1.
#[derive(Clone, Copy)]
pub(super) struct Splines {
    pub count: usize,
    /// It is below `count`.
    pub degree: usize,
    /// Whether place 1 is place 0 again.
    pub is_periodic: bool,
}

impl Splines {
    pub fn cubic(count: usize, is_periodic: bool) -> Self {
        Self { count, degree: CUBIC.min(count - 1), is_periodic }
    }

    /// The furthest apart that two columns of one row lie. Periodic splines are numbered from both ends in turn.
    pub fn band(self) -> usize {
        let band = if self.is_periodic { 2 * self.degree } else { self.degree };
        band.min(self.count - 1)
    }

    fn intervals(self) -> usize {
        if self.is_periodic { self.count } else { self.count - self.degree }
    }

    /// Gives `add` the column and the value of each term of the row for this place. A column may come twice.
    ///
    /// The `derivative` is by the coordinate, of which the knots span this `length`. Beyond the ends, the
    /// coefficients go on in a straight line, which costs nothing under second differences.
    pub fn row(self, place: f64, derivative: usize, length: f64, mut add: impl FnMut(usize, f64)) {
        if derivative > self.degree {
            return;
        }
        let intervals = self.intervals() as f64;
        let place = intervals * if self.is_periodic { place.rem_euclid(1.0) } else { place };
        let first = if place == intervals { intervals - 1.0 } else { place.floor() };
        let t = place - first;

        // De Boor's recurrence, on knots a unit apart. Its last steps take differences, one for each derivative.
        let mut values = smallvec::SmallVec::<[f64; 8]>::from_elem(0.0, self.degree + 1);
        values[0] = 1.0;
        for d in 1..=self.degree {
            for j in (0..=d).rev() {
                let before = if j > 0 { values[j - 1] } else { 0.0 };
                values[j] = match d + derivative > self.degree {
                    true => (before - values[j]) * intervals / length,
                    false => {
                        ((t + (d - j) as f64) * before + (j as f64 + 1.0 - t) * values[j])
                            / d as f64
                    }
                };
            }
        }

        let last = self.count - 1;
        for (j, value) in values.into_iter().enumerate() {
            let column = first + j as f64;
            let (end, inner, beyond) = match column < 0.0 {
                true => (0, last.min(1), -column),
                false => (last, last.saturating_sub(1), column - last as f64),
            };
            if self.is_periodic || beyond <= 0.0 {
                add(column as usize % self.count, value);
            } else {
                add(end, (1.0 + beyond) * value);
                add(inner, -beyond * value);
            }
        }
    }
}
