//! Mock trials on every core. Each thread has a virtual clock of its own, and each shift of trials a
//! station of its own, so the results are the same on any number of cores.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::injection::Plan;
use super::tester::Tried;
use super::trials::Trial;
use super::{End, Outcome, Script, Selection, Tester, TrialResult};
use crate::run::{Bench, Interruption, think_in_place};
use crate::sim::Simulator;
use crate::station::Mode;

const SHIFT: usize = 32;
/// Past this, a single decision uses every core.
const MOST_STATES: usize = 4096;
/// One thread has to store what they all find.
const MOST_THREADS: usize = 8;

type Shift = Vec<Result<Tried, End>>;

/// Hands the results to `take` in order. This blocks the thread until the trials are done.
pub(super) fn try_all(
    tester: &Tester,
    script: &Script,
    (selection, after): (Selection, u64),
    mut take: impl FnMut(Tried) -> Result<(), End>,
) -> Result<(), End> {
    let model = &tester.bench.model;
    let threads = match model.rig.is_large() || model.states.len() > MOST_STATES {
        true => 1,
        false => std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS),
    };
    // Slow trials are shown and stored one by one.
    let together = if threads == 1 { 1 } else { SHIFT };
    let tester =
        &Tester { cancel: tester.cancel.child_token(), user: tester.user.clone(), ..*tester };
    std::thread::scope(|scope| {
        // Before the threads are waited for, however this ends.
        let _dismissal = tester.cancel.clone().drop_guard();
        let hire = |place: usize| {
            let (done, results) = sync_channel(8);
            let own = (0..).zip(selection.trials(&script.agenda, after));
            let own = own
                .filter(move |(count, _)| count / SHIFT % threads == place)
                .map(|(_, trial)| trial);
            scope.spawn(move || {
                let clock = tokio::runtime::Builder::new_current_thread()
                    .enable_time()
                    .start_paused(true)
                    .build();
                think_in_place();
                let failure = match clock {
                    Ok(clock) => clock.block_on(work(tester, script, own, together, &done)).err(),
                    Err(error) => Some(End::Tripped(error.to_string())),
                };
                failure.map(|end| done.send(vec![Err(end)]));
            });
            results
        };
        let crew: Vec<Receiver<Shift>> = (0..threads).map(hire).collect();
        let mut shifts = crew.iter().cycle().map_while(|results| results.recv().ok()).flatten();
        shifts.try_for_each(|tried| take(tried?))
    })
}

async fn work(
    tester: &Tester<'_>,
    script: &Script,
    trials: impl Iterator<Item = Trial<'_>>,
    together: usize,
    done: &SyncSender<Shift>,
) -> Result<(), End> {
    let (config, model, mut trials) = (&script.config, &tester.bench.model, trials.peekable());
    while trials.peek().is_some() {
        let bench =
            Bench::start(config, Some(Simulator::new(config)), Mode::Once, Some(model.clone()));
        let bench = &bench.await.map_err(Interruption::from)?;
        bench.station.ready().await.map_err(Interruption::from)?;
        let own =
            Tester { bench, cancel: tester.cancel.clone(), user: tester.user.clone(), ..*tester };
        let mut shift = Vec::new();
        for (count, trial) in (1..).zip(trials.by_ref().take(SHIFT)) {
            let tried = match (own.guard(async {}).await, Plan::for_trial(config, &trial, true)) {
                (Err(end), _) => Err(end),
                (_, Ok(plan)) => own.try_out(&trial, plan).await,
                (_, Err(reason)) => {
                    Ok((TrialResult::unrun(&trial, &model.rig, Outcome::Skipped, reason), None))
                }
            };
            let is_over = tried.is_err();
            shift.push(tried);
            let is_due = is_over || count % together == 0;
            let is_unwanted = is_due && done.send(std::mem::take(&mut shift)).is_err();
            if is_over || is_unwanted {
                return Ok(());
            }
        }
        if !shift.is_empty() && done.send(shift).is_err() {
            return Ok(());
        }
        let _ = bench.station.shut_down().await;
    }
    Ok(())
}
