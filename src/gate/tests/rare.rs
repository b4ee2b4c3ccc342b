//! A weld that is rarer than `max_risk`, beside something else that has shown.

use super::*;
use crate::rig::{Fact, Metered};

/// `aux` is a circuit of its own.
fn beside_another_circuit(weld: f64, more: &str) -> Bench {
    let mut bench = Bench::new(&testing::parse(&format!(
        "version: 1
name: two
buses: [a, b, load, aux]
test_points: [aux, load]
interlocks: [never_parallel: [GA, GB]]
components:
  GA: {{type: generator, bus: a}}
  GB: {{type: generator, bus: b}}
  GX: {{type: generator, bus: aux, faults: {{dead: 0.2}}}}
  KA: {{type: contactor, between: [a, load], faults: {{stuck_closed: {weld}}}}}
  KB: {{type: contactor, between: [b, load]}}
sensors:
  VX: {{type: voltage, bus: aux}}
{more}"
    )));
    bench.evidence.begin(Occasion::Run);
    bench
}

const METER: &str = "  V: {type: voltage, bus: load}\n";

#[track_caller]
fn assert_feared(result: Result<(), Cause>) {
    assert_eq!(
        result.map_err(
            |cause| matches!(cause, Cause::OneFault { fault, .. } if fault == "KA stuck_closed")
        ),
        Err(true)
    );
}

#[test]
fn another_fault_does_not_clear_it() {
    assert_feared(beside_another_circuit(5e-4, "").with("GX=dead").switch("KB"));
    assert_eq!(beside_another_circuit(5e-4, METER).with("GX=dead").switch("KB"), Ok(()));
}

#[test]
fn a_glitch_of_another_sensor_does_not_clear_it() {
    let mut bench = beside_another_circuit(5e-4, "glitch: 0.01");
    bench.with("GX=dead").read();
    assert_feared(bench.with("").switch("KB"));
}

#[test]
fn a_hand_measurement_of_another_fault_does_not_clear_it() {
    let measured = |bus: usize| {
        let mut bench = beside_another_circuit(5e-4, "");
        bench.known = 0;
        let fact = Fact::Measured { action: Action::ALL_OPEN, bus, level: Metered::Dead };
        let model = bench.evidence.belief().model().given(&[fact]);
        bench.evidence.learn(&model, fact, &Origin::default());
        bench.switch("KB")
    };
    assert_feared(measured(3));
    assert_eq!(measured(2), Ok(()));
}

#[test]
fn whatever_its_prior_another_fault_does_not_let_the_step_through() {
    for weld in [1e-9, 9e-4, 1e-3, 1.01e-3, 1.9e-3, 2e-3, 0.1] {
        for more in ["", "max_faults: 2"] {
            let mut bench = beside_another_circuit(weld, more);
            assert!(bench.with("GX=dead").switch("KB").is_err(), "{weld} {more}");
        }
    }
}
