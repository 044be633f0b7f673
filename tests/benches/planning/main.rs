//! `cargo xtask bench planning`: the real `switchctl plan` beside tsnkit's methods. No root.

mod failures;
mod generator;
mod load;
mod published;
mod scale;
mod solvers;

use std::cell::Cell;

use switchd_tests::figures::Figures;

/// Which cases to run.
struct Filter {
    /// The start of their names, such as `planning/load` or `planning/tsnkit/21`.
    start: String,
    has_matched: Cell<bool>,
}

impl Filter {
    fn has(&self, case: &str) -> bool {
        let is_wanted = format!("planning/{case}").starts_with(&self.start);
        self.has_matched.update(|before| before || is_wanted);
        is_wanted
    }
}

fn main() {
    // Cargo adds `--bench`.
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    let filter = Filter { start: filter.unwrap_or_default(), has_matched: Cell::new(false) };
    let mut figures = Figures::default();
    for run in [published::run, load::run, scale::run, failures::run] {
        run(&mut figures, &filter);
    }
    if !filter.has_matched.get() {
        eprintln!("nothing ran: the parts of planning are tsnkit, load, scale and failures");
        std::process::exit(2);
    }
    figures.conclude();
}
