//! The time of one decision, beside the literal method's at the same point of the same run.
//!
//! A median is all that is wanted, and `cargo test` would have to compile any framework for that.

use std::hint::black_box;
use std::time::{Duration, Instant};

use rigdx::Workload;

fn median<T>(work: impl Fn() -> T) -> String {
    let (started, mut times) = (Instant::now(), Vec::new());
    while times.len() < 5 || started.elapsed() < Duration::from_millis(500) {
        let begun = Instant::now();
        black_box(work());
        times.push(begun.elapsed());
    }
    times.sort();
    format!("{:.1?}", times[times.len() / 2])
}

fn main() {
    println!("| Rig | Loading | Decisions 1, 2, 3 | Literal |");
    for name in ["paper-large", "testbed", "testbed-metered", "ladder", "adapt", "ieee123"] {
        let path = format!("{}/rigs/{name}.yaml", env!("CARGO_MANIFEST_DIR"));
        let text = std::fs::read_to_string(path).unwrap();
        let mut points = Workload::load(&text).unwrap().along_a_run(1);
        points.truncate(3);
        let own: Vec<_> = points.iter().map(|point| median(|| point.decide())).collect();
        // The others have glitches, or far too many pairs of state and sensor mode to list.
        points.retain(|_| matches!(name, "paper-large" | "testbed"));
        let literal: Vec<_> = points.iter().map(|point| median(point.literal_decision())).collect();
        let loading = median(|| Workload::load(&text));
        println!("| {name} | {loading} | {} | {} |", own.join(", "), literal.join(", "));
    }
}
