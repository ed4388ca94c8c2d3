//! Drives real servers through random histories, and holds every answer against a small model of who may get in.
//!
//! `cargo test` tries a few seeds. `MODEL_MINUTES` goes on with fresh ones for that long, and `MODEL_SEED` tries just
//! one. With `TEST_POSTGRES` there are two nodes.

mod clock;
mod deployment;
mod history;
mod probes;
mod state;

use std::time::{Duration, Instant};

use deployment::Deployment;
use history::Step;
use state::Model;

const BRIEF_SEEDS: [u64; 3] = [1, 2, 3];
const STEPS: usize = 50;

/// The number of the step after which an answer was wrong, and what was wrong.
type Mismatch = (usize, String);

async fn run(history: &[Step]) -> Result<(), Mismatch> {
    let mut deployment = Deployment::start().await;
    let mut model = Model::at_start();
    let mut result = Ok(());
    for (number, step) in history.iter().enumerate() {
        let checked = async {
            deployment.take(*step, &model).await?;
            model.take(*step);
            deployment.check(&model).await
        };
        if let Err(error) = checked.await {
            result = Err((number, error));
            break;
        }
    }
    deployment.stop().await;
    result
}

/// Takes out ever smaller runs of steps for as long as the rest still fails, until no single step can go.
async fn shrink(mut history: Vec<Step>, (last, mut error): Mismatch) -> (Vec<Step>, String) {
    history.truncate(last + 1);
    let mut size = history.len().div_ceil(2);
    loop {
        let mut start = 0;
        let length_before = history.len();
        while start < history.len() {
            let mut shorter = history.clone();
            shorter.drain(start..(start + size).min(history.len()));
            match run(&shorter).await {
                Ok(()) => start += size,
                Err((last, new_error)) => {
                    shorter.truncate(last + 1);
                    history = shorter;
                    error = new_error;
                }
            }
        }
        if size == 1 && history.len() == length_before {
            return (history, error);
        }
        size = size.div_ceil(2).min(history.len().div_ceil(2)).max(1);
    }
}

async fn try_seed(seed: u64) {
    let history = history::random(seed, STEPS, clock::CAN_MOVE);
    if let Err(mismatch) = run(&history).await {
        println!(
            "seed {seed} fails after step {}: {}",
            mismatch.0 + 1,
            mismatch.1
        );
        let (shortest, error) = shrink(history, mismatch).await;
        let steps: Vec<_> = shortest
            .iter()
            .zip(1..)
            .map(|(step, number)| format!("{number:>3}. {step:?}"))
            .collect();
        panic!(
            "the shortest failing history of MODEL_SEED={seed} is\n{}\nand then {error}",
            steps.join("\n")
        );
    }
}

#[tokio::test]
async fn every_credential_gets_what_the_model_says_after_every_step() {
    let number = |name| {
        std::env::var(name)
            .ok()
            .map(|text| text.parse::<u64>().expect(name))
    };
    let Some(minutes) = number("MODEL_MINUTES") else {
        for seed in number("MODEL_SEED").map_or(BRIEF_SEEDS.into(), |seed| vec![seed]) {
            try_seed(seed).await;
        }
        return;
    };
    let started = Instant::now();
    let first = number("MODEL_SEED").unwrap_or(fastrand::u32(..).into());
    let mut seed = first;
    while started.elapsed() < Duration::from_mins(minutes) {
        try_seed(seed).await;
        seed += 1;
    }
    println!(
        "{} histories of {STEPS} steps passed, from seed {first} on",
        seed - first
    );
}
