//! Modbus TCP framing: a reply is known by its transaction id.

use std::time::Duration;

use super::error::quote;
use super::overheard::Overheard;
use super::wire::Wire;
use super::{Call, LinkError, Reply, modbus};

const HEADER: usize = 6;

#[derive(Default)]
pub struct Tcp {
    transaction: u16,
    /// The transactions of vital calls, that are under way or were cancelled.
    vital: Vec<[u8; 2]>,
    pub overheard: Overheard,
}

impl Tcp {
    pub async fn ask(&mut self, wire: &mut Wire, call: &Call) -> Result<Reply, LinkError> {
        let attach = tokio_modbus::client::tcp::attach_slave;
        // Every new context counts from 0, so the link puts in an id of its own.
        self.transaction = self.transaction.wrapping_add(1);
        if call.ticket.is_vital {
            self.vital.push(self.transaction.to_be_bytes());
        }
        let result = modbus::transact(attach, call.unit, &call.request, |frame| {
            self.exchange(wire, frame, call.gap)
        })
        .await;
        wire.close_exchange();
        if call.ticket.is_vital {
            self.vital.truncate(if result.is_ok() { 0 } else { self.vital.len() - 1 });
        }
        // After silence the connection may be dead, and after garbage its frames are out of step.
        if matches!(result, Err(LinkError::Timeout | LinkError::BadFrame(_))) {
            wire.disconnect();
        }
        result
    }

    fn note_late(&mut self, wire: &mut Wire, frame: &[u8]) {
        if let [high, low, _, _, _, _, _, reply @ ..] = frame
            && self.vital.contains(&[*high, *low])
        {
            self.overheard.hear(reply);
        }
        wire.count_late_reply();
    }

    async fn exchange(
        &mut self,
        wire: &mut Wire,
        mut frame: Vec<u8>,
        gap: Duration,
    ) -> Result<Vec<u8>, LinkError> {
        wire.await_silence(gap).await?;
        while let Ok(Some(late)) = take_frame(&mut wire.inbox) {
            self.note_late(wire, &late);
        }
        if !wire.inbox.is_empty() {
            wire.discard();
            wire.disconnect();
            wire.await_silence(gap).await?;
        }
        let own_id = self.transaction.to_be_bytes();
        let client_id: Vec<u8> = frame.splice(..2.min(frame.len()), own_id).collect();
        let deadline = wire.send(&frame, 1).await?;
        while wire.receive(deadline).await? {
            while let Some(reply) = take_frame(&mut wire.inbox)? {
                if let Some(rest) = reply.strip_prefix(&own_id) {
                    return match reply.get(HEADER) {
                        Some(unit) if Some(unit) != frame.get(HEADER) => {
                            Err(LinkError::OtherUnit(*unit))
                        }
                        _ => Ok([&client_id, rest].concat()),
                    };
                }
                self.note_late(wire, &reply);
            }
        }
        Err(if wire.inbox.is_empty() {
            LinkError::Timeout
        } else {
            LinkError::BadFrame(quote(&wire.inbox))
        })
    }
}

fn take_frame(inbox: &mut Vec<u8>) -> Result<Option<Vec<u8>>, LinkError> {
    match **inbox {
        [_, _, 0, 0, 0, length @ 3..=254, ..] => {
            let end = HEADER + usize::from(length);
            Ok((inbox.len() >= end).then(|| inbox.drain(..end).collect()))
        }
        _ if inbox.len() < HEADER => Ok(None),
        _ => Err(LinkError::BadFrame(quote(inbox))),
    }
}
