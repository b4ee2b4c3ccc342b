//! How far an analysis has come. Its two long parts run side by side, and count the same.

use std::sync::{Mutex, PoisonError};

pub(super) struct Progress<'a> {
    /// The share that is done, of the policy's cases and of the single faults.
    done: Mutex<[f64; 2]>,
    tell: &'a (dyn Fn(usize, usize) + Sync),
}

impl<'a> Progress<'a> {
    pub fn new(tell: &'a (dyn Fn(usize, usize) + Sync)) -> Self {
        tell(0, 100);
        Self { done: Mutex::default(), tell }
    }

    pub fn policy(&self, share: f64) {
        self.add(0, share);
    }

    pub fn single_faults(&self, share: f64) {
        self.add(1, share);
    }

    fn add(&self, part: usize, share: f64) {
        let mut done = self.done.lock().unwrap_or_else(PoisonError::into_inner);
        // The last per cent is for whatever else is still being worked out.
        let percent = |done: &[f64; 2]| ((done[0] + done[1]) * 49.5) as usize;
        let before = percent(&done);
        done[part] = (done[part] + share).min(1.0);
        if percent(&done) != before {
            (self.tell)(percent(&done), 100);
        }
    }
}
