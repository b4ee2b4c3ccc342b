//! Outputs of two devices that may be one device, and would then get in each other's way.

use super::{Config, Loader, Output};

pub(super) struct Clash {
    /// The later of the two in the file.
    device: usize,
    pub cause: String,
    pub help: &'static str,
}

impl Config {
    pub(super) fn clash(&self) -> Option<Clash> {
        let pairs = self.outputs.iter().flat_map(|a| self.outputs.iter().map(move |b| (a, b)));
        let mut alike = pairs
            .filter(|(a, b)| a.device < b.device && (a.table, a.address) == (b.table, b.address));
        alike.find_map(|(a, b)| self.clash_of(a, b))
    }

    fn clash_of(&self, a: &Output, b: &Output) -> Option<Clash> {
        let [own, other] = [a, b].map(|output| self.place(output.device));
        let devices = [a, b].map(|output| &self.devices[output.device]);
        if !own.shares_endpoint(&other) || !own.may_share(other.unit) {
            return None;
        }
        // Two links work side by side, and so one could write back what the other has just changed.
        let writes_back = a.coding.bit().and(b.coding.bit()).is_some()
            && devices[0].link != devices[1].link
            && devices.iter().any(|device| device.profile.mask_write != Some(true));
        let (cause, help) = if own.unit == other.unit && a.coding.mask() & b.coding.mask() != 0 {
            (format!("are both on {}", b.place()), "their devices have one address and unit")
        } else if writes_back {
            let help =
                "units 0 and 255 can be any unit at an address; put both devices on one link";
            ("may be in one register, which two links would write".into(), help)
        } else {
            return None;
        };
        Some(Clash { device: b.device, cause: format!("{} and {} {cause}", a.name, b.name), help })
    }
}

impl Loader<'_> {
    pub(super) fn check_clashes(self, config: &Config) {
        if let Some(Clash { device, cause, help }) = config.clash() {
            self.findings.error(self.file.devices.0[device].0.span, cause, help);
        }
    }
}
