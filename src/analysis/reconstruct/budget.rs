//! Bounds work that a small dump could otherwise make endless.

use std::cell::Cell;

pub struct Budget {
    left: Cell<usize>,
    is_spent: Cell<bool>,
}

impl Budget {
    pub fn new(amount: usize) -> Self {
        Self { left: amount.into(), is_spent: false.into() }
    }

    /// Whether that much was left.
    pub fn spend(&self, amount: usize) -> bool {
        let left = self.left.get().checked_sub(amount);
        self.left.set(left.unwrap_or(0));
        self.is_spent.set(self.is_spent.get() || left.is_none());
        left.is_some()
    }

    /// Whether some work was refused.
    pub fn is_spent(&self) -> bool {
        self.is_spent.get()
    }
}
