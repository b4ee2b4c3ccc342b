//! What is commanded.

/// The contactors commanded closed, one bit each in file order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Action(pub u64);

/// The places of the set bits, lowest first.
pub fn bits(mut set: u128) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let place = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(place)
    })
}

/// The set of the places at which the flags are true, and so the reverse of [`bits`].
pub fn set_of(flags: impl IntoIterator<Item = bool>) -> u128 {
    flags
        .into_iter()
        .zip(0..u128::BITS)
        .fold(0, |set, (flag, place)| set | u128::from(flag) << place)
}

/// From whether each contactor is closed, in the rig's order.
impl FromIterator<bool> for Action {
    fn from_iter<I: IntoIterator<Item = bool>>(closed: I) -> Self {
        closed.into_iter().enumerate().fold(Self::ALL_OPEN, |action, (k, on)| action.with(k, on))
    }
}

impl Action {
    pub const ALL_OPEN: Self = Self(0);

    pub fn of(contactors: impl IntoIterator<Item = usize>) -> Self {
        contactors.into_iter().fold(Self::ALL_OPEN, |all, contactor| all.with(contactor, true))
    }

    pub fn closes(self, contactor: usize) -> bool {
        self.0 >> contactor & 1 == 1
    }

    pub fn closed(self) -> impl Iterator<Item = usize> {
        bits(self.0.into())
    }

    pub fn with(self, contactor: usize, closed: bool) -> Self {
        Self(self.0 & !(1 << contactor) | u64::from(closed) << contactor)
    }

    pub fn toggled(self, contactor: usize) -> Self {
        Self(self.0 ^ 1 << contactor)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn is_empty(self) -> bool {
        self == Self::ALL_OPEN
    }

    /// What stays closed on the way from one action to the other.
    pub fn shared_with(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn movements_to(self, other: Self) -> u32 {
        (self.0 ^ other.0).count_ones()
    }
}
