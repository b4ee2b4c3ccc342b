//! The onlooker and the monitor, on a simulated rig that something else switches.

use super::*;
use crate::config::{Config, Sample};
use crate::monitor::Monitor;
use crate::sim::Simulator;
use crate::station::{Glimpse, Onlooker};

#[tokio::test(start_paused = true)]
async fn a_day_of_switching_a_healthy_rig_with_a_noisy_wire_and_wrong_samples_gives_no_alarm() {
    let config = edited("testbed-metered", &[("settle: 50ms", "settle: 900ms")]);
    let (sim, rng) = (Simulator::new(&config), &mut fastrand::Rng::with_seed(17));
    let mut onlooker = Onlooker::start(&sim.attach(&config)).await.unwrap();
    sim.spoil("noise=2%".parse().unwrap(), 17);
    let (mut monitor, started) = (Monitor::new(&config), Instant::now());
    let actions = config.rig.allowed_actions().unwrap();
    let (mut switchings, mut wrong, mut last_wrong) = (0, 0, 0.0);
    let mut round = async |rng: &mut fastrand::Rng| {
        let asked = started.elapsed().as_secs_f64();
        let (glimpse, time) = (onlooker.glimpse().await, started.elapsed().as_secs_f64());
        let Ok(Glimpse { action, samples: Some(mut samples) }) = glimpse else {
            monitor.unsettle(time);
            return None;
        };
        if rng.usize(..200) == 0 && time > last_wrong + 3.0 {
            let sensor = rng.usize(..samples.len());
            samples[sensor] = config.sensors[sensor].sample(&[rng.u16(..4000)]);
            (wrong, last_wrong) = (wrong + 1, time);
        }
        monitor.command(time, action);
        samples
            .into_iter()
            .enumerate()
            .for_each(|(sensor, sample)| monitor.sample(asked, sensor, sample));
        sleep(millis(400)).await;
        monitor.judge(time)
    };
    while started.elapsed().as_secs() < 24 * 3600 {
        if rng.usize(..12) == 0 {
            switch(&sim, &config, *rng.choice(&actions).unwrap()).await;
            switchings += 1;
        }
        assert_eq!(round(rng).await, None, "after {:?}", started.elapsed());
    }
    // It was not merely asleep.
    switch(&sim, &config, Action(1)).await;
    sim.inject(crate::rig::testing::case(&config.rig, "GL=degraded"));
    while round(rng).await.is_none() {
        assert!(started.elapsed().as_secs() < 24 * 3600 + 20);
    }
    assert!(switchings > 10_000 && wrong > 500, "{switchings} {wrong}");
}

/// As a PLC would: break before make.
async fn switch(sim: &Simulator, config: &Config, to: Action) {
    sim.closed().without(to).closed().for_each(|output| sim.meddle(output, false));
    sleep(config.timing.dead_time).await;
    to.closed().for_each(|output| sim.meddle(output, true));
}

#[tokio::test(start_paused = true)]
async fn neither_an_onlooker_nor_a_probe_ever_writes_however_bad_the_line() {
    // After a lost reply, a controller tells such a board's replies apart by opening an open output.
    let config = edited("testbed", &[("unit: 1}", "unit: 1, whole_bank: true, channels: 16}")]);
    let sim = Simulator::new(&config);
    let attached = sim.attach(&config);
    sim.spoil("noise=30%".parse().unwrap(), 1);
    sim.meddle(0, true);
    let mut onlooker = Onlooker::start(&attached).await.unwrap();
    for _ in 0..200 {
        assert!(onlooker.glimpse().await.map_or(true, |glimpse| glimpse.action == Action(1)));
    }
    drop(onlooker);
    for _ in 0..30 {
        crate::station::probe::Probe::of(&attached).await.unwrap();
    }
    assert_eq!(sim.closed(), Action(1));
}

#[test]
fn an_alarm_tells_the_gate_of_every_hazard_that_fits_although_it_lists_only_five() {
    let weld = |k| {
        format!("  K{k}: {{type: contactor, between: [g, m], faults: {{stuck_closed: 0.0{k}}}}}\n")
    };
    let rig = crate::rig::testing::parse(&format!(
        "version: 1\nname: many\nbuses: [g, m]\nsensors: {{V: {{type: voltage, bus: m}}}}
interlocks: [never_all_closed: [K0, K1, K2, K3, K4, K5, K6]]\ncomponents:
  G: {{type: generator, bus: g}}
  K0: {{type: contactor, between: [g, m]}}\n{}",
        (1..=6).map(weld).collect::<String>()
    ));
    let mut monitor = Monitor::new(&wired(&rig));
    for time in (0..10).map(f64::from) {
        monitor.command(time, rig.rest);
        monitor.sample(time, 0, Sample { bit: Some(true), ..Sample::default() });
        monitor.judge(time);
    }
    let alarm = monitor.alarm().unwrap();
    let mut evidence = crate::gate::Evidence::new(&Model::new(rig));
    evidence.alarmed(alarm, &Default::default());
    assert_eq!((alarm.explanations.len(), evidence.suspects().len()), (5, 7));
}
