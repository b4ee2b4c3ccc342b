//! The monitor on made-up samples. `run::tests::watching` has it on the simulator.

use super::*;
use crate::config::{Config, Sample};
use crate::diagnosis::describe;
use crate::rig::testing::{case, path};
use crate::rig::{Action, Case, Pool, Signal, Signals};

/// Samples twice a second.
struct Scene {
    config: Config,
    monitor: Monitor,
    log: AlarmLog,
    time: f64,
    action: Action,
}

impl Scene {
    fn new(name: &str) -> Self {
        let config = Config::load(&path(&format!("configs/{name}.yaml"))).unwrap();
        let (monitor, action) = (Monitor::new(&config), config.rig.rest);
        let mut scene = Self { config, monitor, log: AlarmLog::default(), time: 0.0, action };
        scene.pass(12.0, "");
        scene
    }

    fn close(&mut self, closed: &str) -> &mut Self {
        let names: Vec<String> = closed.split_whitespace().map(String::from).collect();
        self.action = self.config.rig.action_of(&names).unwrap();
        self
    }

    fn show(&mut self, seconds: f64, signals: Signals) -> &mut Self {
        for _ in 0..(seconds * 2.0) as usize {
            self.monitor.command(self.time, self.action);
            for sensor in 0..self.config.sensors.len() {
                let signal = signals.of(sensor).shown();
                let sample = Sample {
                    bit: Some(signal == Signal::High),
                    level: Some(signal.level()),
                    ..Sample::default()
                };
                self.monitor.sample(self.time, sensor, sample);
            }
            if let Some(notice) = self.monitor.judge(self.time) {
                self.log.take(self.time, &notice, || None);
            }
            self.time += 0.5;
        }
        self
    }

    /// The sensors read as with these faults.
    fn pass(&mut self, seconds: f64, faults: &str) -> &mut Self {
        self.show(seconds, case(&self.config.rig, faults).signals(&self.config.rig, self.action))
    }

    fn bests(&self) -> Vec<String> {
        self.log.alarms.iter().map(|entry| describe(entry.alarm.best().unwrap())).collect()
    }
}

#[test]
fn a_fault_that_begins_late_is_not_outvoted_and_ranked_by_the_priors_however_long_it_stays() {
    let mut scene = Scene::new("testbed-metered");
    scene.close("K1 K4 K6").pass(600.0, "").pass(0.5, "RL=dead").pass(5.0, "");
    assert!(scene.log.alarms.is_empty());
    let begins = scene.time;
    scene.pass(600.0, "RL=dead");
    let [Entry { alarm, count: 1, cleared: None }] = &scene.log.alarms[..] else { panic!() };
    assert_eq!(
        (alarm.since, alarm.time, &alarm.sensors[..]),
        (begins, begins + 0.5, &["VDL".into()][..])
    );
    let ranked = alarm
        .explanations
        .iter()
        .map(|own| (describe(&own.faults), (own.probability * 100.0).round()));
    // The priors are 5%, 2%, 2% and 1%.
    let wanted = [
        ("RL dead", 50.0),
        ("K4 stuck_open", 20.0),
        ("VDL stuck_low", 20.0),
        ("VDL inverted", 10.0),
    ];
    let mut ranked: Vec<_> = ranked.collect();
    // A dead generator behind a stuck meter fits too, with a two-hundredth of the weight.
    assert!(ranked.drain(4..).all(|(faults, share)| faults.contains('+') && share <= 1.0));
    ranked[1..3].sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(ranked, wanted.map(|(faults, share)| (faults.to_owned(), share)));
}

#[test]
fn faults_add_up_even_where_the_second_hides_the_first() {
    let mut scene = Scene::new("adapt");
    scene.close("EY244 EY260").pass(20.0, "").pass(20.0, "E261=stuck_low");
    scene.pass(20.0, "E261=stuck_low,EY260=stuck_open");
    assert_eq!(scene.bests(), ["E261 stuck_low", "EY260 stuck_open + E261 stuck_low"]);
}

#[test]
fn slow_sensors_are_waited_for_after_a_command_a_fault_and_a_recovery() {
    let mut scene = Scene::new("adapt");
    // The inverter's output follows seven seconds late, both ways.
    let (starting, running_down) =
        ("INV2=dead", "EY260=stuck_open,E265=stuck_high,E267=stuck_high");
    scene.close("EY244 EY260").pass(7.0, starting).pass(20.0, "");
    assert!(scene.log.alarms.is_empty());
    scene.pass(7.0, running_down).pass(20.0, "EY260=stuck_open").pass(7.0, starting).pass(5.0, "");
    assert_eq!(scene.bests(), ["EY260 stuck_open"]);
    assert!(scene.log.alarms[0].cleared.is_some() && scene.monitor.alarm().is_none());
}

#[test]
fn switching_elsewhere_does_not_blind_it() {
    let mut scene = Scene::new("adapt");
    scene.close("EY244 EY260").pass(20.0, "");
    let begins = scene.time;
    for closed in ["EY244 EY260 EY170", "EY244 EY260"].repeat(10) {
        scene.close(closed).pass(1.0, "INV2=dead");
    }
    assert!(scene.bests() == ["INV2 dead"] && scene.log.alarms[0].alarm.time <= begins + 3.0);
}

#[test]
fn only_a_fault_that_really_comes_and_goes_is_intermittent() {
    let mut scene = Scene::new("testbed-metered");
    for _ in 0..5 {
        scene.close("K1").pass(3.0, "GL=dead");
        assert!(scene.monitor.alarm().is_some());
        scene.close("").pass(3.0, "GL=dead");
        assert!(scene.monitor.alarm().is_none());
    }
    for _ in 0..5 {
        scene.close("K1").pass(3.0, "").pass(3.0, "GL=dead");
    }
    let entries = scene.log.alarms.iter().map(|entry| (entry.alarm.intermittent, entry.count));
    assert_eq!(entries.collect::<Vec<_>>(), [(false, 6), (true, 4)]);
}

#[test]
fn every_single_fault_that_shows_raises_an_alarm_that_lists_it_and_no_other_does() {
    let rng = &mut fastrand::Rng::with_seed(17);
    for name in ["testbed", "testbed-metered", "battery-unit", "ups", "microgrid"] {
        let rig = Scene::new(name).config.rig;
        let (pool, actions) = (Pool::new(&rig), rig.allowed_actions().unwrap());
        for (truth, _) in pool
            .sweep(1, 0)
            .chain(pool.sweep(0, 1))
            .flat_map(|c| (0..4).map(move |n| (c.clone(), n)))
        {
            let mut scene = Scene::new(name);
            scene.action = *rng.choice(&actions).unwrap();
            let (healthy, seen) =
                (Case::default().signals(&rig, scene.action), truth.observe(&rig, scene.action));
            scene.pass(12.0, "").show(12.0, seen.reading.signals());
            let shows = seen.reading.unlike(healthy) != 0;
            assert_eq!(scene.log.alarms.len(), usize::from(shows), "{name} {truth:?}");
            let listed = scene
                .monitor
                .alarm()
                .iter()
                .flat_map(|alarm| &alarm.explanations)
                .map(|own| own.faults.clone())
                .collect::<Vec<_>>();
            assert!(
                !shows || listed.len() == 5 || listed.contains(&truth.by_name(&rig)),
                "{name} {truth:?} {listed:?}"
            );
        }
    }
}

#[test]
fn a_weld_that_may_be_paralleling_two_sources_is_a_breach_and_a_harmless_one_is_not() {
    let mut scene = Scene::new("adapt");
    scene.close("EY244").pass(20.0, "").pass(20.0, "EY270=stuck_closed");
    assert_eq!(scene.monitor.alarm().unwrap().breach, None);
    scene.pass(20.0, "EY270=stuck_closed,EY344=stuck_closed");
    assert!(scene.monitor.alarm().unwrap().breach.as_ref().unwrap().starts_with("never_parallel"));
}
