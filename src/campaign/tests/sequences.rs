//! Sequences: their checks, their timing, and their end.

use super::*;

/// A shipped script, without the trials that show it failing.
fn healthy_part(name: &str) -> String {
    let text = std::fs::read_to_string(path(&format!("scripts/{name}.yaml"))).unwrap();
    text[..text.find("  - name: the ").unwrap()].to_owned()
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_any_point_of_a_sequence_leaves_the_rig_at_rest_and_its_injectors_released() {
    for (config, script, steps) in
        [("ups", "loss-of-utility", 10), ("battery-unit", "precharge", 8)]
    {
        let (live, text) = (Live::new(&edited(config, &[])).await, healthy_part(script));
        let (mut reached, cut_short) = (Vec::new(), Mutex::new(Vec::new()));
        // At each event, and at moments between it and the next.
        for (event, delay) in (1..).flat_map(|event| [0, 3, 60, 400].map(|ms| (event, ms))) {
            let (due, cancel) = (CancellationToken::new(), CancellationToken::new());
            let (count, checked) = (AtomicUsize::new(0), AtomicUsize::new(0));
            let observer = |seen: &Event| {
                checked.fetch_add(matches!(seen, Event::Checked(_)).into(), Relaxed);
                (count.fetch_add(1, Relaxed) + 1 == event).then(|| due.cancel());
            };
            let abort = async {
                due.cancelled().await;
                tokio::time::sleep(Duration::from_millis(delay)).await;
                cut_short.lock().unwrap().push(!live.sim.is_open());
                cancel.cancel();
                std::future::pending().await
            };
            let (end, results) = tokio::select! {
                biased;
                never = abort => never,
                ended = live.run_until(&text, &cancel, &observer) => ended,
            };
            if !due.is_cancelled() {
                assert_eq!((end, &results[0].reasons), (End::Finished, &vec![]));
                break;
            }
            reached.extend((end == End::Aborted).then(|| checked.load(Relaxed)));
        }
        assert!((0..steps).all(|done| reached.contains(&done)), "{reached:?}");
        assert!(cut_short.lock().unwrap().iter().filter(|was_on| **was_on).count() > steps);
        let mut live = live;
        assert_eq!(live.positions().iter().any(|on| on.contains("injector")), config == "ups");
    }
}

#[tokio::test(start_paused = true)]
async fn the_shipped_sequences_fail_at_the_step_that_shows_a_fault_which_nobody_told_of() {
    for (config, script, fault, failure) in [
        (
            "battery-unit",
            "precharge",
            "PACK=degraded",
            "step 1 (at rest: read): expected VPACK 340 to 420 V",
        ),
        (
            "battery-unit",
            "precharge",
            "RPRE=stuck_open",
            "step 3 (KPRE closed): expected VLINK proper",
        ),
        ("battery-unit", "precharge", "KP=stuck_open", "step 5 (KPRE open): expected VLINK proper"),
        ("battery-unit", "precharge", "DRIVE=dead", "step 6 (KL closed): expected IPACK 1"),
        ("ups", "loss-of-utility", "KBYP=stuck_open", "step 2 (KBYP closed): expected BYP 1"),
        (
            "ups",
            "loss-of-utility",
            "DBAT=stuck_open",
            "step 3 (battery test: KIN open): expected VDC proper",
        ),
        (
            "ups",
            "loss-of-utility",
            "ATS=stuck_rest",
            "step 8 (transfer: ATS thrown): expected VESS proper",
        ),
    ] {
        let live = Live::new(&edited(config, &[])).await;
        live.sim.inject(case(&live.bench.model.rig, fault));
        let (_, results) =
            live.run_until(&healthy_part(script), &CancellationToken::new(), &|_| {}).await;
        assert!(
            results[0].reasons.concat().starts_with(failure),
            "{fault}: {:?}",
            results[0].reasons
        );
    }
}

#[tokio::test(start_paused = true)]
async fn within_gives_the_time_that_the_simulated_rig_took() {
    // The simulated link rises as 1 - e^(-4t/T), bent to arrive at T, which is 80% of `settle`.
    for settle in [0.5, 1.0] {
        let config = edited("battery-unit", &[("settle: 500ms", &format!("settle: {settle}s"))]);
        let left = (380.0 - 340.0) / 380.0 * (1.0 - f64::exp(-4.0)) + f64::exp(-4.0);
        let wanted = -left.ln() / 4.0 * 0.8 * settle;
        let trial = |within| {
            format!(
                "- sequence: [{{switch: {{KN: closed}}}}, {{switch: {{KPRE: closed}}, expect: {{VLINK: proper}}, within: {within}}}]\n"
            )
        };
        let results = Live::new(&config).await.run(&(trial("1s") + &trial("150ms"))).await;
        for result in &results {
            let took = result.checks[1].seconds.unwrap();
            assert!((took - wanted).abs() < 0.01, "{took}, not {wanted}");
        }
        assert_eq!(results[0].outcome, Outcome::Passed);
        assert!(results[1].reasons[0].contains("expected it within 0.150 s, and it took 0."));
    }
}

#[tokio::test(start_paused = true)]
async fn a_breach_that_shows_during_a_wait_trips_the_station() {
    for step in ["{wait: 1h}", "{expect: {VDL: proper}, within: 1h}"] {
        let live = Live::new(&edited("testbed-metered", &[])).await;
        let text = format!(
            "version: 1\nconfig: any\ntrials: [sequence: [{{switch: {{K1: closed}}}}, {{switch: {{K2: closed}}}}, {{inject: {{GR: dead}}}}, {step}]]"
        );
        let weld = async {
            tokio::time::sleep(Duration::from_secs(20)).await;
            live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
            tokio::time::sleep(Duration::from_secs(1)).await;
            assert!(live.sim.is_open());
        };
        let cancel = CancellationToken::new();
        let ((end, _), ()) = tokio::join!(live.run_until(&text, &cancel, &|_| {}), weld);
        assert!(
            matches!(&end, End::Tripped(reason) if reason.contains("never_parallel")),
            "{end:?}"
        );
    }
}
