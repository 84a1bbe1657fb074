//! The time and the memory for reading a DRN file, at two sizes.

use std::fmt::Write;
use std::time::Instant;

use markov_reward::drn::ModelFile;

/// A parametric ring, with placeholders, fractions, expressions of their own, rewards and labels.
fn ring(states: usize) -> String {
    let mut text = format!(
        "@type: DTMC\n@parameters\np\n@placeholders\n$0 : (p)/(2)\n@reward_models\ncost\n\
         @nr_states\n{states}\n@model\n"
    );
    for state in 0..states {
        let (label, next) =
            (["init", "busy", "idle"][state.min(1 + state % 2)], (state + 1) % states);
        let row = format!("\t\t0 : 1/2\n\t\t{state} : (1-p)/2\n\t\t{next} : $0");
        writeln!(text, "state {state} [{state}*p] {label}\n\taction 0 [0.25]\n{row}").unwrap();
    }
    text
}

fn main() {
    println!("| States | File (MB) | µs a state | Peak bytes a state |\n| --- | --- | --- | --- |");
    for states in [100_000, 1_000_000] {
        let text = ring(states);
        let read =
            || assert_eq!(ModelFile::from_reader(text.as_bytes()).unwrap().state_count(), states);
        let time = |_| {
            let start = Instant::now();
            read();
            start.elapsed().as_secs_f64()
        };
        let microseconds = 1e6 * (0..5).map(time).fold(f64::MAX, f64::min) / states as f64;
        let bytes = allocation_counter::measure(read).bytes_max / states as u64;
        println!("| {states} | {} | {microseconds:.2} | {bytes} |", text.len() / 1_000_000);
    }
}
