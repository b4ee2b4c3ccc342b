//! One link and its devices: single requests, and words for their failure.

use std::sync::Arc;

use tokio::sync::watch;

use super::driver::{self, Block};
use super::writes::{Bits, Method, Rewrite, Write, writes};
use super::{Panel, Trip, TripKind};
use crate::config::Config;
use crate::gate::Outputs;
use crate::link::{Call, Link, LinkError, Reply, Request};
use crate::text;

/// What the port keeps for one of its devices.
pub(super) struct Attached {
    pub device: usize,
    pub method: Method,
    pub read_backs: Arc<[Block]>,
    pub has_answered: bool,
    /// Whether its latest request went unanswered.
    pub is_silent: bool,
}

pub(super) struct Port {
    pub config: Arc<Config>,
    pub link: Link,
    pub devices: Vec<Attached>,
    /// What each of the config's outputs should read back as. Only this port's own count.
    pub expected: Outputs,
    /// Whether each is still as an earlier process has left it, and so may be energised after all.
    pub is_inherited: Vec<bool>,
    /// Those of its own that were not seen to be off as an earlier process had left them.
    pub unseen_injectors: Vec<usize>,
    pub panel: watch::Sender<Panel>,
    /// Whether nothing at all may be written, since the outputs are someone else's.
    pub is_read_only: bool,
    index: usize,
}

impl Port {
    pub fn new(config: &Arc<Config>, index: usize, panel: &watch::Sender<Panel>) -> Self {
        let own = (0..config.devices.len()).filter(|&device| config.devices[device].link == index);
        let attach = |device: usize| Attached {
            device,
            method: Method::of(&config.devices[device].profile),
            read_backs: driver::read_back_blocks(config, device).into(),
            has_answered: false,
            is_silent: false,
        };
        let outputs = own.clone().flat_map(|device| config.outputs_of(device));
        Self {
            unseen_injectors: outputs.filter(|&k| !config.outputs[k].is_contactor()).collect(),
            config: config.clone(),
            link: Link::new(config.links[index].clone()),
            devices: own.map(attach).collect(),
            expected: Outputs::all_open(config),
            is_inherited: vec![true; config.outputs.len()],
            panel: panel.clone(),
            is_read_only: false,
            index,
        }
    }

    /// Whether this process has told the output to be off.
    pub fn is_released(&self, output: usize) -> bool {
        !self.expected[output] && !self.is_inherited[output]
    }

    pub fn release(&mut self, output: usize) {
        self.expected.open(output);
        self.is_inherited[output] = false;
    }

    /// The writes that de-energise these outputs of a device. They cover no other unless it has been
    /// released, since its turn may not have come.
    pub fn openings(&self, attached: &Attached, outputs: &[usize]) -> Vec<Write> {
        let own = self.config.outputs_of(attached.device).filter(|&own| self.is_released(own));
        let own: Vec<usize> = own.collect();
        writes(&self.config, attached.device, &own, &attached.method.drive, outputs, &self.expected)
    }

    pub fn begin(&mut self, device: usize, request: Request) -> Call {
        let fence = self.fence(device, &request);
        let settings = &self.config.devices[device];
        self.link.begin(settings.unit, settings.profile.gap, request).with_fence(fence)
    }

    /// For a device that ignores unusual reads, a request that it is known to answer: opening an
    /// output that is open, or polling another one.
    fn fence(&self, device: usize, request: &Request) -> Option<Request> {
        let attached = self.devices.iter().find(|attached| attached.device == device)?;
        if let Request::Poll { .. } = request {
            return attached
                .read_backs
                .iter()
                .map(|block| &block.request)
                .find(|other| *other != request)
                .cloned();
        }
        self.config.devices[device].profile.whole_bank.filter(|_| !self.is_read_only)?;
        let is_whole = |output: &usize| self.config.outputs[*output].coding.bit().is_none();
        let open = self
            .config
            .outputs_of(device)
            .filter(is_whole)
            .find(|&output| self.is_released(output))?;
        self.openings(attached, &[open]).pop().map(|write| write.request)
    }

    pub fn publish_health(&self, up: bool) {
        self.panel.send_if_modified(|panel| {
            panel.pulse += 1;
            let health = &mut panel.links[self.index];
            health.counters = self.link.counters();
            std::mem::replace(&mut health.up, up) != up
        });
    }

    /// A request with all its retries, and nothing in between.
    pub async fn ask_now(&mut self, device: usize, request: Request) -> Result<Reply, Trip> {
        let call = self.begin(device, request.clone());
        self.finish(device, request, call).await
    }

    pub async fn finish(
        &mut self,
        device: usize,
        request: Request,
        call: Call,
    ) -> Result<Reply, Trip> {
        let result = self.link.finish(call).await;
        self.note(device, &request, &result);
        self.publish_health(result.is_ok());
        result.map_err(|error| self.failure(device, &request, &error))
    }

    pub fn is_silent(&self, device: usize) -> bool {
        self.devices.iter().any(|attached| attached.device == device && attached.is_silent)
    }

    pub fn note(&mut self, device: usize, request: &Request, result: &Result<Reply, LinkError>) {
        let Some(attached) = self.devices.iter_mut().find(|a| a.device == device) else { return };
        attached.is_silent = result.as_ref().is_err_and(|e| e.is_silence() || e.is_outage());
        if result.is_ok() {
            attached.has_answered = true;
            if let (Request::WriteBits { .. }, Bits::Masked { has_worked, .. }) =
                (request, &mut attached.method.bits)
            {
                *has_worked = true;
            }
        }
    }

    /// After a meter's silence, a read that must be answered before the meter is asked again. A
    /// gateway waits for a silent unit too, and retries piled up in it would hold an opening back.
    pub fn gateway_check(&self, meter: usize) -> Option<Block> {
        let blocks = self.link.blocker() == Some(self.config.devices[meter].unit)
            && self.config.outputs_of(meter).next().is_none();
        self.devices
            .iter()
            .find_map(|attached| attached.read_backs.first())
            .filter(|_| blocks)
            .cloned()
    }

    /// The key that would explain a device's silence, going by what else is known of it.
    fn key_for_silence(&self, device: usize) -> &'static str {
        let config = &self.config;
        let mut own = config.sensors.iter().filter(|input| input.device == device);
        let is_meter =
            config.outputs_of(device).next().is_none() && own.all(|input| input.analog.is_some());
        let has_answered = self.devices.iter().any(|a| a.device == device && a.has_answered);
        match (is_meter, has_answered) {
            (true, true) => {
                "it answered earlier: set `silent_when_dead` if it runs on the bus that it measures, or `gap` if it needs a pause between requests"
            }
            (true, false) => "if it runs on the bus that it measures, set `silent_when_dead`",
            (false, true) => "it answered earlier: if it needs a pause between requests, set `gap`",
            (false, false) => "",
        }
    }

    pub fn failure(&self, device: usize, request: &Request, error: &LinkError) -> Trip {
        let (name, settings) = (self.config.describe_device(device), self.link.settings());
        let what = match error {
            LinkError::Unavailable(cause) => format!("link `{}`: {cause}", settings.name),
            _ if error.is_silence() => {
                format!(
                    "the device {name} is silent: no answer within {} to {request}",
                    text::span(settings.timeout)
                )
            }
            _ => format!("the device {name} failed at {request}: {error}"),
        };
        let (key, probe) = match error {
            _ if error.is_silence() => {
                (self.key_for_silence(device), "`rigdx probe` looks for the cause")
            }
            &LinkError::ILLEGAL_ADDRESS => ("", "`rigdx probe` looks nearby"),
            _ => ("", ""),
        };
        let parts = [&what, error.advice(settings), key, probe];
        TripKind::Link.because(text::join(parts.iter().filter(|part| !part.is_empty()), "; "))
    }

    /// What to do in place of a write of bits, on a device without function 22.
    pub fn rewrite(&self, device: usize, request: &Request) -> Option<Rewrite> {
        let attached = self.devices.iter().find(|attached| attached.device == device)?;
        attached.method.rewrite(&self.config.devices[device].profile, request)
    }

    /// Whether a failed write is worth making again, since it will now use another function.
    pub fn try_other_function(
        &mut self,
        place: usize,
        request: &Request,
        error: &LinkError,
    ) -> bool {
        let Attached { device, method, has_answered, .. } = &mut self.devices[place];
        let was_masked = matches!(method.bits, Bits::Masked { .. });
        let has_changed = method.try_another(request, error, *has_answered);
        if was_masked && matches!(method.bits, Bits::Rewritten { .. }) {
            tracing::warn!(
                "`{}` does not take function 22, so its registers are read and written back, and \
                 a change to their other bits in between is lost; `mask_write: false` accepts that",
                self.config.devices[*device].name
            );
        }
        has_changed
    }
}
