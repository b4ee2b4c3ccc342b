//! Replies that matter even though no call has taken them.

#[derive(Default)]
pub struct Overheard(Vec<u16>);

impl Overheard {
    /// For a reply to a read of one value, from its function code on.
    pub fn hear(&mut self, reply: &[u8]) {
        self.0.extend(match *reply {
            [1 | 2, 1, bits, ..] => Some(u16::from(bits & 1)),
            [3 | 4, 2, high, low, ..] => Some(u16::from_be_bytes([high, low])),
            _ => None,
        });
    }

    pub fn take(&mut self) -> Vec<u16> {
        std::mem::take(&mut self.0)
    }
}
