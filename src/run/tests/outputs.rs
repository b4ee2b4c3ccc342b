//! Inverted outputs, bits of a register, and long banks of coils.

use super::devices::{BIT, assert_diagnoses, wired};
use super::*;
use crate::config::Config;
use crate::link::{Link, Request, Table, UnitId};

/// Asks the simulated relay board as another master would.
async fn ask(lab: &Lab, request: Request) -> Vec<u16> {
    let mut link = Link::new(lab.bench.config().links[0].clone());
    let call = link.begin(UnitId(1), Duration::ZERO, request);
    link.finish(call).await.unwrap().words().to_vec()
}

#[tokio::test(start_paused = true)]
async fn an_inverted_output_rests_at_1_and_closes_at_0() {
    let config = edited("testbed", &[("coil: 0}", "coil: 0, active_low: true}")]);
    let lab = Lab::new(&config, Mode::Once).await;
    lab.station.ready().await.unwrap();
    assert_eq!(ask(&lab, Table::Coil.read(0, 4)).await[..4], [1, 0, 0, 0]);
    lab.close("K1 K4").await;
    assert_eq!(ask(&lab, Table::Coil.read(0, 4)).await[..4], [0, 0, 0, 1]);
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_board_can_be_inverted() {
    for board in ["profile: eletechsup-r421a08", "profile: kmtronic", "write_function: 16"] {
        let plain = wired(board, "", BIT).source;
        let text = plain.text.replace("channel:", "active_low: true, channel:");
        let config = Config::parse(&crate::input::Source::new(&plain.path, &text)).unwrap();
        assert_diagnoses(&config, &config, "").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_closes_inverted_outputs_and_the_station_opens_them_again() {
    let lab = Lab::new(&edited("testbed", &[INVERTED]), Mode::Once).await;
    lab.station.ready().await.unwrap();
    lab.spoil("reboot@1", 0);
    lab.station.tripped().await;
    let _ = lab.station.ready().await;
    assert!(lab.sim.take_violations().concat().contains("never_parallel"));
    assert!(lab.sim.is_open() && trip_kind(&lab) == Some(TripKind::Output));
}

#[tokio::test(start_paused = true)]
async fn the_other_bits_of_a_register_stay_as_their_owner_left_them() {
    let sixteen = ("unit: 1}", "unit: 1, write_function: 16}");
    let offset = ("unit: 1}", "unit: 1, read_back_offset: 512}");
    let same = ("unit: 1}", "unit: 1}");
    for (believed, real) in
        [(MASKS, MASKS), (same, MASKS), (same, same), (same, sixteen), (offset, offset)]
    {
        let [config, truth] = [believed, real].map(|board| edited("testbed-tcp", &[BITS, board]));
        let lab = Lab::wired(&config, &truth, Mode::Once).await;
        let read = Table::HoldingRegister.read(5 + truth.devices[0].profile.read_back_offset, 1);
        lab.close("K1").await;
        assert_eq!(ask(&lab, read.clone()).await, [0x8001], "{real:?}");
        let meddle = match real == sixteen {
            true => Request::WriteRegisters(5, vec![0x4001]),
            false => Request::WriteRegister(5, 0x4001),
        };
        ask(&lab, meddle).await;
        assert!(lab.sim.take_violations().concat().contains("bits 0xC000"));
        lab.close("K2 K4").await;
        assert_eq!(ask(&lab, read.clone()).await, [0x400A]);
        lab.station.open().await.unwrap();
        assert_eq!(ask(&lab, read).await, [0x4000]);
        assert_eq!(lab.sim.take_violations(), [""; 0]);
        let refusals = lab.station.panel().links[0].counters.exceptions;
        assert_eq!(refusals == 0, real == MASKS, "function 22 is used where there is one");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retried_write_back_reads_the_register_again() {
    let lab = Lab::new(&edited("testbed-tcp", &[BITS]), Mode::Once).await;
    lab.station.measure().await.unwrap();
    // The register is read, the write is lost, and its owner changes a bit before the retry.
    lab.spoil("ignore@2", 0);
    let meddle = async {
        sleep(millis(50)).await;
        ask(&lab, Request::WriteRegister(5, 0x4000)).await;
    };
    tokio::join!(lab.close("K1"), meddle);
    assert_eq!(lab.station.panel().links[0].counters.timeouts, 1);
    assert_eq!(ask(&lab, Table::HoldingRegister.read(5, 1)).await, [0x4001]);
}

#[tokio::test(start_paused = true)]
async fn a_write_back_that_arrives_after_the_opening_leaves_no_injector_on() {
    use crate::gate::{Injection, Movement, Permit};
    for cue in 1..8 {
        let lab = Lab::new(&edited("testbed-tcp", &[BITS]), Mode::Once).await;
        let injection = Injection { relays: vec![8], ..Injection::default() };
        lab.station.carry_out(Permit::forged(Movement::Inject(injection)), 0).await.unwrap();
        lab.close("K1").await;
        lab.spoil(&format!("linger@{cue}"), 0);
        lab.station.shut_down().await.unwrap();
        sleep(Duration::from_secs(5)).await;
        assert!(lab.sim.is_open(), "{cue}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_board_that_takes_its_coil_bytes_last_first_closes_only_what_was_asked() {
    let reversed = ", whole_bank: true, channels: 32, byte_order: reversed";
    let rig: String =
        (0..32).map(|k| format!("  K{k}: {{type: contactor, between: [a, b{k}]}}\n")).collect();
    let buses = crate::text::join((0..32).map(|k| format!("b{k}")), ", ");
    let rig = format!(
        "version: 1\nname: many\nbuses: [a, {buses}]\ncomponents:\n  G: {{type: generator, bus: a}}\n\
         {rig}sensors: {{V: {{type: voltage, bus: b0}}}}"
    );
    let config = |keys: &str| {
        let wiring =
            crate::text::join((0..32).map(|k| format!("K{k}: {{device: io, coil: {k}}}")), ", ");
        let text = format!(
            "version: 1\nrig: r\nlinks: {{a: {{type: rtu, port: a, baud: 9600}}}}\n\
             devices: {{io: {{link: a, unit: 1, profile: waveshare-relay{keys}}}}}\n\
             contactors: {{{wiring}}}\nsensors: {{V: {{device: io, discrete_input: 0}}}}"
        );
        let source = crate::input::Source::new;
        Config::parse_with(&source("c", &text), |_| Ok(source("r", &rig))).unwrap()
    };
    for believed in ["", reversed] {
        let lab = Lab::wired(&config(believed), &config(reversed), Mode::Once).await;
        let mut notices = lab.sim.notices();
        let result = lab.force("K0 K31").await;
        let mut ever = std::collections::BTreeSet::new();
        while let Ok(crate::sim::Notice::Outputs(on)) = notices.try_recv() {
            ever.extend(on);
        }
        assert_eq!(Vec::from_iter(ever), ["K0", "K31"]);
        match believed {
            "" => assert!(result.unwrap_err().to_string().contains("`byte_order: reversed`")),
            _ => result.unwrap(),
        }
    }
}

#[test]
fn two_links_may_not_write_back_what_could_be_one_register() {
    let wiring = |unit: &str| {
        let edits = [
            ("links:\n", "links:\n  twin: {type: tcp, address: \"127.0.0.1:5024\"}\n"),
            ("x-volts:", &format!("  other: {{link: twin, unit: {unit}}}\nx-volts:")),
            ("KPRE: {device: io", "KPRE: {device: other"),
            BITS,
        ];
        try_edited("battery-unit", &edits).map(drop).map_err(|error| error.to_string())
    };
    assert_eq!(wiring("2"), Ok(()));
    assert!(wiring("255").unwrap_err().contains("may be in one register"));
}

#[test]
fn outputs_clash_however_the_address_is_spelled_or_given() {
    let wiring = |address: &str, unit: &str, more: &[(&str, &str)]| {
        let twin = format!("links:\n  twin: {{type: tcp, address: \"{address}\"}}\n");
        let other = format!("  other: {{link: twin, unit: {unit}}}\nx-volts:");
        let edits = [
            ("links:\n", &*twin),
            ("x-volts:", &*other),
            ("KPRE: {device: io", "KPRE: {device: other"),
        ];
        try_edited("battery-unit", &[&edits, more].concat()).map_err(|error| error.to_string())
    };
    let one_coil = [("KPRE: {device: other, coil: 1", "KPRE: {device: other, coil: 0")];
    for address in ["localhost:5024", "LOCALHOST.:5024", "[::ffff:127.0.0.1]:5024", "0.0.0.0:5024"]
    {
        assert!(wiring(address, "1", &[]).is_ok());
        assert!(wiring(address, "1", &one_coil).err().unwrap().contains("are both on coil 0"));
        assert!(wiring(address, "255", &[BITS]).err().unwrap().contains("in one register"));
    }
    let mut config = wiring("127.0.0.1:5999", "255", &[BITS]).unwrap();
    let error = config.redirect(&[("twin".into(), "localhost:5024".into())]).unwrap_err();
    assert!(error.to_string().contains("in one register"), "{error}");
}
