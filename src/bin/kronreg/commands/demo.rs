//! `kronreg demo`: each of the four jobs, on generated data.

use kronreg::ndarray::{Array2, Array3};
use kronreg::{Method, Options};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::failure::Failure;
use crate::output::readable;
use crate::output::report::{Fields, say, to_json};

const SIDE: usize = 4000;
const RANK: usize = 12;

/// Its key in JSON, its title and its report.
type Run = (&'static str, String, Fields);

pub fn run(json: bool) -> Result<(), Failure> {
    let random = &mut ChaCha8Rng::seed_from_u64(0);
    let [exact, sampled] = regression(random)?;
    let tucker = tucker(random)?;
    let runs = [exact, sampled, smoothing(random)?, tucker, compression()?];
    if json {
        let reports = runs.map(|(key, _, fields)| (key, to_json(fields)));
        return say(&serde_json::Value::from_iter(reports).to_string());
    }
    let texts = runs
        .map(|(_, title, fields)| format!("{title}\n  {}", readable::lines(&fields).join("\n  ")));
    say(&texts.join("\n\n"))
}

fn uniform(random: &mut ChaCha8Rng, shape: (usize, usize)) -> Array2<f64> {
    Array2::from_shape_simple_fn(shape, || random.random_range(-1.0..1.0))
}

fn regression(random: &mut ChaCha8Rng) -> Result<[Run; 2], Failure> {
    let factors = [SIDE; 2].map(|side| uniform(random, (side, RANK)));
    let mut b = kronreg::kron_mul(&factors, &uniform(random, (RANK, RANK)), &Options::new())?;
    b += &uniform(random, (SIDE, SIDE));
    let exact = kronreg::solve(&factors, &b, &Options::new())?;
    let sampled =
        kronreg::solve(&factors, &b, &Options::new().method(Method::Sampled).epsilon(0.1))?;
    let title =
        format!("Regression: two {SIDE} × {RANK} factors, and a noisy {SIDE} × {SIDE} response");
    Ok([
        ("exact", title, exact.report.fields()),
        (
            "sampled",
            "The same from a sample, to within 10% of the loss".into(),
            sampled.report.fields(),
        ),
    ])
}

fn smoothing(random: &mut ChaCha8Rng) -> Result<Run, Failure> {
    let mut grid = uniform(random, (200, 300));
    for ((i, j), value) in grid.indexed_iter_mut() {
        let is_in_hole = (80..110).contains(&i) && (120..160).contains(&j);
        *value +=
            if is_in_hole { f64::NAN } else { (i as f64 / 30.0).sin() * (j as f64 / 40.0).cos() };
    }
    let title = "Smoothing: a noisy 200 × 300 grid with a hole, with standard errors";
    Ok(("smooth", title.into(), kronreg::smooth(&grid, &Options::new())?.fields()))
}

fn tucker(random: &mut ChaCha8Rng) -> Result<Run, Failure> {
    let side = SIDE / 10;
    let factors = [side; 3].map(|side| uniform(random, (side, RANK)));
    let core = uniform(random, (RANK * RANK, RANK))
        .into_shape_with_order((RANK, RANK, RANK))
        .expect("the size is unchanged");
    let pixels =
        kronreg::kron_mul(&factors, &core, &Options::new())?.mapv(|x| (128.0 + 5.0 * x) as u8);
    let found = kronreg::tucker(&pixels, &[RANK + 1], &Options::new())?;
    let title = format!("Tucker decomposition: {side} × {side} × {side} bytes");
    Ok(("tucker", title, super::tucker::fields(&found)))
}

fn compression() -> Result<Run, Failure> {
    let front = Array3::from_shape_fn((150, 150, 150), |(i, j, k)| {
        let distance = ((i * i + j * j + k * k) as f32).sqrt();
        ((distance - 120.0) / 8.0).tanh()
    });
    let title = "Compression: a spherical front of 150 × 150 × 150 floats, to an error of 0.1%";
    let compressed = kronreg::compress(&front, &Options::new().max_error(1e-3))?;
    Ok(("compress", title.into(), compressed.fields()))
}
