use super::*;
use crate::config::Config;
use crate::run::walk::{Walk, walk};
use crate::sim::Simulator;
use crate::station::probe::Probe;

async fn hints(believed: &[(&str, &str)], real: &[(&str, &str)]) -> String {
    let sim = Simulator::new(&edited("testbed", real));
    sim.meddle(0, true);
    let probe = Probe::of(&sim.attach(&edited("testbed", believed))).await.unwrap();
    assert_eq!(sim.closed(), Action(1), "the probe switched something");
    probe.devices.iter().flat_map(|device| device.hints.clone()).collect::<Vec<_>>().join("\n")
}

#[tokio::test(start_paused = true)]
async fn a_probe_finds_a_wrong_unit_an_echo_an_offset_and_the_word_order() {
    assert_eq!(hints(&[], &[]).await, "");
    assert!(hints(&[], &[("unit: 2", "unit: 5")]).await.contains("try `unit: 5`"));
    assert!(hints(&[], &[("retries: 2", "echo: true")]).await.contains("`echo: true`"));
    assert!(hints(&[("input_register: 0", "input_register: 4")], &[]).await.contains("off by one"));
    let float = ("input_register: 0, scale: 0.01", "input_register: 8, format: f32");
    let swapped = (float.0, "input_register: 8, format: f32, word_order: little");
    assert!(hints(&[float], &[swapped]).await.contains("`word_order: little`"));
}

#[tokio::test(start_paused = true)]
async fn a_probe_finds_the_encoding_the_framing_and_the_need_for_a_pause() {
    let plain = "input_register: 0, scale: 0.01";
    for (believed, real, hint) in [
        ("scale: 0.01", "scale: 0.01, byte_order: reversed", "`byte_order: reversed`"),
        (
            "format: f32",
            "format: f32, word_order: little, byte_order: reversed",
            "`word_order: little` and `byte_order: reversed`",
        ),
        ("format: u32", "format: f32", "`format: f32`"),
        ("format: u32", "format: f64", "`format: f64`"),
    ] {
        let [believed, real] = [believed, real].map(|keys| format!("input_register: 8, {keys}"));
        let found = hints(&[(plain, &believed)], &[(plain, &real)]).await;
        assert!(found.contains(hint), "{real}: {found}");
    }
    for (real, hint) in
        [(ASCII, "`type: ascii`"), (("unit: 2}", "unit: 2, gap: 50ms}"), "`gap: 100ms`")]
    {
        let found = hints(&[], &[real]).await;
        assert!(found.contains(hint), "{found}");
    }
    let config = edited("testbed", &[]);
    let sim = Simulator::new(&config);
    let table = crate::link::Table::InputRegister;
    sim.set_register(1, crate::config::Point { table, address: 0, value: 0x7FFF });
    let probe = Probe::of(&sim.attach(&config)).await.unwrap();
    assert!(probe.devices[1].hints.concat().contains("`invalid: [0x7FFF]`"));
}

/// A pseudo-terminal carries bytes at any rate, but its far end can see which one is set.
#[tokio::test]
async fn a_probe_finds_a_meter_at_2400_baud() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio_serial::SerialPort;
    let (mut master, slave) = tokio_serial::SerialStream::pair().unwrap();
    let config = edited(
        "testbed",
        &[("/dev/ttyUSB0", &slave.name().unwrap()), ("retries: 2", "retries: 0")],
    );
    let meter = async {
        let mut request = [0; 64];
        while master.read(&mut request).await.is_ok() {
            if master.baud_rate().is_ok_and(|baud| baud == 2400) {
                let refusal = crate::link::with_crc(vec![request[0], request[1] | 0x80, 2]);
                master.write_all(&refusal).await.unwrap();
            }
        }
    };
    let probe = tokio::select! { probe = Probe::of(&config) => probe.unwrap(), () = meter => panic!("the port closed") };
    assert!(probe.devices.iter().any(|d| d.hints.concat().contains("`baud: 2400`")), "{probe:?}");
}

#[tokio::test(start_paused = true)]
async fn a_walk_allows_a_meter_its_refresh() {
    let config = edited("testbed", &[("unit: 2}", "unit: 2, refresh: 1s}")]);
    let (lab, mut found) = (Lab::new(&config, Mode::Once).await, Walk::default());
    walk(&mut lab.session(&|_| {}), Duration::from_secs(2), &mut found).await.unwrap();
    assert_eq!(found.problems, [""; 0]);
}

async fn walked(real: &Config) -> Walk {
    let config = edited("testbed", &[]);
    let (lab, mut found) = (Lab::wired(&config, real, Mode::Once).await, Walk::default());
    walk(&mut lab.session(&|_| {}), Duration::from_secs(2), &mut found).await.unwrap();
    assert_eq!(lab.sim.take_audit().violations, [""; 0]);
    found
}

#[tokio::test(start_paused = true)]
async fn a_walk_names_any_two_swapped_wires_without_breaking_an_interlock() {
    assert_eq!(walked(&edited("testbed", &[])).await.problems, [""; 0]);
    for (a, b) in (0..8).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let mut real = edited("testbed", &[]);
        (real.outputs[a].address, real.outputs[b].address) = (b as u16, a as u16);
        let found = walked(&real).await;
        assert!(
            found.hints.concat().contains(&format!("K{} and K{} are swapped", a + 1, b + 1)),
            "{found:?}"
        );
        // Two contactors in series read alike either way round.
        assert_eq!(found.problems.is_empty(), matches!((a, b), (3, 5) | (4, 6)), "{found:?}");
    }
    let mut real = edited("testbed", &[]);
    real.sensors.swap(2, 3);
    assert!(walked(&real).await.hints.concat().contains("VDL and VDR are swapped"));
}

#[tokio::test(start_paused = true)]
async fn a_walk_times_a_sensor_that_is_slower_than_its_settle() {
    let found =
        walked(&edited("testbed", &[("input_register: 2,", "input_register: 2, settle: 1s,")]))
            .await;
    // The simulated bus rises to 26 V of 28 in 0.49 s.
    assert!((0.47..0.53).contains(&found.settling_seconds["VDL"].unwrap()), "{found:?}");
    assert!(found.problems.concat().contains("VDL was still changing"));
}

#[tokio::test(start_paused = true)]
async fn a_probe_reports_a_press_that_any_of_its_reads_has_seen() {
    let config = edited("testbed", &[ESTOP]);
    // The first request reads the outputs, and the next three the stop input.
    for cue in 1..=4 {
        let sim = Simulator::new(&config);
        sim.spoil(format!("estop@{cue},estop@{}", cue + 1).parse().unwrap(), 0);
        assert_eq!(Probe::of(&sim.attach(&config)).await.unwrap().is_clean(), cue == 1, "{cue}");
    }
}
