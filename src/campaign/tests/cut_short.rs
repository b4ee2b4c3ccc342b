//! An abort in the middle of a change of injected faults.

use super::*;
use crate::run::testing::rewired;

/// Aborts the sequence every 25 ms from its `nth` injection on. The simulator judges each way back.
/// An error is why it never got that far.
async fn abort_at_any_time(
    rig: &str,
    injectors: [&str; 3],
    hidden: &str,
    steps: &str,
    nth: usize,
) -> Result<(), String> {
    let rig = parse(rig);
    let relays = injectors.iter().zip(8..).map(|(fault, coil)| {
        let (part, mode) = fault.split_once('=').unwrap();
        format!("  {part}: {{{mode}: {{device: io, coil: {coil}}}}}\n")
    });
    let more =
        format!("timing: {{dead_time: 600ms}}\ninjectors:\n{}sensors:", relays.collect::<String>());
    let config = rewired(&rig, &[("sensors:", &more)]);
    let text = format!("version: 1\nconfig: any\ntrials: [sequence: [{steps}, {{wait: 2s}}]]");
    for delay in (0..2000).step_by(25) {
        let live = Live::new(&config).await;
        live.sim.inject(case(&rig, hidden));
        let (due, cancel, count) =
            (CancellationToken::new(), CancellationToken::new(), AtomicUsize::new(0));
        let observer = |event: &Event| {
            // The first is of what the trial begins with.
            if matches!(event, Event::Injected { .. }) && count.fetch_add(1, Relaxed) == nth {
                due.cancel();
            }
        };
        let abort = async {
            due.cancelled().await;
            tokio::time::sleep(Duration::from_millis(delay)).await;
            cancel.cancel();
            std::future::pending().await
        };
        let (_, results) = tokio::select! {
            never = abort => never,
            ended = live.run_until(&text, &cancel, &observer) => ended,
        };
        if !due.is_cancelled() {
            return Err(results[0].reasons.concat());
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn between_two_injectors_the_rig_has_neither_fault() {
    let rig = "version: 1\nname: swap\nbuses: [g, f, a, b, h, x]
interlocks: [{open: K, only_if: {b: dead}}]
sensors: {VG: {type: voltage, bus: g}, VF: {type: voltage, bus: f}, VB: {type: voltage, bus: b}}
components:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  H: {type: generator, bus: h}
  F: {type: breaker, between: [g, f], faults: {stuck_open: 0.01}}
  K: {type: contactor, between: [h, x]}
  K0: {type: contactor, between: [f, a]}
  W: {type: contactor, between: [a, b], faults: {stuck_closed: 0.002}}";
    let injectors = ["G=dead", "F=stuck_open", "W=stuck_closed"];
    let steps = |weld| {
        format!(
            "{{inject: {{G: dead}}}}, {{switch: {{K0: closed}}}}, {{switch: {{K: closed}}}}, {weld}\
             {{inject: {{G: healthy, F: stuck_open}}}}"
        )
    };
    let refused = abort_at_any_time(rig, injectors, "W=stuck_closed", &steps(""), 2).await;
    assert!(refused.unwrap_err().starts_with("step 4"));
    abort_at_any_time(rig, injectors, "", &steps("{inject: {W: stuck_closed}}, "), 3)
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn before_an_injector_is_written_the_rig_has_the_old_faults() {
    let rig = "version: 1\nname: early\nmax_faults: 1\nbuses: [g, a, b, h, x, y, z]
interlocks: [{open: K, only_if: {b: dead}}, {open: K0, only_if: {y: dead}}]
sensors: {VG: {type: voltage, bus: g}, VZ: {type: voltage, bus: z}}
components:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  H: {type: generator, bus: h}
  Z: {type: generator, bus: z, faults: {dead: 0.02}}
  K0: {type: contactor, between: [g, a]}
  K: {type: contactor, between: [h, x]}
  W: {type: contactor, between: [a, b], faults: {stuck_closed: 0.002}}
  W2: {type: contactor, between: [x, y]}";
    let steps = "{switch: {K: closed}}, {switch: {K0: closed}}, {inject: {Z: dead}}, \
                 {inject: {G: dead, W2: stuck_closed}}";
    abort_at_any_time(rig, ["G=dead", "Z=dead", "W2=stuck_closed"], "W=stuck_closed", steps, 1)
        .await
        .unwrap();
}
