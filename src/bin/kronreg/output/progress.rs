//! The progress bar, drawn on standard error if that is a terminal.

use std::ops::ControlFlow;

use indicatif::{ProgressBar, ProgressStyle};
use kronreg::Options;

const STEPS: u64 = 1000;

pub fn bar(steps: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {msg}").expect("a valid template");
    ProgressBar::new(steps).with_style(style.progress_chars("=> "))
}

/// Runs `work` with a bar that shows the current step, and clears the bar afterwards.
pub fn with_bar<T>(options: Options, work: impl FnOnce(&Options) -> T) -> T {
    let bar = bar(STEPS);
    let shown = bar.clone();
    let result = work(&options.progress(move |progress| {
        shown.set_position((progress.fraction * STEPS as f64) as u64);
        if progress.iteration > 0 {
            shown.set_message(format!(
                "iteration {}, loss {:.6e}",
                progress.iteration, progress.loss
            ));
        }
        ControlFlow::Continue(())
    }));
    bar.finish_and_clear();
    result
}
