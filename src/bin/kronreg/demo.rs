//! `kronreg demo`: generated problems, solved in each way.

use kronreg::ndarray::Array2;
use kronreg::{Method, Options, Report};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::failure::Failure;
use crate::report::{say, to_json};

const SIDE: usize = 4000;
const RANK: usize = 12;

pub fn run(json: bool) -> Result<(), Failure> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut uniform =
        |shape| Array2::from_shape_simple_fn(shape, || random.random_range(-1.0..1.0));
    let factors: [Array2<f64>; 2] = [uniform((SIDE, RANK)), uniform((SIDE, RANK))];
    let mut b = kronreg::kron_mul(&factors, &uniform((RANK, RANK)), &Options::new())?;
    b += &uniform((SIDE, SIDE));

    let exact = kronreg::solve(&factors, &b, &Options::new())?.report;
    let sampled =
        kronreg::solve(&factors, &b, &Options::new().method(Method::Sampled).epsilon(0.1))?.report;
    drop(b);

    let factors = [SIDE / 10; 3].map(|side| uniform((side, RANK)));
    let core = uniform((RANK * RANK, RANK))
        .into_shape_with_order((RANK, RANK, RANK))
        .expect("the size is unchanged");
    let pixels =
        kronreg::kron_mul(&factors, &core, &Options::new())?.mapv(|x| (128.0 + 5.0 * x) as u8);
    let found = kronreg::tucker(&pixels, &[RANK + 1], &Options::new())?;
    if json {
        let runs = [
            ("exact", exact.fields()),
            ("sampled", sampled.fields()),
            ("tucker", crate::tucker::fields(&found)),
        ];
        return say(
            &serde_json::Value::from_iter(runs.map(|(name, run)| (name, to_json(run)))).to_string()
        );
    }
    say(&format!(
        "Regression: two {SIDE} x {RANK} factors and a noisy {SIDE} x {SIDE} response\n"
    ))?;
    say(&format!("{:<10}{:>14}{:>14}{:>12}", "method", "loss", "entries read", "seconds"))?;
    say(&row(&exact))?;
    say(&row(&sampled))?;
    say(&format!(
        "\nTucker: {:?} bytes at rank {}\n\n{}",
        pixels.shape(),
        RANK + 1,
        row(&found.report)
    ))?;
    let error = found.report.relative_error.unwrap_or(f64::NAN);
    let ratio = found.model.compression_ratio();
    say(&format!("relative error {error:.4}, from {ratio:.0} times fewer numbers"))
}

fn row(report: &Report) -> String {
    let Report { method, loss, entries_read, seconds, .. } = report;
    let note = if report.loss_is_exact { "" } else { "  (the loss is an estimate)" };
    format!("{method:<10}{loss:>14.6e}{entries_read:>14}{seconds:>12.4}{note}")
}
