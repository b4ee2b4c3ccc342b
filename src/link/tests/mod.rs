//! The real client against a peer that follows a script, on paused time.

mod text;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use super::endpoint::Dial;
use super::*;

const TIMEOUT: Duration = Duration::from_millis(100);
const GAP: Duration = Duration::from_millis(4);

/// Bytes to send, each after a pause in milliseconds.
type Sends = Vec<(u64, Vec<u8>)>;
type Log = Arc<Mutex<Vec<(Instant, Vec<u8>)>>>;

/// The script gets each request and its number from 0. Like a real device, the peer takes up a
/// request only when it has finished with the one before.
fn link(
    framing: Framing,
    retries: u8,
    script: impl Fn(&[u8], usize) -> Sends + Send + Sync + 'static,
) -> (Link, Log) {
    let (script, log) = (Arc::new(script), Log::default());
    let seen = log.clone();
    let dial: Dial = Arc::new(move || {
        let (near, far) = tokio::io::duplex(1 << 16);
        let ((mut input, mut output), script, seen) =
            (tokio::io::split(far), script.clone(), seen.clone());
        let (queue, mut sends) = tokio::sync::mpsc::unbounded_channel::<Sends>();
        tokio::spawn(async move {
            let mut buffer = [0; 512];
            while let Ok(count @ 1..) = input.read(&mut buffer).await {
                let mut seen = seen.lock().unwrap();
                let _ = queue.send(script(&buffer[..count], seen.len()));
                seen.push((Instant::now(), buffer[..count].to_vec()));
            }
        });
        tokio::spawn(async move {
            while let Some(sends) = sends.recv().await {
                for (pause, bytes) in sends {
                    sleep(Duration::from_millis(pause)).await;
                    let _ = output.write_all(&bytes).await;
                }
            }
        });
        Ok(Box::new(near) as Box<dyn Stream>)
    });
    let endpoint = Endpoint::Memory(dial);
    let (name, char_time) = ("test".into(), Duration::ZERO);
    (
        Link::new(LinkSettings {
            name,
            framing,
            endpoint,
            char_time,
            echo: false,
            timeout: TIMEOUT,
            retries,
            gap: GAP,
            start_delay: Duration::ZERO,
            dialect: Dialect::default(),
        }),
        log,
    )
}

async fn call(link: &mut Link, request: Request) -> Result<Reply, LinkError> {
    let call = link.begin(UnitId(1), Duration::ZERO, request);
    link.finish(call).await
}

#[tokio::test(start_paused = true)]
async fn a_plain_board_is_believed_again_however_many_polls_it_has_missed() {
    let poll = |n| Request::Poll { command: vec![n], replies: [vec![n, 0], vec![n, 1]] };
    for missed in 0..40 {
        let board = move |request: &[u8], n| match n < missed {
            true => vec![],
            false => vec![(1, vec![request[0], request[0] - 1])],
        };
        let (mut link, mut replies) = (link(Framing::Plain, 0, board).0, Vec::new());
        for relay in (0..30).flat_map(|_| [1, 2]) {
            let call = link.begin(UnitId(0), Duration::ZERO, poll(relay));
            replies.push(link.finish(call.with_fence(Some(poll(3 - relay)))).await);
        }
        assert_eq!(replies[58..], [0, 1].map(|on| Ok(Reply::Words(vec![on]))), "{missed}");
    }
}

async fn read(link: &mut Link, register: u16) -> Result<u16, LinkError> {
    call(link, Table::HoldingRegister.read(register, 1)).await.map(|reply| reply.words()[0])
}

/// The reply of a device whose register n holds 100 + n.
fn honest_pdu(pdu: &[u8]) -> Vec<u8> {
    match *pdu {
        [3, _, start, _, count] => {
            [vec![3, count * 2], (start..start + count).flat_map(|n| [0, 100 + n]).collect()]
                .concat()
        }
        [5 | 6 | 15 | 16, ..] => pdu[..5].to_vec(),
        _ => vec![pdu[0] | 0x80, 1],
    }
}

fn honest(request: &[u8]) -> Vec<u8> {
    with_crc([&request[..1], &honest_pdu(&request[1..request.len() - 2])].concat())
}

fn honest_tcp(request: &[u8]) -> Vec<u8> {
    let pdu = honest_pdu(&request[7..]);
    [&request[..5], &[pdu.len() as u8 + 1, request[6]], &pdu].concat()
}

#[tokio::test(start_paused = true)]
async fn a_request_is_framed_as_the_specification_shows() {
    let (mut link, log) = link(Framing::Rtu, 0, |request, _| vec![(1, honest(request))]);
    call(&mut link, Table::HoldingRegister.read(0, 10)).await.unwrap();
    assert_eq!(log.lock().unwrap()[0].1, [0x01, 0x03, 0x00, 0x00, 0x00, 0x0A, 0xC5, 0xCD]);
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_of_the_same_shape_is_never_taken_for_the_next_register() {
    for (delay, retries) in (101..900).step_by(37).flat_map(|delay| [(delay, 0), (delay, 2)]) {
        let (mut link, _) = link(Framing::Rtu, retries, move |request, n| {
            vec![(if n == 0 { delay } else { 1 }, honest(request))]
        });
        for register in 1..12 {
            let value = read(&mut link, register).await;
            assert!(
                value.is_err() || value == Ok(100 + register),
                "register {register} read {value:?} after {delay} ms"
            );
        }
        assert_eq!(read(&mut link, 20).await, Ok(120), "no recovery after {delay} ms");
        assert!(link.counters().late_replies + link.counters().resyncs > 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_is_always_late_gives_no_wrong_value() {
    let (mut link, _) = link(Framing::Rtu, 2, |request, _| vec![(130, honest(request))]);
    for register in 1..30 {
        let value = read(&mut link, register).await;
        assert!(
            value.is_err() || value == Ok(100 + register),
            "register {register} read {value:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_returns_after_a_long_silence_is_read_again_at_once() {
    let (mut link, log) =
        link(
            Framing::Rtu,
            2,
            |request, n| if n < 200 { vec![] } else { vec![(1, honest(request))] },
        );
    while log.lock().unwrap().len() < 197 {
        assert_eq!(read(&mut link, 1).await, Err(LinkError::Timeout));
    }
    let _ = read(&mut link, 1).await;
    assert_eq!(read(&mut link, 2).await, Ok(102));
    let started = Instant::now();
    assert_eq!(read(&mut link, 3).await, Ok(103));
    assert!(started.elapsed() < TIMEOUT);
}

#[tokio::test(start_paused = true)]
async fn a_late_tcp_reply_does_not_spoil_later_calls() {
    let (mut link, _) = link(Framing::Tcp, 0, |request, n| {
        vec![(if n == 0 { 150 } else { 1 }, honest_tcp(request))]
    });
    assert_eq!(read(&mut link, 1).await, Err(LinkError::Timeout));
    assert_eq!([read(&mut link, 2).await, read(&mut link, 3).await], [Ok(102), Ok(103)]);
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_call_leaves_nothing_behind() {
    for (framing, reply) in
        [(Framing::Rtu, honest as fn(&[u8]) -> Vec<u8>), (Framing::Tcp, honest_tcp)]
    {
        for after in 0..70 {
            let (mut link, log) = link(framing, 2, move |request, _| vec![(60, reply(request))]);
            let _ = timeout(Duration::from_millis(after), read(&mut link, 1)).await;
            let _ =
                timeout(Duration::from_millis(after), call(&mut link, Request::WriteCoil(0, true)))
                    .await;
            sleep(Duration::from_millis(1)).await;
            let sent = log.lock().unwrap().len();
            assert_eq!(read(&mut link, 2).await, Ok(102));
            let function = if framing == Framing::Rtu { 1 } else { 7 };
            assert!(log.lock().unwrap()[sent..].iter().all(|(_, frame)| frame[function] != 5));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_request_after_a_cancelled_one_does_not_talk_over_a_slow_device() {
    let turnaround = TIMEOUT * 3 / 4;
    let pause = turnaround.as_millis() as u64;
    let (mut link, log) = link(Framing::Rtu, 2, move |request, _| vec![(pause, honest(request))]);
    read(&mut link, 1).await.unwrap();
    timeout(GAP + Duration::from_millis(5), read(&mut link, 1)).await.unwrap_err();
    call(&mut link, Request::WriteCoil(0, false)).await.unwrap();
    let log = log.lock().unwrap();
    assert!(log.len() == 3 && log[2].0 - log[1].0 >= turnaround, "{log:?}");
}

#[tokio::test(start_paused = true)]
async fn the_reply_to_a_cancelled_request_is_no_error_of_the_line() {
    for (framing, reply) in
        [(Framing::Rtu, honest as fn(&[u8]) -> Vec<u8>), (Framing::Tcp, honest_tcp)]
    {
        for (after, idle) in (1..45).flat_map(|after| [(after, 0), (after, 5000)]) {
            let (mut link, _) = link(framing, 2, move |request, _| vec![(45, reply(request))]);
            let _ = timeout(Duration::from_millis(after), read(&mut link, 1)).await;
            sleep(Duration::from_millis(idle)).await;
            assert_eq!(read(&mut link, 2).await, Ok(102));
            assert_eq!(link.counters().summary(), None, "{framing:?} after {after} ms");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_crc_is_counted_as_such_and_does_not_cost_the_time_out() {
    let flip = |request: &[u8], _| {
        vec![(1, honest(request).iter().enumerate().map(|(i, b)| b ^ u8::from(i == 4)).collect())]
    };
    let ((mut link, _), started) = (link(Framing::Rtu, 0, flip), Instant::now());
    assert!(
        matches!(read(&mut link, 1).await, Err(LinkError::BadFrame(seen)) if seen.starts_with("`01 03 02 00 64"))
    );
    assert!(started.elapsed() < TIMEOUT / 2);
    assert_eq!((link.counters().bad_frames, link.counters().timeouts), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn stray_bytes_and_a_reply_in_pieces_do_no_harm() {
    let pieces = |request: &[u8], _| {
        [0, 1, 3].into_iter().chain(honest(request)).map(|byte| (8, vec![byte])).collect()
    };
    let (mut link, _) = link(Framing::Rtu, 0, pieces);
    assert_eq!(read(&mut link, 7).await, Ok(107));
    assert_eq!(link.counters().stray_bytes, 3);
}

#[tokio::test(start_paused = true)]
async fn an_echo_alone_is_no_answer() {
    let (mut link, _) = link(Framing::Rtu, 0, |request, _| vec![(1, request.to_vec())]);
    // The echo of this read has the length and the checksum of a reply to it.
    assert_eq!(call(&mut link, Table::Coil.read(0x0300, 24)).await, Err(LinkError::Timeout));
    assert_eq!(call(&mut link, Request::WriteCoil(0, true)).await, Err(LinkError::Timeout));
    assert_eq!(link.counters().echoes, 1);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_acknowledgement_or_a_short_reply_is_an_error_not_a_panic() {
    let wrong: [(Request, &[u8]); 4] = [
        (Request::WriteCoil(1, true), &[5, 0, 2, 0xFF, 0]),
        (Request::WriteCoils(1, vec![true; 3]), &[15, 0, 1, 0, 2]),
        (Table::InputRegister.read(0, 2), &[4, 2, 0, 7]),
        (Table::Coil.read(0, 9), &[1, 1, 0]),
    ];
    for (request, pdu) in wrong {
        let (mut rtu, _) =
            link(Framing::Rtu, 0, move |_, _| vec![(1, with_crc([&[1], pdu].concat()))]);
        let is_quoted = |result| matches!(result, Err(LinkError::WrongReply(seen)) if seen.contains(&crate::text::hex(pdu)));
        assert!(is_quoted(call(&mut rtu, request.clone()).await));
        let (mut tcp, _) = link(Framing::Tcp, 0, move |sent, _| {
            vec![(1, [&sent[..5], &[pdu.len() as u8 + 1, 1], pdu].concat())]
        });
        assert!(is_quoted(call(&mut tcp, request).await));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_not_retried_but_a_busy_device_is() {
    for (code, attempts) in [(2, 1), (6, 5)] {
        let (mut link, log) =
            link(Framing::Rtu, 2, move |_, _| vec![(1, with_crc(vec![1, 0x83, code]))]);
        assert_eq!(read(&mut link, 1).await, Err(LinkError::Exception(code)));
        assert_eq!(log.lock().unwrap().len(), attempts);
    }
}

#[tokio::test(start_paused = true)]
async fn the_line_rests_for_the_gap_between_a_reply_and_the_next_request() {
    let (mut link, log) = link(Framing::Rtu, 0, |request, _| vec![(1, honest(request))]);
    read(&mut link, 1).await.unwrap();
    let answered = Instant::now();
    read(&mut link, 2).await.unwrap();
    assert_eq!(log.lock().unwrap()[1].0 - answered, GAP);
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_misses_the_request_after_a_dead_neighbour_gets_another() {
    let (mut link, _) =
        link(Framing::Rtu, 0, |request, n| if n < 2 { vec![] } else { vec![(1, honest(request))] });
    let dead = link.begin(UnitId(9), Duration::ZERO, Table::Coil.read(0, 1));
    assert_eq!(link.finish(dead).await, Err(LinkError::Timeout));
    assert_eq!(read(&mut link, 1).await, Ok(101));
}

#[tokio::test(start_paused = true)]
async fn the_tail_of_a_late_scpi_reply_is_not_a_reading() {
    let meter = |request: &[u8], n| match (request, n) {
        (b"*IDN?\n", _) => vec![(1, b"a,b,c,d\n".to_vec())],
        (_, 0) => vec![(1, b"2".to_vec()), (130, b"3.5\n".to_vec())],
        _ => vec![(1, b"+2.35E+01\r\n".to_vec())],
    };
    let (mut link, _) = link(Framing::Text, 2, meter);
    assert_eq!(call(&mut link, Request::Query("MEAS:VOLT?".into())).await, Ok(Reply::Number(23.5)));
}

#[tokio::test(start_paused = true)]
async fn function_22_keeps_every_bit_outside_the_mask() {
    let (mut link, log) = link(Framing::Rtu, 0, |request, _| vec![(1, request.to_vec())]);
    let request = Request::WriteBits { address: 4, mask: 0x0105, value: 0x0004 };
    assert_eq!(call(&mut link, request).await, Ok(Reply::Done));
    assert_eq!(log.lock().unwrap()[0].1[..8], [1, 22, 0, 4, 0xFE, 0xFA, 0x00, 0x04]);
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_answers_for_another_is_named() {
    let (mut rtu, _) = link(Framing::Rtu, 0, |_, _| vec![(1, with_crc(vec![7, 3, 2, 0, 9]))]);
    assert_eq!(read(&mut rtu, 1).await, Err(LinkError::OtherUnit(7)));
    let (mut tcp, _) =
        link(Framing::Tcp, 0, |sent, _| vec![(1, [&sent[..5], &[5, 255, 3, 2, 0, 9]].concat())]);
    assert_eq!(read(&mut tcp, 1).await, Err(LinkError::OtherUnit(255)));
}

fn any_reply() -> impl Strategy<Value = Vec<u8>> {
    let pdu = || {
        (
            prop::sample::select(vec![1, 2, 3, 4, 5, 6, 15, 16, 0x81, 0x83, 0x2b]),
            prop::collection::vec(0u8..5, 0..9),
        )
    };
    prop_oneof![
        prop::collection::vec(any::<u8>(), 0..300),
        (any::<u8>(), 0..20_000usize).prop_map(|(byte, count)| vec![byte; count]),
        // With a sound envelope, the bytes get as far as tokio-modbus.
        pdu().prop_map(|(function, data)| with_crc([vec![1, function], data].concat())),
        pdu().prop_map(|(function, data)| ascii::from_rtu(&with_crc(
            [vec![1, function], data].concat()
        ))),
        "[-+0-9.eEmkVµ,;: \r\n]{0,24}".prop_map(String::into_bytes),
        (0u8..6, pdu()).prop_map(|(id, (function, data))| [
            vec![0, id, 0, 0, 0, data.len() as u8 + 2, 1, function],
            data
        ]
        .concat()),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(485), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn arbitrary_bytes_cause_no_panic_and_no_hang(
        framing in prop::sample::select(vec![Framing::Rtu, Framing::Ascii, Framing::Tcp, Framing::Plain, Framing::Text]),
        replies in prop::collection::vec(prop::collection::vec((0..150u64, any_reply()), 0..4), 1..6),
    ) {
        let requests = match framing {
            Framing::Text => vec![Request::Query("V?".into())],
            Framing::Plain => vec![Request::Poll { command: vec![1], replies: [vec![0, 1], vec![0, 2]] }],
            _ => vec![Table::Coil.read(0, 9), Table::HoldingRegister.read(0, 2), Request::WriteCoil(0, false), Request::WriteCoils(0, vec![false; 2])],
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        runtime.block_on(async {
            let (mut link, _) = link(framing, 1, move |_, n| replies[n % replies.len()].clone());
            for request in requests.iter().chain(&requests) {
                let result = timeout(TIMEOUT * 20, call(&mut link, request.clone())).await.expect("the call hung");
                if let (Request::Read { count, .. }, Ok(reply)) = (request, result) {
                    assert!(reply.words().len() >= usize::from(*count));
                }
            }
        });
    }
}

#[tokio::test(start_paused = true)]
async fn the_reply_to_a_vital_call_is_kept_if_that_is_cancelled() {
    for (framing, answer) in [(Framing::Rtu, honest as fn(&[u8]) -> _), (Framing::Tcp, honest_tcp)]
    {
        // Within the wait for a cancelled request's reply, and after it.
        for (delay, is_vital) in [(20, true), (80, true), (20, false)] {
            let (mut link, _) = link(framing, 0, move |request, n| {
                vec![(if n == 0 { delay } else { 1 }, answer(request))]
            });
            let call = link.begin(UnitId(1), Duration::ZERO, Table::HoldingRegister.read(7, 1));
            let call = if is_vital { call.vital() } else { call };
            assert!(timeout(Duration::from_millis(10), link.finish(call)).await.is_err());
            assert_eq!(read(&mut link, 8).await, Ok(108));
            assert_eq!(
                link.take_overheard(),
                [107][..usize::from(is_vital)],
                "{framing:?} {delay}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_reply_to_a_vital_retry_is_kept_if_the_first_attempt_is_answered_after_all() {
    let (mut link, _) = link(Framing::Rtu, 1, |request, n| match n {
        0 => vec![(110, honest(request))],
        1 => vec![(1, with_crc(vec![1, 3, 2, 0, 42]))],
        _ => vec![(1, honest(request))],
    });
    let call = link.begin(UnitId(1), Duration::ZERO, Table::HoldingRegister.read(7, 1));
    assert_eq!(link.finish(call.vital()).await, Ok(Reply::Words(vec![107])));
    assert_eq!(read(&mut link, 8).await, Ok(108));
    assert_eq!(link.take_overheard(), [42]);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_credited_to_a_lost_vital_call_is_kept_unless_it_may_be_another_reads() {
    for is_vital in [true, false] {
        // The first request is lost, and the device ignores the fence.
        let (mut link, _) = link(Framing::Rtu, 0, |request, n| match n {
            0 | 1 => vec![],
            _ => vec![(1, honest(request))],
        });
        for (register, is_vital) in [(7, true), (8, is_vital)] {
            let request = Table::HoldingRegister.read(register, 1);
            let call = link.begin(UnitId(1), Duration::ZERO, request);
            link.finish(if is_vital { call.vital() } else { call }).await.unwrap_err();
        }
        assert_eq!(link.take_overheard(), [108][..usize::from(is_vital)]);
    }
}
