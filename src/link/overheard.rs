//! Replies that matter even though their call was cancelled.

/// `K` is what a framing knows a reply by.
pub struct Overheard<K> {
    awaited: Vec<K>,
    values: Vec<u16>,
}

impl<K> Default for Overheard<K> {
    fn default() -> Self {
        Self { awaited: Vec::new(), values: Vec::new() }
    }
}

impl<K: PartialEq> Overheard<K> {
    pub fn expect(&mut self, key: K) {
        self.awaited.push(key);
    }

    /// The latest was not cancelled. If it `was_answered`, nothing is to come for the earlier ones.
    pub fn ended(&mut self, was_answered: bool) {
        self.awaited.truncate(if was_answered { 0 } else { self.awaited.len().saturating_sub(1) });
    }

    /// For a reply that no call has taken, from its function code on.
    pub fn hear(&mut self, key: &K, reply: &[u8]) {
        let value = match *reply {
            [1 | 2, 1, bits, ..] => Some(u16::from(bits & 1)),
            [3 | 4, 2, high, low, ..] => Some(u16::from_be_bytes([high, low])),
            _ => None,
        };
        self.values.extend(value.filter(|_| self.awaited.contains(key)));
    }

    pub fn take(&mut self) -> Vec<u16> {
        std::mem::take(&mut self.values)
    }
}
